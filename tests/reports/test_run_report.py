import json
import re

import numpy as np
import pytest

from photonctl import InputError, NoLightError, chip_from_dict
from photonctl.core.mesh.metrics import compare
from photonctl.reports import write_report
from photonctl.runs.run import Run
from photonctl.runs.store import Store
from photonctl.targets.named import haar_unitary
from tests.reports.reading import Report

MESHES = ("reck", "clements-diagonal", "clements")
MARKUP = "<script>alert(1)</script>\"'><img src=x onerror=alert(1)>{{ 7*7 }}"


@pytest.fixture
def store(tmp_path):
    with Store(tmp_path / "store") as opened:
        yield opened


def stored(store, mesh="reck", ports=4, name="chip", **fields):
    """Adds a made-up run, for states and sizes that would be slow to reach."""
    heaters = {"resistance_ohm": 1500, "p_pi_mw": 20, "max_v": 10}
    chip = chip_from_dict({"chip": {"name": name, "mesh": mesh, "ports": ports, "heaters": heaters}})
    fields = {"kind": "calibrate", "state": "done", **fields}
    run = Run(chip_name=name, started="2026-01-02T03:04:05+00:00", version="0.1.0", **fields)
    store.add_run(run, "key", chip.file.model_dump_json())
    return chip


def entries(report, picture, ports):
    """The values in the tooltips of the report's n-th matrix."""
    found = re.findall(r"input \d+ → output \d+: (\S+)", report.text)
    return np.array([float(value.replace("−", "-")) for value in found]).reshape(-1, *ports)[picture]


def test_a_calibration_shows_its_figures_matrices_and_powers(simulated_lab):
    lab = simulated_lab("reck", 5)
    run = lab.controller.calibrate("haar:3")
    report = Report(lab.controller.store)

    assert report.path == lab.controller.store.folder / f"run-{run.id}.html"
    for words in ("Simulated chip", "Ratio method", "haar:3", f"Measured error {run.error:#.3g}"):
        assert words in report.text
    assert f"Reads {run.reads} " in report.text
    assert "Predicted" not in report.text
    np.testing.assert_allclose(entries(report, 0, (5, 5)), abs(run.target), rtol=0.01)
    assert np.linalg.norm(entries(report, 2, (5, 5))) / np.sqrt(5) == pytest.approx(run.error, rel=0.01)
    shown_mw = dict(re.findall(r"(\S+): (\S+) mW", report.text))
    assert tuple(shown_mw) == lab.chip.heater_names
    np.testing.assert_allclose(list(map(float, shown_mw.values())), run.drives**2 / 1.5, rtol=0.01)


def test_a_prediction_is_never_called_measured(simulated_lab):
    lab = simulated_lab("clements", 4)
    lab.controller.program("dft")
    text = Report(lab.controller.store).text
    assert "Predicted error" in text
    assert "Predicted result" in text
    assert "Measured" not in text


@pytest.mark.parametrize("mesh", MESHES)
@pytest.mark.parametrize("ports", [2, 3])
def test_the_smallest_meshes_have_both_reports(simulated_lab, mesh, ports):
    lab = simulated_lab(mesh, ports)
    health = Report(lab.controller.store, lab.controller.characterize().id)
    run = Report(lab.controller.store, lab.controller.program("identity", refine=1).id)
    assert "too few parts" in health.text
    assert "Heater power on the mesh" in run.pictures
    for report in (health, run):
        assert not re.search(r"\b(nan|inf)\b", re.sub(r"base64,[^\"]*", "", report.path.read_text("utf-8")))


def test_limited_mzis_and_dead_heaters_are_marked_and_named(simulated_lab):
    lab = simulated_lab("clements", 6, dead_heaters=["c2w2.phi"], coupler_mu_rad=0.07)
    run = lab.controller.program("permutation:5,4,3,2,1,0")
    report = Report(lab.controller.store)
    assert len(run.limited) > 1
    assert re.findall(r"(\S+): at its splitting limit", report.text) == sorted(run.limited)
    assert "1 dead or disabled heater c2w2.phi" in report.text
    assert report.count("g", "dead") == 1


