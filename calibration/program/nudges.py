"""Settings near the one that is on, whose powers show which way a leak has drifted.

A leak a is read as |a|², which is the same for −a. With a known nudge d it is read as |a + d|².
"""

import numpy as np

from photonctl.calibration.program.goal import Goal
from photonctl.calibration.program.planner import Planner
from photonctl.core.arrays import Reals
from photonctl.core.chip.limits import ROUNDING_MARGIN

NUDGES = 3
"""One leaves a complex leak two values, and two that happen to lie in line do too."""
_NUDGE_RAD = 0.15
"""Each MZI then leaks 0.6 %. At 0.1 rad, the fit of the drift more often ended in a false minimum."""


def needs_nudges(planner: Planner, goal: Goal) -> bool:
    """Whether each input goes to one output, so that all the other powers are at a null."""
    return not planner.model.sees_phases and np.count_nonzero(goal.target) == len(goal.inputs)


def nudged(planner: Planner, drives: Reals) -> list[Reals]:
    """None passes a limit or the budget."""
    law = planner.model.heaters.law
    limits = planner.limits
    used = planner.solver.used
    heat_rad = law.phase_rad(drives)
    settings = []
    for signs in np.random.default_rng(0).choice([-1, 1], (NUDGES, len(drives))):
        setting = drives.copy()
        # A heater that is off can only be nudged upwards.
        moved = law.drives(np.abs(heat_rad + _NUDGE_RAD * signs))
        setting[used] = np.minimum(moved, limits.highest * ROUNDING_MARGIN)[used]
        settings.append(setting)
    return [setting for setting in settings if limits.budget_used(setting) <= ROUNDING_MARGIN]
