from dataclasses import replace

import numpy as np
import pytest

from photonctl import InputError
from photonctl.heater_fit.fit import fit_sweep
from tests.support.heater_sweeps import FITTABLE, HOPELESS, PLAIN, SHORT


@pytest.mark.parametrize("name", FITTABLE)
def test_a_hard_sweep_is_fitted_within_its_uncertainties(name):
    case = FITTABLE[name]
    for seed in range(2):
        fit, offset_rad = case.fit(seed)
        assert fit.reliable, fit.doubts
        assert fit.estimates["p_pi_mw"].value == pytest.approx(case.p_pi_mw, rel=0.02)
        assert fit.estimates["p_pi_mw"].uncertainty < 0.02 * case.p_pi_mw
        for key in ("p_pi_mw", "visibility", "resistance_ohm", "gamma_per_mw"):
            value, uncertainty = fit.estimates[key]
            assert abs(value - getattr(case, key)) <= 4 * (uncertainty or 0), key
        value, uncertainty = fit.estimates["offset_rad"]
        assert abs(np.angle(np.exp(1j * (value - offset_rad)))) < min(4 * uncertainty, 0.1)


@pytest.mark.parametrize("name", HOPELESS)
def test_a_hopeless_sweep_is_not_reliable_and_gives_no_override(name):
    for seed in range(2):
        fit, _ = HOPELESS[name].fit(seed)
        assert not fit.reliable
        assert fit.override("screen0") is None


def test_the_uncertainty_matches_the_scatter():
    estimates = np.array([SHORT.fit(seed)[0].estimates["p_pi_mw"] for seed in range(16)])
    assert 0.5 < np.sqrt(np.mean(((estimates[:, 0] - SHORT.p_pi_mw) / estimates[:, 1]) ** 2)) < 1.6


def test_a_sweep_with_no_noise_is_fitted_exactly():
    fit, _ = replace(PLAIN, noise=0, readback_noise=0).fit(0)
    assert fit.reliable
    assert fit.notes == ()
    assert fit.estimates["p_pi_mw"].value == pytest.approx(20, rel=1e-6)


def test_the_order_and_the_sign_of_the_drives_do_not_matter():
    sweep, _ = PLAIN.sweep(0)
    order, signs = np.random.default_rng(0).permutation(60), np.resize([1, -1], 60)
    electrical = {kind: (values * signs)[order] for kind, values in sweep.electrical.items()}
    fit = fit_sweep(replace(sweep, electrical=electrical, optical=sweep.optical[order]))
    assert fit.reliable
    assert fit.estimates["p_pi_mw"].value == pytest.approx(20, rel=0.005)


def test_light_that_never_changes_still_gives_the_resistance():
    sweep, _ = PLAIN.sweep(0)
    for level in (0.0, 1.0):
        fit = fit_sweep(replace(sweep, optical=np.full(60, level)))
        assert not fit.reliable
        assert "p_pi_mw" not in fit.estimates
        assert fit.estimates["resistance_ohm"].value == pytest.approx(1500, rel=0.002)


def test_a_saturated_detector_is_doubted():
    sweep, _ = PLAIN.sweep(0)
    assert not fit_sweep(replace(sweep, optical=np.minimum(sweep.optical, 0.8))).reliable


def test_a_source_at_its_compliance_does_not_give_a_wrong_value():
    sweep, _ = replace(PLAIN, drive="current").sweep(0)
    volts, light = sweep.electrical["voltage"].copy(), sweep.optical.copy()
    volts[54:], light[54:] = volts[54], light[54]
    fit = fit_sweep(replace(sweep, electrical={**sweep.electrical, "voltage": volts}, optical=light))
    assert fit.estimates["p_pi_mw"].value == pytest.approx(20, rel=0.005)
    assert "left out" in fit.notes[-1]


def test_a_rise_that_was_not_measured_stays_out_of_the_override():
    case = replace(SHORT, drive="current", columns=("current",), gamma_per_mw=0.0)
    assert "gamma" not in case.fit(0)[0].override("screen0")
    fit = fit_sweep(replace(case, gamma_per_mw=0.002).sweep(0)[0], 1500, 0.002)
    assert "gamma_per_mw: 0.002}" in fit.override("screen0")
    assert fit.estimates["p_pi_mw"].value == pytest.approx(20, rel=0.005)


def test_too_little_to_fit():
    with pytest.raises(InputError, match="7 different drives"):
        replace(PLAIN, points=5).fit(0)
    sweep, _ = PLAIN.sweep(0)
    with pytest.raises(InputError, match="is the heater open"):
        fit_sweep(replace(sweep, electrical={**sweep.electrical, "current": np.zeros(60)}))
