"""Whether a measurement agrees with the model, and whether a change of the model is a plausible drift."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from photonctl.calibration.model.chip_model import ChipModel
from photonctl.core.arrays import Readouts, Reals
from photonctl.core.chip.description import Chip

_SURPRISE = 3.0
"""A miss of this many times the expected one is no chance."""
_LEAST_CONTRADICTION = 0.05
"""A smaller miss is everyday drift, however good the fit was. It raises the predicted error instead."""
_CHANCE = 2.0
"""One setting may miss by this many times the model's average."""
_LEVELLING_ROUNDS = 5
_LARGEST_DRIFT = 0.5
_LARGEST_PORT_DRIFT = 0.7
"""A swapped fibre misses by about 1 at its own port, on a mesh of any size."""
_LARGEST_STEP_RAD = 0.5
"""For each setting that was measured. Free phases can explain any one matrix, even a dead heater's."""
_LEAST_PORTS_TO_BLAME = 3
"""Of each side. Fewer give so few readings that a drift could match a failed heater by chance."""


class Agreement(NamedTuple):
    miss: float
    """‖measured − predicted‖ / ‖predicted‖, with a gain for each port taken out, as in `error`."""
    port_miss: float
    """The same, of the worst input or output."""
    expected: float
    """From the model's held-out error and the noise."""

    @property
    def agrees(self) -> bool:
        return self.miss <= max(_SURPRISE * self.expected, _LEAST_CONTRADICTION)

    @property
    def excess(self) -> float:
        return math.sqrt(self.miss**2 - self.expected**2) if self.miss > _CHANCE * self.expected else 0.0


def agreement(model: ChipModel, drives: Reals, measured: Readouts, inputs: Sequence[int]) -> Agreement:
    """`measured` is [output, input], of fields or powers. Only the columns of `inputs` were lit."""
    lit = list(inputs)
    whole = model.predict(drives)[:, lit]
    is_read = np.any(measured, axis=1) | ~np.any(measured)
    predicted = whole[is_read]
    # At the nulls of a sparse target, a detector's dark level would pass for a large amplitude.
    found = model.aligned(model.as_light(measured)[:, lit][is_read], predicted)
    # With ports of one side not connected, a gain for each port of the other could explain too much.
    axes = (0,) * bool(is_read.all()) + (1,) * (len(lit) == len(whole))
    for axis in axes * _LEVELLING_ROUNDS:
        wanted = np.linalg.norm(predicted, axis=axis, keepdims=True)
        found = found * wanted / np.maximum(np.linalg.norm(found, axis=axis, keepdims=True), 1e-300)
    missed = found - predicted
    # The few outputs that are read may be set dark.
    size = float(max(np.linalg.norm(predicted), np.linalg.norm(whole) * math.sqrt(is_read.mean()) / 2))
    miss = float(np.linalg.norm(missed)) / size
    by_port = [np.linalg.norm(missed, axis=axis) / np.linalg.norm(predicted, axis=axis) for axis in axes]
    noise = model.noise * math.sqrt(2 * predicted.size) / size
    return Agreement(
        miss=miss,
        port_miss=float(np.concatenate(by_port or [[miss]]).max()),
        expected=math.hypot(np.nan_to_num(model.held_out_error), noise),
    )


def why_not_drift(
    chip: Chip,
    model: ChipModel,
    updated: ChipModel,
    settings: Sequence[Reals],
    matrices: Sequence[Readouts],
) -> str | None:
    """None if `updated` explains the matrices, and drift could have taken `model` there."""
    inputs = chip.lit_inputs
    for drives, measured in zip(settings, matrices, strict=True):
        before = agreement(model, drives, measured, inputs)
        if not before.agrees and (before.miss > _LARGEST_DRIFT or before.port_miss > _LARGEST_PORT_DRIFT):
            return (
                f"the readings miss the model by {before.miss:.2g}, and by {before.port_miss:.2g} at one "
                "port, which is more than drift"
            )
        if not before.agrees and (heater := _failed_heater(model, drives, measured, inputs)) is not None:
            return (
                f"the readings are just what they would be if heater {chip.heater_names[heater]} had failed"
            )
        if not (after := agreement(updated, drives, measured, inputs)).agrees:
            return f"no drift explains the readings: the best one still misses them by {after.miss:.2g}"
    step_rad = float(np.abs(updated.heaters.offset_rad - model.heaters.offset_rad).max())
    if step_rad > _LARGEST_STEP_RAD * len(settings):
        return f"one phase would have moved by {step_rad:.2g} rad, which is more than drift"
    return None


def _failed_heater(model: ChipModel, drives: Reals, measured: Readouts, inputs: Sequence[int]) -> int | None:
    """One whose going cold explains the readings down to the noise. Drift moves all phases, so none does.

    A heater that was giving a large phase is not tried: its failure is plainly no drift.
    """
    if min(len(inputs), int(np.any(measured, axis=1).sum())) < _LEAST_PORTS_TO_BLAME:
        return None
    lost_rad = np.abs(np.angle(np.exp(1j * model.heaters.heat_rad(drives))))
    for heater in np.flatnonzero((drives > 0) & (lost_rad < 2 * _LARGEST_STEP_RAD)):
        cold = drives.copy()
        cold[heater] = 0.0
        if not agreement(model, cold, measured, inputs).excess:
            return int(heater)
    return None
