"""Each optional effect of the foreign bench, against its definition."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest

from tests.foreign.bench import ForeignBench, ForeignPowerBench
from tests.foreign.lab import MESHES, whole_chip
from tests.foreign.physics import EXACT, REALISTIC

QUIET = replace(REALISTIC, flicker=0, iq_noise=0, power_noise_relative=0, power_noise_floor=0)
CELLS = [
    {"theta_arm": theta_arm, "phi_side": phi_side, "phi_arm": phi_arm}
    for theta_arm, phi_side, phi_arm in itertools.product(
        ("upper", "lower"), ("before", "after"), ("upper", "lower")
    )
]
LAYOUTS = [(mesh, {}) for mesh in MESHES] + [(mesh, cell) for mesh in ("reck", "clements") for cell in CELLS]


def warm_chip(mesh="clements", ports=4, physics=QUIET, **effects):
    chip = whole_chip(mesh, ports, replace(physics, **effects))
    chip.drive(np.random.default_rng(1).uniform(0, 8, ports**2))
    return chip


def lit(chip, bench_type=ForeignBench):
    bench = bench_type(chip, True)
    bench.set_input(np.eye(chip.ports)[0])
    return bench


def reads(read, count):
    return np.array([read() for _ in range(count)])


@pytest.mark.parametrize(("mesh", "cell"), LAYOUTS)
@pytest.mark.parametrize("ports", [2, 5])
def test_it_equals_the_plain_product_of_every_stretch_and_coupler(mesh, cell, ports):
    chip = warm_chip(mesh, ports, extinction_db=math.inf, **cell)
    phase_rad = math.pi * chip.warming @ chip.power_mw() / QUIET.p_pi_mw
    own_rad = chip.offset_rad + math.pi * chip.power_mw() / chip.p_pi_mw
    assert len(set(chip.plan.heaters.values())) == ports**2
    for name, added_rad in zip(chip.names, own_rad, strict=True):
        phase_rad[chip.plan.heaters[name]] += added_rad
    matrix = np.diag(chip.inputs)
    for step, phases_rad in enumerate(phase_rad):
        matrix = np.diag(np.exp(1j * phases_rad)) @ matrix
        column, side = divmod(step, 3)
        for k, (its_column, top) in enumerate(chip.plan.places):
            if its_column == column and side < 2:
                matrix[top : top + 2] = (
                    math.sqrt(chip.passed[k]) * chip.couplers[k, side] @ matrix[top : top + 2]
                )
    np.testing.assert_allclose(chip.true_matrix(), np.diag(chip.outputs) @ matrix, atol=1e-12)


@pytest.mark.parametrize("cell", CELLS)
@pytest.mark.parametrize("mesh", ["reck", "clements"])
def test_a_cell_puts_its_heaters_where_the_contract_says(mesh, cell):
    chip = warm_chip(mesh, 2, EXACT, **cell)
    theta, phi, *screen = np.exp(1j * math.pi * chip.drives**2 / 1.5 / 20)

    def on(arm, factor):
        return np.diag([factor, 1] if arm == "upper" else [1, factor])

    mzi = chip.couplers[0, 1] @ on(cell["theta_arm"], theta) @ chip.couplers[0, 0]
    if cell["phi_side"] == "after":
        expected = on(cell["phi_arm"], phi) @ mzi @ np.diag(screen)
    else:
        expected = np.diag(screen) @ mzi @ on(cell["phi_arm"], phi)
    np.testing.assert_allclose(chip.true_matrix(), expected, atol=1e-12)


@pytest.mark.parametrize("mesh", MESHES)
def test_without_loss_the_outputs_and_the_diagonal_get_all_the_light(mesh):
    chip = warm_chip(mesh, 5, mzi_loss_db=0, port_spread_db=0, detector_noise=0)
    bench = lit(chip, ForeignPowerBench)
    caught = 0
    if mesh == "clements-diagonal":
        bench.set_drop_ports([True, False, True, False, False])
        caught = bench.read_diagonal().sum()
        assert caught > 0.01
    assert bench.read_powers().sum() + caught == pytest.approx(1)


def test_heat_reaches_the_other_arm_most_and_every_bare_stretch_too():
    chip = whole_chip("reck", 5, replace(REALISTIC, heat_scatter=0))
    warming = chip.warming[..., chip.names.index("c3w2.theta")]
    assert np.argwhere(warming == 0).tolist() == [[10, 2]]
    assert warming[10, 3] == warming.max() == pytest.approx(0.022 / (1 + (90 / 220) ** 2) ** 1.5)
    assert warming[10, 1] == pytest.approx(0.022 / (1 + (210 / 220) ** 2) ** 1.5)
    assert warming[4, 2] / warming[7, 2] == pytest.approx(1 / 8, rel=0.1)
    scattered = whole_chip("reck", 5, REALISTIC).warming
    others = scattered > 0
    assert np.std(scattered[others] / chip.warming[others]) == pytest.approx(0.1, rel=0.1)


def test_a_reck_screen_lies_beside_each_first_mzi():
    heaters = whole_chip("reck", 4, REALISTIC).plan.heaters
    assert [heaters[f"screen{w}"] for w in range(4)] == [(6, 0), (3, 1), (0, 2), (0, 3)]


def test_the_ground_drops_its_resistance_times_the_whole_current():
    chip = warm_chip(ground_ohm=2, dead=("screen0",))
    volts = chip.drives - chip.ground_v()
    amperes = chip.alive * volts / (chip.cold_ohm * (1 + QUIET.gamma_per_mw * chip.power_mw()))
    assert chip.ground_v() == pytest.approx(2 * amperes.sum(), rel=1e-12)
    assert chip.ground_v() > 0.05
    np.testing.assert_allclose(chip.power_mw(), 1e3 * volts * amperes)


def test_flicker_is_common_to_the_outputs():
    chip = warm_chip(flicker=0.02)
    gains = reads(lit(chip, ForeignPowerBench).read_powers, 400) / abs(chip.true_matrix()[:, 0]) ** 2
    assert np.ptp(gains, axis=1).max() < 1e-12
    assert gains.std() == pytest.approx(0.02, rel=0.15)


def test_power_noise_has_a_relative_part_and_a_floor():
    chip = warm_chip(power_noise_relative=0.01, power_noise_floor=1e-5)
    bench = lit(chip, ForeignPowerBench)
    gains = reads(bench.read_powers, 200) / abs(chip.true_matrix()[:, 0]) ** 2
    assert (gains.mean(), gains.std()) == pytest.approx((1, 0.01), rel=0.1)
    bench.set_input(np.zeros(4))
    assert reads(bench.read_powers, 200).std() == pytest.approx(1e-5, rel=0.1)


def test_exchanged_i_and_q_mirror_the_field():
    chip = warm_chip(iq_exchanged=True)
    np.testing.assert_allclose(lit(chip).read_outputs(), 1j * chip.true_matrix()[:, 0].conj())


def test_an_unsettled_read_sees_part_of_the_step():
    chip = warm_chip(physics=EXACT, unsettled=0.2)
    bench = lit(chip)
    for reached in (0.8, 0.96):
        partly = whole_chip("clements", 4, EXACT)
        partly.drive(chip.drives * math.sqrt(reached))
        np.testing.assert_allclose(bench.read_outputs(), partly.true_matrix()[:, 0])


def test_soft_saturation_bends_both_receivers():
    chip = warm_chip(soft_saturation=0.5)
    field = chip.true_matrix()[:, 0]
    np.testing.assert_allclose(lit(chip).read_outputs().imag, np.tanh(2 * field.imag) / 2)
    np.testing.assert_allclose(lit(chip, ForeignPowerBench).read_powers(), np.tanh(2 * abs(field) ** 2) / 2)


def test_stray_light_does_not_follow_the_heaters():
    chip = warm_chip(ports=12, stray_light=0.03)
    bench = lit(chip)
    extra = bench.read_outputs() - chip.true_matrix()[:, 0]
    bench.make_safe()
    np.testing.assert_allclose(bench.read_outputs() - chip.true_matrix()[:, 0], extra)
    assert np.linalg.norm(extra) / math.sqrt(12) == pytest.approx(0.03, rel=0.35)


def test_drift_is_a_random_walk_of_the_offsets():
    chip = warm_chip(ports=10, drift_rad=0.002)
    start_rad = chip.offset_rad.copy()
    fields = reads(lit(chip).read_outputs, 100)
    assert np.std(chip.offset_rad - start_rad) == pytest.approx(0.02, rel=0.2)
    assert abs(abs(fields[-1]) - abs(fields[0])).max() > 0.005
    np.testing.assert_allclose(fields[-1], chip.true_matrix()[:, 0])


def test_wandering_ports_move_phases_and_no_power():
    fields = reads(lit(warm_chip(port_walk_rad=0.01)).read_outputs, 300)
    assert np.ptp(abs(fields), axis=0).max() < 1e-12
    assert np.angle(fields[1:] / fields[:-1]).std() == pytest.approx(0.01 * math.sqrt(2), rel=0.1)


def test_the_switch_gives_a_new_phase_only_when_it_moves():
    bench = lit(warm_chip(switch_phase_rad=2 * math.pi))
    first = bench.read_outputs()
    bench.set_input(np.eye(4)[0])
    np.testing.assert_array_equal(bench.read_outputs(), first)
    for port in (1, 0):
        bench.set_input(np.eye(4)[port])
    turn = bench.read_outputs() / first
    np.testing.assert_allclose(turn, np.exp(1j * np.angle(turn[0])))
    assert abs(np.angle(turn[0])) > 0.01
