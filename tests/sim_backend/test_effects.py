"""Each effect of `rough`, alone on a plain chip, against its equation."""

import numpy as np
import pytest

import photonctl
from photonctl.config.chip_file import chip_from_dict
from photonctl.sim_backend.spec import EFFECTS, SimulatedSpec
from tests.support.labs import NOMINAL_HEATERS

PORTS = 4
CHIP = chip_from_dict({"chip": {"name": "c", "mesh": "clements", "ports": PORTS, "heaters": NOMINAL_HEATERS}})
DRIVES = np.random.default_rng(0).uniform(2, 9, len(CHIP.heater_names))
SLOW = {"thermal_resistance_c_per_w": 5, "stretch_rad_per_k": 0.1, "heater_settle_s": 0}


def driven(profile="paper", **effects):
    bench = photonctl.simulated_bench(CHIP, profile, 3, **effects)
    bench.set_drives(DRIVES)
    bench.set_input(np.eye(PORTS)[1])
    return bench


def still_to_come_rad(bench):
    return bench.truth.phases_rad(settled=True) - bench.truth.phases_rad()


def test_rough_has_every_effect_but_dispersion_and_the_other_profiles_have_none():
    assert len(driven("rough").truth.effects) == len(EFFECTS) - 1
    assert [driven(profile).truth.effects for profile in ("paper", "lab", "packaged")] == [[], [], []]


def test_no_two_effects_share_a_key():
    keys = [key for effect in EFFECTS.values() for key in effect.key_model.model_fields]
    assert len(keys) == len(set(keys))
    assert set(keys) < set(SimulatedSpec.model_fields)


@pytest.mark.parametrize(
    ("lags", "left"), [({}, np.exp(-2)), ({"slower_heat_s": 180}, (np.exp(-2) + np.exp(-1 / 3)) / 2)]
)
def test_slow_heat_arrives_with_its_time_constants_however_often_it_is_read(lags, left):
    bench = driven("packaged", slow_crosstalk_part=0.3, read_time_s=6, **SLOW, **lags)
    at_first_rad = still_to_come_rad(bench)
    settled = bench.true_matrix(settled=True)
    for _ in range(10):
        bench.read_outputs()
    assert np.abs(at_first_rad).max() > 0.1
    np.testing.assert_allclose(still_to_come_rad(bench), left * at_first_rad, atol=1e-12)
    bench.clock.sleep(1e4)
    np.testing.assert_allclose(bench.true_matrix(), settled, atol=1e-12)


def test_slow_crosstalk_changes_when_the_heat_arrives_and_not_how_much():
    slow = driven("packaged", slow_crosstalk_part=0.3)
    np.testing.assert_allclose(slow.true_matrix(settled=True), driven("packaged").true_matrix(), atol=1e-12)


def test_the_ground_bus_rises_as_a_parabola_under_equal_currents():
    bench = driven(ground_bus_ohm=1e-3)
    count = len(DRIVES)
    bench.set_drives(np.full(count, 6.0))
    place = np.arange(1, count + 1)
    expected_v = 1e-3 * 6 / 1500 * place * (count + 1 - place) / 2
    np.testing.assert_allclose(np.sort(6 - bench.truth.heater_drives()), np.sort(expected_v), rtol=1e-3)


def test_leads_divide_the_voltage_and_the_dac_adds_its_zero():
    lead_ohm = 1500 * (DRIVES / driven(lead_ohm=20).truth.heater_drives() - 1)
    assert lead_ohm.min() > 0
    assert np.sqrt(np.mean(lead_ohm**2)) == pytest.approx(20, rel=0.4)
    assert np.std(driven(dac_zero_mv=3).truth.heater_drives() - DRIVES) == pytest.approx(3e-3, rel=0.4)


def test_a_heater_bends_and_loses_light_by_its_phase():
    plain_rad = driven().truth.phases_rad()
    bent_rad = driven(heater_bend=0.01).truth.phases_rad()
    np.testing.assert_allclose(bent_rad, plain_rad * (1 + 0.01 * plain_rad / (2 * np.pi)))
    loss_db = -20 * np.log10(np.exp(driven(loss_db_per_pi=0.02).truth.log_amplitudes()))
    np.testing.assert_allclose(loss_db, 0.02 * plain_rad / np.pi, atol=1e-12)


def test_a_reflection_moves_the_matrix_by_its_power_and_reads_agree():
    bench = driven(facet_reflection=0.003)
    assert np.linalg.norm(bench.true_matrix() - driven().true_matrix(), 2) == pytest.approx(0.003, rel=0.01)
    np.testing.assert_allclose(bench.read_outputs(), bench.true_matrix()[:, 1])


@pytest.mark.parametrize(("key", "total"), [("substrate_light", PORTS), ("other_polarisation", 1)])
def test_incoherent_light_adds_to_powers_and_not_to_fields(key, total):
    added = driven(receiver="power", **{key: 0.01}).read_powers() - driven(receiver="power").read_powers()
    assert added.min() > 0
    assert added.sum() == pytest.approx(0.01 * total, rel=0.7)
    np.testing.assert_allclose(driven(**{key: 0.01}).read_outputs(), driven().read_outputs())


def test_detectors_see_their_neighbours_read_something_in_the_dark_and_have_steps():
    plain = driven(receiver="power").read_powers()
    seen = driven(receiver="power", neighbour_light=0.1).read_powers()
    np.testing.assert_allclose(seen, np.convolve(plain, [0.1, 1, 0.1], "same"))
    dark = driven(receiver="power", dark_level=1e-3, source_amplitude=0)
    assert 0 < np.abs(dark.read_powers()).max() < 4e-3
    np.testing.assert_array_equal(dark.read_powers(), dark.read_powers())
    stepped = driven(receiver="power", converter_bits=4).read_powers()
    np.testing.assert_allclose(stepped, np.rint(16 * plain) / 16)


def test_fibres_creep_in_gain_alone():
    bench = driven(fibre_creep_db_per_sqrt_h=0.1)
    before = bench.true_matrix()
    bench.clock.sleep(100 * 3600)
    change = bench.true_matrix() / before
    np.testing.assert_allclose(change.imag, 0, atol=1e-9)
    assert 0.5 < np.std(20 * np.log10(change.real)) < 3


def test_tuning_the_laser_gives_the_chip_that_the_key_gives():
    slopes = {"offset_rad_per_nm": 0.03, "coupler_slope_rad_per_nm": 0.005}
    tuned = driven(**slopes)
    tuned.truth.set_wavelength(1558)
    np.testing.assert_allclose(tuned.true_matrix(), driven(wavelength_nm=1558, **slopes).true_matrix())
    assert photonctl.compare(tuned.true_matrix(), driven().true_matrix()).error > 0.2
