"""Every connected input at each of many settings, in any order, with the light watched on the way."""

import itertools
from typing import NamedTuple

import numpy as np

from photonctl.calibration.measuring.light import dark_power, no_light, noise_between, require_light
from photonctl.calibration.measuring.moves import Order
from photonctl.calibration.measuring.powers import as_powers
from photonctl.calibration.measuring.recorder import Recorder
from photonctl.core.arrays import Readouts, Reals

_FADED = 0.003
"""Of an input's first read. No setting of a mesh loses this much more light than another."""
_LATELY = 8
"""So many random settings in a row do not all keep the light from an output."""


class Swept(NamedTuple):
    values: Readouts
    """[setting, input, output]"""
    read_s: Reals
    """[setting, input]. With one meter behind a switch, the mean over the outputs."""


def sweep(recorder: Recorder, drives: Reals, order: Order, noise: float | None) -> Swept:
    """Raises `NoLightError`.

    If the `noise` is not known, the first two settings must be the same, and show it.
    """
    inputs = recorder.inputs
    outputs = recorder.outputs
    ports = recorder.ports
    values = np.zeros(
        (len(drives), len(inputs), ports), np.float64 if recorder.power_bench else np.complex128
    )
    read_s = np.zeros(values.shape[:2])
    whole_reads = order[-1] == "output"
    steps = {"setting": len(drives), "input": len(inputs), "output": 1 if whole_reads else len(outputs)}
    recorder.set_dropped(np.zeros(ports, dtype=np.bool_))
    for place in itertools.product(*(range(steps[loop]) for loop in order)):
        setting, lit, output = (place[order.index(loop)] for loop in ("setting", "input", "output"))
        recorder.set_drives(drives[setting])
        recorder.light_port(inputs[lit])
        if whole_reads:
            values[setting, lit] = recorder.read_outputs()
        else:
            values[setting, lit, outputs[output]] = recorder.read_power(outputs[output])
        read_s[setting, lit] += recorder.timeline.read_s / steps["output"]
        if output < steps["output"] - 1 or (noise is None and setting == 0):
            continue
        noise_now = noise_between(*values[:2, lit, outputs]) if noise is None else noise
        if lit == len(inputs) - 1:
            matrix = np.zeros((ports, ports), values.dtype)
            matrix[:, inputs] = values[setting].T
            require_light(matrix, noise_now, inputs, outputs)
        if len(outputs) == ports:
            _require_lit(values[setting, lit], values[0, lit], noise_now, inputs[lit])
        else:
            _require_lit_lately(values[: setting + 1, lit, outputs], inputs[lit])
    if len(outputs) < ports and len(drives) >= _LATELY:
        reads = values[..., outputs].reshape(-1, len(outputs))
        if as_powers(reads).sum(axis=1).max() <= dark_power(reads.T, noise_now):
            raise no_light("the receiver sees only its own noise")
    return Swept(values, read_s)


def _require_lit(read: Readouts, first: Readouts, noise: float, port: int) -> None:
    if as_powers(read).sum() <= max(dark_power(read, noise), _FADED * as_powers(first).sum()):
        raise no_light(f"nothing passes input {port}")


def _require_lit_lately(reads: Readouts, port: int) -> None:
    """At any one setting, all of the light may go to outputs that are not read."""
    totals = as_powers(reads).sum(axis=1)
    if len(totals) > _LATELY and np.abs(totals[-_LATELY:]).max() < _FADED * totals[:-_LATELY].mean():
        raise no_light(f"nothing passes input {port}")
