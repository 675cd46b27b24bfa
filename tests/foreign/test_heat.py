"""A chip whose heat reaches every waveguide, on a floor plan and with a fall-off that the model is not
told."""

from dataclasses import replace

import pytest

from tests.foreign.judge import error, floor, haar
from tests.foreign.lab import MESHES, RATIO_MESHES, foreign_lab
from tests.foreign.physics import REALISTIC

TARGET = haar(8, 1)
OTHER_CHIPS = {
    "another cell": replace(REALISTIC, theta_arm="lower", phi_side="before", phi_arm="upper"),
    "a 2 ohm ground": replace(REALISTIC, ground_ohm=2),
    "half the stated P_pi": replace(REALISTIC, p_pi_mw=10),
}


@pytest.mark.parametrize(
    ("mesh", "physics"),
    [(mesh, REALISTIC) for mesh in MESHES] + [("reck", physics) for physics in OTHER_CHIPS.values()],
    ids=[*MESHES, *OTHER_CHIPS],
)
def test_both_methods_come_near_the_floor(tmp_path, mesh, physics):
    with foreign_lab(tmp_path, mesh, 8, physics) as (controller, truth):
        assert controller.characterize().reads <= 10 * 8**2
        predicted = controller.program(TARGET).error
        blind = error(truth.true_matrix(), TARGET)
        least = floor(truth, TARGET)
        assert blind <= 1.15 * least
        assert predicted == pytest.approx(blind, rel=0.25)
        if mesh in RATIO_MESHES:
            controller.calibrate(TARGET)
            assert error(truth.true_matrix(), TARGET) <= 1.8 * least


def test_a_slow_tail_is_predicted_honestly_and_refined_away(tmp_path):
    with foreign_lab(tmp_path, "clements", 8, replace(REALISTIC, heat_tail_power=1)) as (controller, truth):
        predicted = controller.program(TARGET).error
        # Three held-out settings judge so poor a fit only roughly, but must not flatter it.
        assert 0.8 <= predicted / error(truth.true_matrix(), TARGET) <= 1.5
        controller.program(TARGET, refine=2)
        assert error(truth.true_matrix(), TARGET) <= 1.1 * floor(truth, TARGET)
