from dataclasses import fields, replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from photonctl import chip_from_dict
from photonctl.calibration.model.chip_model import ChipModel
from photonctl.calibration.model.heater_map import HeaterMap
from photonctl.reports.health import Quantity, health_of
from photonctl.reports.outliers import outlying
from photonctl.runs.run import Run
from photonctl.runs.store import Store
from photonctl.sim_backend import chip as simulated_chip
from tests.reports.reading import Report

MESHES = ("reck", "clements-diagonal", "clements")
NEPER_PER_DB = np.log(10) / 20


def named(health):
    quantities = {field.name: getattr(health, field.name) for field in fields(health)}
    return {
        key: [outlier.name for outlier in one.outliers]
        for key, one in quantities.items()
        if isinstance(one, Quantity) and one.outliers
    }


@pytest.fixture
def planted(monkeypatch):
    """From here on, each simulated chip is made with one fault of each kind."""
    fabricate = simulated_chip.fabricate

    def faulty(chip, spec):
        made, cell, heater = fabricate(chip, spec), chip.geometry.cell_names.index, chip.heater_index
        made.coupler_error_rad[2 * cell("c3w3") + 1] = 0.17
        made.cell_log_amplitude[cell("c4w4")] = -1.0 * NEPER_PER_DB
        made.law.slope[heater["c5w3.phi"]] /= 1.45
        made.output_gain[2] *= np.exp(-5 * NEPER_PER_DB)
        crosstalk = made.crosstalk.copy()
        crosstalk[heater["c4w2.theta"], heater["c4w4.theta"]] = 0.04
        return replace(made, crosstalk=crosstalk)

    monkeypatch.setattr(simulated_chip, "fabricate", faulty)


@pytest.mark.parametrize("mesh", MESHES)
@pytest.mark.usefixtures("planted")
def test_planted_faults_are_named_and_nothing_else(simulated_lab, mesh):
    lab = simulated_lab(mesh, 8, seed=2, dead_heaters=["c5w5.phi"])
    run = lab.controller.characterize()
    health = health_of(lab.chip, lab.controller.model)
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
    health, made = health_of(lab.chip, lab.controller.model), lab.bench.truth.fabrication
    assert named(health) == {}
    np.testing.assert_allclose(health.coupler_error_rad.values, made.coupler_error_rad, atol=0.002)
    known = np.isfinite(health.loss_db.values)
    assert (~known).sum() == (2 if mesh == "reck" else 6)
    true_loss_db = -made.cell_log_amplitude / NEPER_PER_DB
    np.testing.assert_allclose(health.loss_db.values[known], true_loss_db[known], atol=0.1)
    np.testing.assert_allclose(health.p_pi_mw.values, made.p_pi_mw, rtol=0.04)
    strongest = 100 * made.crosstalk.toarray().max(axis=0)
    np.testing.assert_allclose(health.crosstalk_percent.values, strongest, atol=0.2)
    inputs_db = 20 * np.log10(abs(made.input_gain))
    np.testing.assert_allclose(health.port_level_db.values[:7], inputs_db - np.median(inputs_db), atol=0.2)
    assert "no part stands out" in Report(lab.controller.store).text


def test_what_the_chip_file_declares_is_no_surprise(simulated_lab):
    overrides = {"c1w1.theta": {"p_pi_mw": 12}, "c2w2.phi": {"disabled": True}, "c3w1.phi": {"max_v": 6}}
    heaters = {"overrides": overrides, "absent": ["screen*", "c0w*.phi"]}
    lab = simulated_lab("clements", 6, heaters=heaters, coupler_mu_rad=0.07, dead_heaters=["c3w3.theta"])
    lab.controller.characterize()
    health = health_of(lab.chip, lab.controller.model)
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
    model = ChipModel(chip.geometry, HeaterMap.nominal(chip), error_rad, *gains, held_out_error=0.01)
    run = Run(kind="characterize", state="done", chip_name="large", started="2026-01-02", version="0.1.0")
    with Store(tmp_path) as store:
        store.add_run(run, "key", chip.file.model_dump_json())
        store.add_model(run.id, "key", model.to_arrays())
        report = Report(store)
    assert report.count("circle", "outlier") == 50
    assert all(f"{name} α" in report.text for name in chip.geometry.cell_names[:50])
    assert report.path.stat().st_size < 1_500_000
