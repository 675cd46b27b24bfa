import re
import shutil
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import csr_array

from photonctl import Controller, chip_from_dict, simulated_bench
from photonctl.calibration.model.chip_model import ChipModel
from photonctl.calibration.model.crosstalk import BARE, Crosstalk, Distances
from photonctl.calibration.model.heater_map import HeaterMap
from photonctl.reports.health import HealthMap, health_of
from photonctl.reports.outliers import outlying
from photonctl.runs.run import Run
from photonctl.runs.store import Store
from photonctl.sim_backend import chip as simulated_chip
from tests.reports.circuits import ODD_CIRCUIT
from tests.reports.reading import Report
from tests.support.chips import make_chip
from tests.support.circuits import circuit_list

MESHES = ("reck", "clements-diagonal", "clements")
NEPER_PER_DB = np.log(10) / 20


def named(health):
    quantities = {field.name: getattr(health, field.name) for field in fields(health)}
    return {
        key: [outlier.name for outlier in one.outliers]
        for key, one in quantities.items()
        if isinstance(one, HealthMap) and one.outliers
    }


def strongest_between_arms(made):
    """In a built-in mesh, MZI k has the arms 4k + 2 and 4k + 3, and the heater 2k on one of them."""
    cells = np.arange(made.circuit.cells)
    crosstalk = made.crosstalk.toarray() * made.warming_slope / made.law.slope
    between = abs(crosstalk[4 * cells + 2] - crosstalk[4 * cells + 3])
    between[cells, 2 * cells] = 0
    return 100 * between.max(axis=0)


@pytest.fixture
def planted(monkeypatch):
    """From here on, each simulated chip is made with one fault of each kind."""
    fabricate = simulated_chip.fabricate

    def faulty(chip, spec):
        made, cell, heater = fabricate(chip, spec), chip.geometry.cell_names.index, chip.heater_index
        made.coupler_error_rad[2 * cell("c3w3") + 1] = 0.17
        made.log_amplitude[4 * cell("c4w4") + np.array([2, 3])] = -1.0 * NEPER_PER_DB
        made.law.slope[heater["c5w3.phi"]] /= 1.45
        made.output_gain[2] *= np.exp(-5 * NEPER_PER_DB)
        crosstalk = made.crosstalk.copy()
        crosstalk[chip.heater_segments[heater["c4w2.theta"]], heater["c4w4.theta"]] = 0.04
        return replace(made, crosstalk=crosstalk)

    monkeypatch.setattr(simulated_chip, "fabricate", faulty)


@pytest.mark.parametrize("mesh", MESHES)
@pytest.mark.usefixtures("planted")
def test_planted_faults_are_named_and_nothing_else(simulated_lab, mesh):
    lab = simulated_lab(mesh, 8, seed=2, dead_heaters=["c5w5.phi"])
    run = lab.controller.characterize()
    health = health_of(lab.chip, lab.controller.session.models.model)
    assert named(health) == {
        "coupler_error_rad": ["c3w3 β"],
        "loss_db": ["c4w4"],
        "p_pi_mw": ["c5w3.phi"],
        "crosstalk_percent": ["c4w4.theta → c4w2.theta"],
        "port_level_db": ["output 2"],
    }
    report = Report(lab.controller.store)
    assert report.path.name == f"health-{run.id}.html"
    for (name,) in named(health).values():
        assert name in report.text
    assert "Dead c5w5.phi" in report.text
    assert f"Held-out error {run.held_out_error:#.3g}" in report.text
    assert "assumes the nominal resistance" in report.text
    assert report.count("circle", "outlier") == 4


@pytest.mark.parametrize("mesh", MESHES)
def test_a_sound_chip_has_no_findings_and_true_values(simulated_lab, mesh):
    lab = simulated_lab(mesh, 7, seed=4, heaters={"drive": "current"} if mesh == "clements" else None)
    lab.controller.characterize()
    health, made = health_of(lab.chip, lab.controller.session.models.model), lab.bench.truth.fabrication
    assert named(health) == {}
    np.testing.assert_allclose(health.coupler_error_rad.values, made.coupler_error_rad, atol=0.002)
    known = np.isfinite(health.loss_db.values)
    assert (~known).sum() == (2 if mesh == "reck" else 6)
    true_loss_db = -made.cell_log_amplitude / NEPER_PER_DB
    np.testing.assert_allclose(health.loss_db.values[known], true_loss_db[known], atol=0.1)
    np.testing.assert_allclose(health.p_pi_mw.values, made.p_pi_mw, rtol=0.04)
    np.testing.assert_allclose(health.crosstalk_percent.values, strongest_between_arms(made), atol=0.2)
    inputs_db = 20 * np.log10(abs(made.input_gain))
    np.testing.assert_allclose(health.port_level_db.values[:7], inputs_db - np.median(inputs_db), atol=0.2)
    assert "no part stands out" in Report(lab.controller.store).text