def test_a_partial_target_on_a_chip_without_a_screen(simulated_lab):
    lab = simulated_lab("clements", 5, heaters={"absent": ["screen*"]})
    run = lab.controller.program(haar_unitary(5, 1)[:, :2], refine=1, inputs=[4, 1])
    report = Report(lab.controller.store)
    assert "2 of 5 columns" in report.text
    assert "leaves out output phases" in report.text
    assert re.findall(r"input (\d) → output 0", report.text) == ["4", "1"] * 6
    assert np.linalg.norm(entries(report, 2, (5, 2))) / np.sqrt(2) == pytest.approx(run.error, rel=0.01)
    assert "screen0:" not in report.text


def test_a_measurement_with_no_target_shows_the_matrix(simulated_lab):
    lab = simulated_lab("reck", 3)
    matrix = lab.controller.measure()
    report = Report(lab.controller.store)
    assert "no target" in report.text
    assert report.pictures == ["Measured result, amplitude", "Measured result, phase, rad"]
    np.testing.assert_allclose(entries(report, 0, (3, 3)), abs(matrix), rtol=0.01)


def test_a_power_bench_shows_its_powers_and_no_phase(simulated_lab):
    lab = simulated_lab("clements", 4, "packaged", receiver="power")
    run = lab.controller.program("haar:1", refine=1)
    report = Report(lab.controller.store)
    assert report.pictures[:3] == ["Target, power", "Measured, power", "Difference, measured − target"]
    assert not any("phase" in picture for picture in report.pictures)
    np.testing.assert_allclose(entries(report, 0, (4, 4)), abs(run.target) ** 2, rtol=0.01)
    distance = run.power_metrics.total_variation_distance
    assert abs(entries(report, 2, (4, 4))).sum() / 8 == pytest.approx(distance, rel=0.01)
    assert f"Total variation {distance:#.3g} measured" in report.text
    assert f"Amplitude fidelity {run.power_metrics.amplitude_fidelity:.6f} measured" in report.text
    assert f"Predicted error {run.error:#.3g}" in report.text
    assert "Measured error" not in report.text


def test_powers_with_no_model_have_no_error(store):
    powers = np.outer([1, 2, 3, 4], [2, 1, 1, 1]) * np.full((4, 4), 0.25)
    stored(store, kind="measure", target=haar_unitary(4, 1), powers=powers)
    np.testing.assert_allclose(entries(Report(store), 1, (4, 4)), 0.25)
    assert "error" not in Report(store).text
    stored(store, kind="measure", powers=powers * [1, 0, 1, 1], unlit_inputs=[1])
    report = Report(store)
    assert report.pictures == ["Measured, power"]
    np.testing.assert_allclose(entries(report, 0, (4, 3)), powers[:, [0, 2, 3]])


def test_the_models_columns_for_unlit_inputs_are_not_shown(store):
    stored(store, kind="measure", matrix=haar_unitary(4, 1), unlit_inputs=[0, 2])
    assert re.findall(r"input (\d) → output 0", Report(store).text) == ["1", "3"] * 2


def test_an_embedded_matrix_gives_its_scale_and_leaves_the_other_outputs_free(store):
    matrix = haar_unitary(4, 1)
    target = matrix[:, [0, 2]] * np.array([[0], [1], [0], [1]])
    stored(store, kind="program", target=target, matrix=matrix, inputs=[0, 2], outputs=[3, 1], scale=0.25)
    text = Report(store).text
    assert "0.250 times the matrix" in text
    assert re.findall(r"output (\d): left free", text) == ["0", "0", "2", "2"] * 6
    assert text.count(f"input 2 → output 3: {abs(matrix[3, 2]):#.3g}") == 2


def test_a_prediction_gives_its_models_age_and_any_doubt(store):
    trust = {"fitted": "2025-12-30T03:04:05+00:00", "confirmed": "2026-01-02T02:34:05+00:00", "doubt": None}
    stored(store, kind="program", model_trust=trust)
    text = Report(store).text
    assert "fitted 3.00 days before this run. A measurement last confirmed it 30.0 min before" in text
    assert "in doubt" not in text
    stored(store, kind="program", model_trust=trust | {"confirmed": None, "doubt": MARKUP})
    text = Report(store).text
    assert "Nothing had confirmed it" in text
    assert f"The model is in doubt: {MARKUP}" in text


