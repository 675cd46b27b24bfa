import numpy as np
import pytest

from photonctl import HardwareError, InputError, SaturationError, decompose, simulated_bench
from photonctl.targets.named import haar_unitary
from tests.support.chips import MESHES, make_chip, plain_product

V_PI = np.sqrt(30)


def random_drives(chip):
    return np.random.default_rng(1).uniform(0, 9, len(chip.heater_names))


def lit(chip, profile="paper", **effects):
    bench = simulated_bench(chip, profile, 3, **effects)
    bench.set_input(np.eye(chip.ports)[0])
    return bench


@pytest.mark.parametrize("mesh", MESHES)
@pytest.mark.parametrize("ports", [2, 5, 6])
def test_reads_equal_a_plain_product_of_the_papers_matrices(mesh, ports):
    chip = make_chip(mesh, ports)
    bench, drives, field = lit(chip), random_drives(chip), haar_unitary(ports, 0)[0]
    bench.set_drives(drives)
    bench.set_input(field)
    errors = bench.truth.fabrication.coupler_error_rad
    phases = dict(zip(chip.heater_names, np.pi * (drives / V_PI) ** 2, strict=True))
    expected = plain_product(mesh, ports, phases, errors[0::2], errors[1::2])
    assert bench.read_outputs() == pytest.approx(expected @ field, abs=1e-12)
    assert bench.true_matrix() == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("extinction_db", [None, 20])
def test_outputs_and_detectors_conserve_energy(extinction_db):
    chip = make_chip("clements-diagonal", 7)
    bench = lit(chip, drop_extinction_db=extinction_db, crosstalk=0.01, random_offsets=True)
    bench.set_drives(random_drives(chip))
    bench.set_drop_ports(np.arange(7) % 2 == 0)
    assert np.linalg.norm(bench.read_outputs()) ** 2 + bench.read_diagonal().sum() == pytest.approx(1)
    bench.set_drop_ports(np.ones(7, bool))
    assert np.linalg.norm(bench.read_outputs()) ** 2 == pytest.approx(0.01 if extinction_db else 0)


@pytest.mark.parametrize("mesh", MESHES)
def test_the_uncorrected_error_follows_the_papers_law(mesh):
    chip, errors = make_chip(mesh, 32), []
    for seed in range(5):
        bench, target = simulated_bench(chip, "paper", seed), haar_unitary(32, seed)
        bench.set_drives(V_PI * np.sqrt(decompose(target, mesh).phases_rad / np.pi))
        errors.append(np.linalg.norm(bench.true_matrix() - target) / np.sqrt(32))
    assert np.median(errors) == pytest.approx(np.sqrt(2 * 31) * 0.02, rel=0.06)


def test_the_lab_profile_has_its_stated_spreads():
    made = simulated_bench(make_chip("clements", 32), "lab", 0).truth.fabrication
    loss_db = -made.cell_log_amplitude * 20 / np.log(10)
    port_db = 20 * np.log10(np.abs([made.input_gain, made.output_gain]))
    assert made.coupler_error_rad.std() == pytest.approx(0.02, rel=0.1)
    assert made.offset_rad.std() == pytest.approx(2 * np.pi / np.sqrt(12), rel=0.1)
    assert (made.p_pi_mw.mean(), made.p_pi_mw.std()) == pytest.approx((20, 1), rel=0.1)
    assert (made.resistance_ohm.mean(), made.resistance_ohm.std()) == pytest.approx((1500, 15), rel=0.1)
    assert (loss_db.mean(), loss_db.std()) == pytest.approx((0.2, 0.03), rel=0.1)
    assert port_db.std() == pytest.approx(0.5, rel=0.25)


@pytest.mark.parametrize(("other", "distance"), [("c4w{}.theta", 1), ("c5w{}.phi", np.hypot(2, 1.5))])
def test_crosstalk_falls_off_with_distance(other, distance):
    chip, ratios = make_chip("clements", 16), []
    for seed in range(12):
        crosstalk = simulated_bench(chip, "lab", seed).truth.fabrication.crosstalk[chip.heater_segments]
        shift = 2 if distance == 1 else 3
        index = chip.heater_index
        ratios += [crosstalk[index[f"c4w{w}.theta"], index[other.format(w + shift)]] for w in range(0, 12, 2)]
    assert np.mean(ratios) == pytest.approx(0.01 * np.exp(1 - distance), rel=0.08)
    assert np.std(ratios) / np.mean(ratios) == pytest.approx(0.2, rel=0.25)


def test_a_seed_fixes_the_chip_whatever_other_effects_are_on():
    chip = make_chip()
    first, same, other = (simulated_bench(chip, "lab", *rest).true_matrix() for rest in ((1,), (1,), (2,)))
    assert (first == same).all()
    assert not np.allclose(first, other)
    assert simulated_bench(chip, "lab", 1, crosstalk=0, iq_noise=0).true_matrix() == pytest.approx(first)


@pytest.mark.parametrize(("effects", "rms"), [({"iq_noise": 5e-4}, 5e-4), ({"photons_per_read": 1e4}, 5e-3)])
def test_receiver_noise(effects, rms):
    bench = lit(make_chip(), **effects)
    reads = np.array([bench.read_outputs() for _ in range(500)])
    assert (reads - bench.true_matrix()[:, 0]).view(float).std() == pytest.approx(rms, rel=0.05)


