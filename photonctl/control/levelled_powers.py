"""A run's measured powers, in the form in which they are shown beside the target's."""

import numpy as np

from photonctl.calibration.model.reconcile import reconcile
from photonctl.control.goals import goal_of
from photonctl.core.arrays import Reals
from photonctl.core.chip.description import Chip
from photonctl.runs.run import Run


def levelled_powers(chip: Chip, run: Run) -> Reals | None:
    """[output, column of the target], with the ports' gains taken out. None without powers or a target."""
    if run.powers is None or run.target is None:
        return None
    matrix = reconcile(None, None, run.powers).matrix if run.matrix is None else run.matrix
    return np.abs(goal_of(chip, run).levelled(matrix)) ** 2
