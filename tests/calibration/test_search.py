import numpy as np
import pytest

from photonctl.calibration.model.chip_model import ChipModel
from photonctl.calibration.model.heater_map import HeaterMap
from photonctl.calibration.program.goal import Goal
from photonctl.calibration.program.planner import Planner
from photonctl.targets.named import haar_unitary
from tests.support.circuits import custom_chip, lab_of, reachable_target, true_error
from tests.support.floor import floor_error


def planned(chip, target):
    """On the model of a perfect chip, so that no fit is needed."""
    circuit = chip.geometry
    sizes = (len(circuit.couplers), circuit.cells, circuit.cells, chip.ports, chip.ports, 1)
    model = ChipModel(HeaterMap.nominal(chip), *map(np.zeros, sizes))
    goal = Goal(target, np.arange(chip.ports), chip.free_phases())
    plan = Planner(chip, model).plan(goal)
    return plan, goal.metrics(plan.matrix).error


@pytest.mark.parametrize(("name", "receiver"), [("bell", "power"), ("three-coupler", "iq")])
def test_program_comes_close_to_the_floor(name, receiver):
    target = haar_unitary(4, 1)
    with lab_of(custom_chip(name, 4), receiver=receiver) as lab:
        run = lab.controller.program(target)
        floor = floor_error(lab.bench.truth, target, random_starts=4)
        assert true_error(lab, run) < 1.3 * floor
        assert not any("reach" in note for note in run.notes)


@pytest.mark.parametrize(
    ("name", "absent"),
    [("three-coupler", []), ("three-coupler", ["screen*"]), ("bell", []), ("bell", ["in*", "out*"])],
)
def test_the_search_sets_every_port_phase_that_is_not_called_free(name, absent):
    plan, error = planned(custom_chip(name, 5, heaters={"absent": absent}), haar_unitary(5, 2))
    assert error < 1e-3
    assert plan.out_of_reach_by is None


def test_redundant_heaters_are_spent_on_less_heat(mocker):
    chip = custom_chip("bell", 4)

    def mean_power_mw():
        plans = [planned(chip, haar_unitary(4, seed))[0] for seed in range(3)]
        return np.mean([chip.limits().power_mw(plan.drives).sum() for plan in plans])

    cooled_mw = mean_power_mw()
    mocker.patch("photonctl.calibration.program.planner._COOLING_PASSES", 0)
    assert cooled_mw < 0.9 * mean_power_mw()


def test_a_target_out_of_reach_is_said_to_be():
    chip = custom_chip("butterfly", 4)
    with lab_of(chip) as lab:
        near = lab.controller.program(reachable_target(chip, 0))
        assert true_error(lab, near) < 0.04
        far = lab.controller.program("haar:1")
        assert far.error == pytest.approx(true_error(lab, far), rel=0.02)
    assert far.error == pytest.approx(planned(chip, haar_unitary(4, 1))[1], rel=0.1)
    assert [any("out of this circuit's reach" in note for note in run.notes) for run in (near, far)] == [
        False,
        True,
    ]


def test_a_butterfly_on_power_meters_names_its_unseen_phases_and_claims_no_small_error():
    with lab_of(custom_chip("butterfly", 8), receiver="power") as lab:
        fitted = lab.controller.characterize()
        run = lab.controller.program(reachable_target(lab.chip, 0))
        error = true_error(lab, run)
    assert error > 0.1
    assert run.error > 0.5 * error
    assert all(any(".phi" in note for note in one.notes) for one in (fitted, run))