def test_detector_noise_and_shot_noise_add():
    bench = lit(make_chip("clements-diagonal", 2), detector_noise=1e-3, photons_per_read=1e5)
    bench.set_drop_ports([True, True])
    reads = np.array([bench.read_diagonal() for _ in range(1000)])
    assert reads.std(axis=0) == pytest.approx(np.sqrt(1e-6 + reads.mean(axis=0) / 1e5), rel=0.1)


def test_the_dac_rounds_to_its_steps():
    bench = lit(make_chip(ports=2), dac_bits=4)
    bench.set_drives(np.array([0.3, 0.5, 4.1, 9.9]))
    assert bench.read_drives() == pytest.approx([0, 0.8, 4, 9.6])


def test_heat_settles_on_the_virtual_clock():
    bench = lit(make_chip(ports=2), thermal_time_constant_s=0.5, heater_settle_s=0.5)
    bench.set_drives(np.array([V_PI, 0, 0, 0]))
    assert bench.truth.phases_rad()[2] == pytest.approx(np.pi * (1 - np.exp(-1)))
    bench.clock.sleep(20)
    assert bench.truth.phases_rad()[2] == pytest.approx(np.pi)


def test_drift_grows_as_the_root_of_time_however_often_it_is_read():
    often, once = (lit(make_chip(ports=16), drift_rad_per_sqrt_h=0.05) for _ in range(2))
    for _ in range(100):
        often.clock.sleep(144)
        often.truth.phases_rad()
    once.clock.sleep(14400)
    assert once.truth.phases_rad()[once.truth.circuit.slot_segment].std() == pytest.approx(0.1, rel=0.15)
    assert often.truth.phases_rad() == pytest.approx(once.truth.phases_rad())


def test_the_local_oscillator_turns_all_outputs_together():
    bench = lit(make_chip(), lo_drift_rad_per_sqrt_s=0.1)
    first = bench.read_outputs()
    bench.clock.sleep(100)
    turn = np.vdot(first, second := bench.read_outputs())
    assert second == pytest.approx(first * turn)
    assert abs(np.angle(turn)) > 0.05
    turns = np.diff(np.unwrap([np.angle(np.vdot(first, bench.read_outputs())) for _ in range(500)]))
    assert turns.std() == pytest.approx(0.1 * np.sqrt(0.001), rel=0.1)


def test_iq_imbalance_scales_and_skews_q():
    bench = lit(make_chip(), "lab", iq_noise=0, iq_gain_imbalance=0.1, iq_quadrature_error_rad=0.05)
    field, read = bench.true_matrix()[:, 0], bench.read_outputs()
    assert read.real == pytest.approx(field.real)
    assert read.imag == pytest.approx(1.1 * (field.imag * np.cos(0.05) + field.real * np.sin(0.05)))


def test_common_coupler_error_and_its_slope_with_wavelength():
    effects = {"coupler_mu_rad": 0.05, "coupler_slope_rad_per_nm": 0.002, "wavelength_nm": 1560}
    bench = lit(make_chip(ports=2), coupler_sigma_rad=0, **effects)
    assert abs(bench.read_outputs()[0]) == pytest.approx(np.sin(2 * 0.07))


@pytest.mark.parametrize(("key", "ohm"), [("dead_heaters", 1e9), ("shorted_heaters", 1)])
def test_a_broken_heater_moves_no_phase(key, ohm):
    bench = lit(make_chip(ports=2), crosstalk=0.01, **{key: ["c0w0.theta"]})
    bench.set_drives(np.array([5.0, 0, 0, 0]))
    assert not bench.truth.phases_rad().any()
    assert bench.truth.resistances_ohm()[0] == ohm


def test_saturation_and_over_temperature_are_errors():
    with pytest.raises(SaturationError, match="output 3"):
        lit(make_chip(), receiver_full_scale=0.5).read_outputs()
    bench = lit(make_chip(), thermal_resistance_c_per_w=100)
    bench.set_drives(np.full(16, 9.0))
    with pytest.raises(HardwareError, match="over-temperature"):
        bench.read_outputs()


def test_impossible_inputs_are_refused():
    with pytest.raises(InputError, match="norm"):
        lit(make_chip()).set_input(np.ones(4))
    with pytest.raises(InputError, match="one port at a time"):
        lit(make_chip(), source="one-port").set_input(np.full(4, 0.5))
    with pytest.raises(InputError, match="did you mean 'crosstalk'"):
        lit(make_chip(), crostalk=0)


def test_a_miswired_chip_is_the_same_chip_on_other_channels():
    chip, cell = make_chip("clements", 3), {"phi_side": "after"}
    ring = {"c0w0.theta": "c0w0.phi", "c0w0.phi": "c1w1.theta", "c1w1.theta": "c0w0.theta"}
    miswired = {
        "heaters": ring,
        "inputs": [1, 2, 0],
        "outputs": [2, 0, 1],
        "bridged": [["c0w0.phi", "screen0"]],
    }
    wrong = simulated_bench(chip, "packaged", 1, miswired=miswired, true_cell=cell, dac_bits=None)
    right = simulated_bench(make_chip("clements", 3, cell=cell), "packaged", 1, dac_bits=None)
    wrong.set_drives(np.arange(9.0))
    right.set_drives(np.array([1, 4, 0, 3, 4, 5, 4, 7, 8.0]))
    np.testing.assert_allclose(
        wrong.true_matrix()[np.ix_([2, 0, 1], [1, 2, 0])], right.true_matrix(), atol=1e-9
    )
