"""The target of a run, as its record holds it and as the planner takes it."""

from typing import Any

import numpy as np

from photonctl.calibration.program.goal import Goal
from photonctl.core.chip.description import Chip
from photonctl.core.mesh.metrics import FreePhases
from photonctl.runs.run import Run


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
            "aim",
            "limited",
            "dead_heaters",
            "unseen_phases",
            "linked_inputs",
        )
    }


def goal_of(chip: Chip, run: Run) -> Goal:
    assert run.target is not None
    unseen = FreePhases.of_sides(chip.ports, "input" in run.unseen_phases, "output" in run.unseen_phases)
    free = unseen.but_inputs(run.linked_inputs) | FreePhases.of_sides(chip.ports, run.aim == "routes")
    inputs = np.array(run.inputs or range(chip.ports))
    target = run.target
    judged_outputs = None
    if run.scale is not None:
        judged_outputs = np.array(run.outputs)
    elif run.aim != "routes" and not chip.is_seen.all():
        target = target * chip.is_seen[:, None]
        judged_outputs = np.array(chip.seen_outputs)
    return Goal(target, inputs, chip.free_phases() | free, judged_outputs, run.aim)
