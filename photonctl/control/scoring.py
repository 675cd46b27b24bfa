"""Fills in a run's record: its goal, its figures, and what the user should be told of them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from photonctl.calibration.characterize.fit import POOR_FIT_ERROR
from photonctl.calibration.model.chip_model import ChipModel
from photonctl.calibration.program.polish import Goal
from photonctl.core.arrays import Complexes, Flags
from photonctl.core.chip.description import Chip
from photonctl.core.errors import InputError, PoorFitError
from photonctl.core.mesh.metrics import compare
from photonctl.core.spelling import name_some
from photonctl.runs.run import Run
from photonctl.targets import Target


def target_fields(target: Target, inputs: Sequence[int] | None = None) -> dict[str, Any]:
    """The fields of a new run that describe its target."""
    ports, count = target.matrix.shape
    notes = list(target.notes)
    if inputs is None and count < ports:
        inputs = range(count)
        notes.append(f"the target gives only {count} of {ports} columns; they are taken for the first inputs")
    if inputs is not None and (
        len(set(inputs)) != count or len(inputs) != count or set(inputs) - set(range(ports))
    ):
        raise InputError(
            f"inputs must name {count} different ports from 0 to {ports - 1}, one for each column"
        )
    chosen = None if inputs is None else [int(port) for port in inputs]
    return {"target": target.matrix, "target_label": target.label, "inputs": chosen, "notes": notes}


def same_target(earlier: Run | None) -> dict[str, Any]:
    if earlier is None:
        return {}
    return {
        key: getattr(earlier, key) for key in ("target", "target_label", "inputs", "limited", "dead_heaters")
    }


def goal_of(chip: Chip, run: Run) -> Goal:
    assert run.target is not None
    return Goal(run.target, np.array(run.inputs or range(chip.ports)), chip.free_phases())


def score(chip: Chip, run: Run, matrix: Complexes, predicted_by: ChipModel | None = None) -> None:
    run.matrix, run.predicted = matrix, predicted_by is not None
    if run.target is None:
        return
    goal = goal_of(chip, run)
    run.metrics = compare(matrix, goal.target, goal.free, goal.inputs)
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


def require_good_fit(model: ChipModel) -> None:
    if model.dead.mean() > 0.5:
        raise PoorFitError(
            "most heaters move no phase: check the DAC and its wiring, the nominal p_pi_mw, "
            "and that the receiver's Q has the right sign (more heat must give more phase)"
        )
    if not model.held_out_error <= POOR_FIT_ERROR:
        raise PoorFitError(
            f"poor fit: the model misses settings that it has not seen by {model.held_out_error:.3g} (the "
            f"limit is {POOR_FIT_ERROR}), so it was not kept. Check the mesh type, the heater and port "
            "wiring, the nominal p_pi_mw and resistance_ohm, the settling time, the sign of the "
            "receiver's Q, and its phase stability"
        )


def note_heaters(chip: Chip, run: Run, model: ChipModel | None, short: Flags | None = None) -> None:
    names = np.array(chip.heater_names)
    if model is not None:
        run.dead_heaters = names[model.dead].tolist()
    if run.dead_heaters:
        advice = "; `program` works around them better" if run.kind == "calibrate" else ""
        run.notes.append(f"dead or disabled heaters: {name_some(run.dead_heaters)}{advice}")
    if short is not None and short.any():
        run.notes.append(f"at an end of their range, short of the phase: {name_some(names[short].tolist())}")
