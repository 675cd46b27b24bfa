from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given

from photonctl import simulated_bench
from photonctl.calibration.model.crosstalk import Crosstalk, Distances
from photonctl.calibration.model.drive_solver import DriveSolver
from photonctl.calibration.model.gauge import Gauge
from photonctl.calibration.model.heater_map import HeaterMap
from photonctl.core.mesh.metrics import FreePhases, in_phase_with
from photonctl.core.mesh.propagation import Couplers
from tests.support.chips import MESHES, make_chip
from tests.support.random_circuits import circuits


@given(circuits())
def test_a_push_changes_only_the_ports_phases(case):
    _, circuit, random = case
    couplers = Couplers(circuit, np.zeros(len(circuit.couplers)))
    free = FreePhases(*(random.random((2, circuit.ports)) < 0.3))
    gauge = Gauge(circuit, circuit.slot_segment, free)
    phases_rad = random.uniform(0, 7, circuit.segments)
    pushed = gauge.push(phases_rad)
    turns = np.exp(1j * (pushed.outputs_rad[:, None] + pushed.inputs_rad))
    before = couplers.matrix(np.exp(1j * phases_rad))
    assert turns * couplers.matrix(np.exp(1j * pushed.segments_rad)) == pytest.approx(before)
    assert not pushed.segments_rad[gauge.cleared].any()
    assert len(set(pushed.inputs_rad[~free.inputs])) <= 1
    assert len(set(pushed.outputs_rad[~free.outputs])) <= 1
    for direction in gauge.spare_directions:
        assert not direction[gauge.cleared].any()
        assert abs(couplers.matrix(np.exp(1j * (phases_rad + direction)))) == pytest.approx(abs(before))


def true_map(chip, made):
    distances = Distances(chip.geometry, chip.heater_slots)
    pairs = made.crosstalk.multiply(made.warming_slope / made.law.slope).tocsr()
    crosstalk = Crosstalk(distances, np.zeros(distances.kernel_shape), made.law.slope, pairs)
    offset_rad = np.bincount(chip.geometry.slot_segment, made.offset_rad, chip.geometry.segments)
    nominal = HeaterMap.nominal(chip)
    return replace(
        nominal, law=made.law, offset_rad=offset_rad, ground_share=made.ground_share, crosstalk=crosstalk
    )


@pytest.mark.parametrize("mesh", MESHES)
@pytest.mark.parametrize(
    "effects",
    [
        {"ground_ohm": 2},
        {"crosstalk": 0.03, "crosstalk_falloff": "slow"},
        {"crosstalk": 0.1, "crosstalk_falloff": "logarithmic"},
    ],
    ids=str,
)
def test_the_drives_give_the_phases_however_far_the_heat_reaches(mesh, effects):
    chip = make_chip(mesh, 10)
    bench = simulated_bench(chip, "packaged", 1, dac_bits=None, **effects)
    truth = bench.truth
    solver = DriveSolver(true_map(chip, truth.fabrication), chip.limits(), chip.free_phases())
    wanted_rad = np.random.default_rng(0).uniform(0, 7, chip.geometry.segments)
    solution = solver.solve(wanted_rad)
    for _ in range(3):
        chip.limits().check(solution.drives)
        assert not solution.out_of_range.any()
        bench.set_drives(solution.drives)
        reached, wanted = (
            truth.couplers.matrix(np.exp(1j * one)) for one in (truth.phases_rad(), wanted_rad)
        )
        assert in_phase_with(reached, wanted) == pytest.approx(wanted, abs=1e-4)
        wanted_rad[17] += 2.5
        solution = solver.solve_after(solution, wanted_rad)


def test_a_phase_out_of_reach_goes_to_the_nearer_end_and_is_named():
    chip = make_chip("reck", 2, {"max_v": 5.5})
    wanted_rad = np.zeros(chip.geometry.segments)
    wanted_rad[chip.heater_segments] = [3.5, 6.0, 1.0, 2.0]
    solution = DriveSolver(HeaterMap.nominal(chip), chip.limits(), chip.free_phases()).solve(wanted_rad)
    assert solution.out_of_range.tolist() == [True, True, False, False]
    assert solution.drives[:2] == pytest.approx([5.5 * 0.998, 0])