@pytest.mark.parametrize(("receiver", "basis"), [("iq", "fields"), ("power", "powers")])
def test_the_drawn_kernel_and_the_ground_are_the_true_ones(simulated_lab, receiver, basis):
    lab = simulated_lab("clements", 8, "packaged", seed=1, receiver=receiver)
    lab.controller.characterize()
    health, made = health_of(lab.chip, lab.controller.session.models.model), lab.bench.truth.fabrication
    along, across = np.indices((5, 8))
    true_percent = np.exp(1 - np.hypot(400 * along, 127 * across) / 250)
    true_percent -= true_percent[:, -1:]
    true_percent[0, 0] = np.nan
    np.testing.assert_allclose(health.kernel_percent[BARE], true_percent, atol=0.06)
    on_ports = ["c0w0.phi", "c0w2.phi", "c0w4.phi", "c0w6.phi", *(f"screen{w}" for w in range(8))]
    assert health.unseen == (on_ports if receiver == "power" else [])
    seen = ~np.isin(lab.chip.heater_names, health.unseen)
    strongest = np.where(seen, strongest_between_arms(made), np.nan)
    np.testing.assert_allclose(health.crosstalk_percent.values, strongest, atol=0.1)
    np.testing.assert_allclose(health.p_pi_mw.values, np.where(seen, made.p_pi_mw, np.nan), rtol=0.05)
    np.testing.assert_allclose(health.coupler_error_rad.values, made.coupler_error_rad, atol=0.004)
    assert named(health) == {}
    assert health.ground_ohm == pytest.approx(0.3, abs=0.03)
    text = Report(lab.controller.store).text
    drawn = re.findall(r"Δx (\d), Δy (\d): (\S+) %", text)
    assert len(drawn) == 39
    for x, y, percent in drawn:
        assert float(percent.replace("−", "-")) == pytest.approx(true_percent[int(x), int(y)], abs=0.06)
    assert f"Shared ground {health.ground_ohm:.2f} Ω" in text
    assert f"Fitted to {basis}" in text
    assert ("only the kernel's change with Δy is known" in text) == (receiver == "power")
    assert ("screen3: not known" in text) == (receiver == "power")


@pytest.mark.parametrize("basis", ["fields", "fields without input phases", "powers"])
@pytest.mark.parametrize("inputs", [None, [0], [1, 3]])
@pytest.mark.parametrize("name", ["reck", "clements", "bell", "butterfly", "odd"])
def test_the_heaters_called_unseen_are_those_that_change_no_reading(name, inputs, basis):
    listed, ports = (ODD_CIRCUIT, 5) if name == "odd" else (circuit_list(name, 4), 4)
    chip = make_chip("custom", ports, circuit=listed, connected_inputs=inputs)
    circuit = chip.geometry
    gains = (np.zeros(count) for count in (circuit.cells, circuit.cells, ports, ports, 1))
    model = ChipModel(HeaterMap.nominal(chip), np.zeros(len(circuit.couplers)), *gains, basis=basis)

    def readings(drives):
        fields = model.predict(drives)[:, chip.lit_inputs]
        if basis == "fields without input phases":
            return fields[:, None] * fields.conj()
        return fields if basis == "fields" else abs(fields)

    drives = np.random.default_rng(0).uniform(2, 8, len(chip.heater_names))
    changes = [abs(readings(drives + step) - readings(drives)).max() for step in np.eye(len(drives))]
    assert health_of(chip, model).unseen == [
        name for name, change in zip(chip.heater_names, changes, strict=True) if change < 1e-12
    ]


def test_powers_show_neither_the_couplers_nor_the_losses_of_a_butterfly(tmp_path):
    chip = make_chip("custom", 4, circuit=circuit_list("butterfly", 4))
    with Controller(chip, simulated_bench(chip, "packaged", 1, receiver="power"), tmp_path) as controller:
        controller.characterize()
        text = Report(controller.store).text
    assert "Coupler error not known" in text
    assert "Loss not known" in text
    assert "c1w0.phi: not known" in text
    assert re.search(r"c1w0.theta: \S+ mW", text)


