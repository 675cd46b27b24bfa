import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from photonctl import InputError, PoorFitError
from photonctl.calibration.characterize.fit import fit_model
from photonctl.calibration.characterize.settings import plan_drives
from photonctl.calibration.characterize.survey import Survey
from photonctl.reports.health import health_of
from tests.support.chips import MESHES, make_chip

each_mesh = pytest.mark.parametrize("mesh", MESHES)


@each_mesh
@pytest.mark.parametrize("ports", [2, 3, 8, 16])
def test_the_fit_finds_the_hidden_truth_within_its_budget(simulated_lab, mesh, ports):
    lab = simulated_lab(mesh, ports, seed=ports, source="one-port")
    run, model, made = (
        lab.controller.characterize(),
        lab.controller.session.models.model,
        lab.bench.truth.fabrication,
    )
    assert run.reads <= 10 * ports**2
    assert run.settings <= 11 * ports
    assert run.error < 0.007
    assert model.coupler_error_rad == pytest.approx(made.coupler_error_rad, abs=0.002)
    assert model.heaters.law.slope == pytest.approx(made.law.slope, rel=0.03)
    assert not lab.bench.read_drives().any()
    if ports >= 8:
        assert model.noise == pytest.approx(5e-4, rel=0.15)
        assert np.median(model.heaters.law.curvature / made.law.curvature) == pytest.approx(1, abs=0.05)
        loss = health_of(lab.chip, model).loss_db.values
        known = np.isfinite(loss)
        assert model.cell_log_gain[known] == pytest.approx(made.cell_log_amplitude[known], abs=0.012)


@each_mesh
@pytest.mark.parametrize(
    "effects",
    [
        {"crosstalk": 0.02, "crosstalk_falloff": "inverse-square"},
        {"crosstalk": 0.02, "crosstalk_length": 2},
        {"iq_noise": 2.5e-3},
        {"coupler_mu_rad": 0.07},
        {"port_loss_db": 3, "source_amplitude": 50},
        {"p_pi_spread": 0.2, "gamma_per_mw": 0.003},
    ],
    ids=str,
)
def test_the_fit_converges_on_harder_chips(simulated_lab, mesh, effects):
    assert simulated_lab(mesh, 8, **effects).controller.characterize().error < 0.02


@each_mesh
def test_every_single_dead_heater_is_found(simulated_lab, mesh):
    # A dead theta hides its own sign, which leaves some of its crosstalk unexplained.
    for name in make_chip(mesh, 4).heater_names:
        run = simulated_lab(mesh, 4, dead_heaters=[name]).controller.characterize()
        assert (run.dead_heaters, run.error < 0.01) == ([name], True)


def test_a_refit_is_pure_and_opens_nothing(simulated_lab):
    lab = simulated_lab("clements", 5)
    first = lab.controller.characterize()
    model, time_s = lab.controller.session.models.model.to_arrays(), lab.bench.clock.now_s()
    again = lab.controller.refit(first.id)
    assert (again.reads, again.error, lab.bench.clock.now_s()) == (0, first.error, time_s)
    assert all(
        np.array_equal(model[key], value)
        for key, value in lab.controller.session.models.model.to_arrays().items()
    )


def test_a_poor_fit_keeps_its_readings_and_replaces_nothing(simulated_lab):
    lab = simulated_lab("clements", 3)
    good = lab.controller.characterize()
    lab.bench.truth.spec = lab.bench.truth.spec.model_copy(update={"thermal_time_constant_s": 0.05})
    with pytest.raises(PoorFitError, match="not kept"):
        lab.controller.characterize()
    store = lab.controller.store
    poor = store.runs()[0]
    assert (poor.state, poor.error > 0.08, store.survey(poor.id) is not None) == ("failed", True, True)
    assert (
        store.drifted_model(store.model_runs(lab.controller.session.records.key)[-1])["held_out_error"]
        == good.error
    )


def test_heaters_that_do_nothing_are_a_poor_fit(simulated_lab):
    with pytest.raises(PoorFitError, match="most heaters move no phase"):
        simulated_lab("reck", 4, dead_heaters=["*"]).controller.characterize()


@given(st.floats(20, 2000), st.floats(3, 10))
def test_the_survey_stays_within_any_limits(budget_mw, max_v):
    chip = make_chip("clements", 6, {"max_v": max_v}, power_budget_mw=budget_mw)
    limits, drives = chip.limits(), plan_drives(chip, 57)
    assert drives.max() < max_v
    assert max(map(limits.budget_used, drives)) < 1
    assert (np.ptp(drives, axis=0) > 0.5).all()


@pytest.mark.parametrize("scale", [1e-9, 1e6])
def test_the_receivers_units_do_not_matter(simulated_lab, scale):
    lab = simulated_lab("reck", 6, source_amplitude=scale, iq_noise=5e-4 * scale)
    assert lab.controller.characterize().error < 0.006


def test_one_bad_read_does_not_spoil_the_fit(simulated_lab):
    lab = simulated_lab("clements", 8)
    survey = Survey.from_arrays(lab.controller.store.survey(lab.controller.characterize().id))
    survey.values[30, 3] *= -1
    assert fit_model(lab.chip, survey).model.held_out_error < 0.005


def test_a_chip_too_large_to_fit_is_refused_before_it_is_measured(simulated_lab):
    lab = simulated_lab("clements", 129, "paper")
    with pytest.raises(InputError, match="up to 128 ports"):
        lab.controller.program("identity")
    assert lab.bench.clock.now_s() == 0