def test_a_failed_run_gives_its_reason_and_its_target(simulated_lab):
    lab = simulated_lab("reck", 3, "paper", heaters={"exact": True}, source_amplitude=0)
    with pytest.raises(NoLightError) as failure:
        lab.controller.calibrate("dft")
    report = Report(lab.controller.store)
    assert f"This run failed: {failure.value}" in report.text
    assert report.pictures == ["Target, amplitude", "Target, phase, rad"]


def test_a_killed_run_claims_no_cost_and_no_drives(store):
    stored(store, kind="program", state="running", drives=np.ones(16))
    assert "has not finished" in Report(store).text
    store.mark_interrupted("key")
    text = Report(store).text
    assert "This run was interrupted" in text
    assert "did not leave these drives" in text
    assert "Reads" not in text


def test_a_poor_fit_is_no_health_report(store):
    stored(store, kind="characterize", state="failed", held_out_error=0.4, message="poor fit", reads=9)
    report = Report(store)
    assert "Held-out error 0.400" in report.text
    assert report.pictures == []


@pytest.mark.parametrize(
    ("bench", "label"),
    [
        ({"simulated": True}, "Simulated chip"),
        ({"simulated": False}, "Through instrument drivers"),
        ({}, "On a bench passed in Python"),
    ],
)
def test_the_kind_of_bench_is_named(store, bench, label):
    stored(store, bench=bench, reads=9)
    report = Report(store)
    assert label in report.text
    assert report.count("span", "badge") + report.count("span", "badge caution") == 1


def test_users_text_stays_text_and_nothing_is_fetched(store):
    texts = {"target_label": MARKUP + "\udcff", "notes": [MARKUP], "message": MARKUP, "bench": {"id": MARKUP}}
    stored(store, name=MARKUP, state="failed", target=np.eye(4), drives=np.ones(16), **texts)
    report = Report(store)
    assert report.text.count(MARKUP) >= 4
    assert not {"script", "img"} & {tag for tag, _ in report.elements}
    links = [value for _, given in report.elements for key, value in given.items() if key in ("href", "src")]
    assert links
    assert all(link.startswith("data:") for link in links)


@pytest.mark.parametrize(("mesh", "ports"), [("reck", 256), ("clements-diagonal", 255), ("clements", 32)])
def test_a_large_report_stays_small(store, mesh, ports):
    rng, target = np.random.default_rng(0), haar_unitary(ports, 1)
    matrix = target + 0.001 * haar_unitary(ports, 2)
    fields = {"target": target, "matrix": matrix, "metrics": compare(matrix, target)}
    cells = stored(store, mesh, ports).geometry.cell_names
    drives = rng.uniform(0, 8, ports**2)
    stored(store, mesh, ports, drives=drives, limited=list(cells[::9]), dead_heaters=["screen9"], **fields)
    report = Report(store)
    assert len(report.pictures) == 8
    assert report.count("g", "dead") == 1
    assert cells[::9][-1] in report.text
    assert report.path.stat().st_size < 2_500_000


def test_where_the_report_goes(store, tmp_path):
    with pytest.raises(InputError, match="holds no run"):
        write_report(store)
    stored(store)
    assert write_report(store, 1, tmp_path) == tmp_path / "run-1.html"
    assert write_report(store, 1, tmp_path / "new" / "a.html").is_file()
    with pytest.raises(InputError, match="no run 2"):
        write_report(store, 2)
    with pytest.raises(InputError, match=r"\.html"):
        write_report(store, 1, store.path)
    assert store.path.read_bytes().startswith(b"SQLite")


def test_the_command_line_writes_it(cli, store, tmp_path):
    stored(store)
    status, out, _ = cli("report", "--store", store.folder, "-o", "one.html", "--json")
    assert (status, json.loads(out)) == (0, {"report": "one.html"})
    assert (tmp_path / "one.html").read_text(encoding="utf-8").startswith("<!doctype html>")