def test_a_middling_model_comes_with_the_runs_message(simulated_lab):
    lab = simulated_lab("reck", 3)
    lab.controller.characterize()
    model = replace(lab.controller.session.models.model, held_out_error=0.2)
    message = "poor fit: I and Q seem to be exchanged"
    run = Run(
        kind="characterize", state="failed", message=message, chip_name="a", started="2026", version="0"
    )
    store = lab.controller.store
    store.add_run(run, "key", lab.chip.file.model_dump_json())
    store.add_model(run.id, "key", model.to_arrays())
    text = Report(store).text
    assert message in text
    assert "The fit is poor" in text
    assert "Every heater works" not in text


def test_a_model_of_format_1_has_no_kernel_and_no_ground(tmp_path):
    shutil.copytree(Path(__file__).parents[1] / "stored" / "format-1", tmp_path / "store")
    with Store(tmp_path / "store") as store:
        run = next(run for run in store.runs() if run.kind == "characterize")
        report = Report(store, run.id)
    assert "Shared ground not known" in report.text
    assert "this model has no kernel" in report.text
    assert "strongest crosstalk on the mesh" in report.pictures


def test_what_the_chip_file_declares_is_no_surprise(simulated_lab):
    overrides = {"c1w1.theta": {"p_pi_mw": 12}, "c2w2.phi": {"disabled": True}, "c3w1.phi": {"max_v": 6}}
    heaters = {"overrides": overrides, "absent": ["screen*", "c0w*.phi"]}
    lab = simulated_lab("clements", 6, heaters=heaters, coupler_mu_rad=0.07, dead_heaters=["c3w3.theta"])
    lab.controller.characterize()
    health = health_of(lab.chip, lab.controller.session.models.model)
    assert named(health) == {}
    assert (health.dead, health.disabled) == (["c3w3.theta"], ["c2w2.phi"])
    assert health.short_of_a_turn == ["c3w1.phi"]
    unknown = np.flatnonzero(np.isnan(health.coupler_error_rad.values)) // 2
    assert [lab.chip.geometry.cell_names[cell] for cell in unknown] == ["c3w3", "c3w3"]
    assert "c3w3 α: not known" in Report(lab.controller.store).text


@pytest.mark.parametrize("count", [6, 16, 56, 1000])
def test_chance_alone_seldom_makes_an_outlier(count):
    sets = np.random.default_rng(count).standard_normal((400, count))
    assert np.mean([outlying(values, 0).any() for values in sets]) < 0.02


@given(st.integers(0, 1000), st.integers(1, 25))
def test_many_faults_do_not_hide_each_other(seed, faults):
    values = np.random.default_rng(seed).uniform(-1, 1, 100)
    values[:faults] += 12
    values[-1] = np.nan
    assert np.flatnonzero(outlying(values, 0)).tolist() == list(range(faults))


def test_a_small_gap_on_an_even_chip_is_no_outlier():
    values = np.array([0.0] * 20 + [0.5, 2.0])
    assert np.flatnonzero(outlying(values, 1.0)).tolist() == [21]


def test_the_largest_chip_has_a_small_report(tmp_path):
    heaters = {"resistance_ohm": 1500, "p_pi_mw": 20, "max_v": 10}
    chip = chip_from_dict({"chip": {"name": "large", "mesh": "reck", "ports": 256, "heaters": heaters}})
    cells, rng = chip.geometry.cells, np.random.default_rng(0)
    error_rad = rng.normal(0, 0.02, 2 * cells)
    error_rad[:100:2] = 0.3
    gains = (rng.normal(-0.02, 0.003, cells), np.zeros(cells), *rng.normal(0, 0.05, (2, 256)))
    distances = Distances(chip.geometry, chip.heater_slots)
    kernel = 0.01 * np.exp(-np.hypot(*np.indices(distances.kernel_shape)[1:]))
    crosstalk = Crosstalk(distances, kernel, np.ones(256**2), csr_array(distances.matrix_shape))
    heater_map = replace(HeaterMap.nominal(chip), crosstalk=crosstalk)
    model = ChipModel(heater_map, error_rad, *gains, np.zeros(1), held_out_error=0.01)
    run = Run(kind="characterize", state="done", chip_name="large", started="2026-01-02", version="0.1.0")
    with Store(tmp_path) as store:
        store.add_run(run, "key", chip.file.model_dump_json())
        store.add_model(run.id, "key", model.to_arrays())
        report = Report(store)
    assert report.count("circle", "outlier") == 50
    assert all(f"{name} α" in report.text for name in chip.geometry.cell_names[:50])
    assert report.path.stat().st_size < 1_500_000
