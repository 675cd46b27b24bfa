"""The target of a run, as its record holds it and as the planner takes it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from photonctl.calibration.program.goal import Goal
from photonctl.core.chip.description import Chip
from photonctl.core.errors import InputError
from photonctl.core.mesh.metrics import FreePhases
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
        key: getattr(earlier, key)
        for key in (
            "target",
            "target_label",
            "inputs",
            "outputs",
            "scale",
            "limited",
            "dead_heaters",
            "unseen_phases",
        )
    }


def goal_of(chip: Chip, run: Run) -> Goal:
    assert run.target is not None
    unseen = FreePhases.of_sides(chip.ports, "input" in run.unseen_phases, "output" in run.unseen_phases)
    inputs = np.array(run.inputs or range(chip.ports))
    judged_outputs = None if run.scale is None else np.array(run.outputs)
    return Goal(run.target, inputs, chip.free_phases() | unseen, judged_outputs)
