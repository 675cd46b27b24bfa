"""Fills in a run's record: its figures, and what the user should be told of them."""

from dataclasses import replace

import numpy as np

from photonctl.calibration.model.chip_model import ChipModel
from photonctl.control.goals import goal_of
from photonctl.core.arrays import Complexes, Flags
from photonctl.core.chip.description import Chip
from photonctl.core.spelling import name_some
from photonctl.runs.run import Run


def score(chip: Chip, run: Run, matrix: Complexes, predicted_by: ChipModel | None = None) -> None:
    run.matrix, run.predicted = matrix, predicted_by is not None
    if run.target is None:
        return
    goal = goal_of(chip, run)
    run.metrics = goal.metrics(matrix)
    if predicted_by is not None:
        # The chip differs from the model too, in directions that have nothing to do with the target.
        error, raw = np.hypot(
            [run.metrics.error, run.metrics.error_raw], predicted_by.held_out_error
        ).tolist()
        run.metrics = replace(run.metrics, error=error, error_raw=raw)
    note = f"the error leaves out {' and '.join(goal.free.sides)} phases that this chip has no heaters to set"
    if goal.free.sides and note not in run.notes:
        run.notes.append(note)


def note_noise(run: Run, model: ChipModel) -> None:
    """A measured error includes the noise of its own reads."""
    assert run.matrix is not None
    share = np.sqrt(2 * model.noise**2 / np.mean(np.abs(run.matrix) ** 2))
    if run.error and share > max(0.5 * run.error, 1e-6):
        run.notes.append(f"the noise of the reads alone gives an error of about {share:.2g}")


def note_heaters(chip: Chip, run: Run, model: ChipModel | None, short: Flags | None = None) -> None:
    names = np.array(chip.heater_names)
    if model is not None:
        run.dead_heaters = names[model.dead].tolist()
    if run.dead_heaters:
        advice = "; `program` works around them better" if run.kind == "calibrate" else ""
        run.notes.append(f"dead or disabled heaters: {name_some(run.dead_heaters)}{advice}")
    if short is not None and short.any():
        run.notes.append(f"at an end of their range, short of the phase: {name_some(names[short].tolist())}")
