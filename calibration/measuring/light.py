"""Is there light, how noisy is it, and is the receiver linear?"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from photonctl.calibration.measuring.powers import as_amplitudes, as_powers
from photonctl.calibration.measuring.recorder import Recorder
from photonctl.core.arrays import Indices, Readouts, Reals
from photonctl.core.errors import NoLightError, SaturationError

_NOISE_GOAL = 0.01
"""Reads are averaged until noise adds about this much to the matrix error."""
_MOST_REPEATS = 32
"""Bounds the time that a noisy bench takes."""
_DARK_FACTOR = 5
"""Noise alone does not sum to this many times its usual size."""
_DARK_PART = 1e-5
"""Of the brightest port's power: 50 dB down is no coupling, but stray light."""
_LEAST_CHANGE = 0.05
"""The part of the readings' square that must depend on the input. On a working bench it is about half."""
_SATURATED = "the {} is saturated: {}. Lower the source's power or the gain"
_ROUNDING = 1e-9
"""Of the largest amplitude. With less noise a bench is noiseless, and its readings may well be equal."""
_LEAST_LEVEL = 1e-30
"""The few outputs that are read may all be dark at one setting."""
_MOST_EQUAL = 2
"""More channels than this at the very same top value are clipped."""
_DIM_DETECTOR = 0.02
"""Of the light on the whole diagonal: the least that a detector must show when it is sent all of it."""
_DETECTOR_NOISES = 3
"""It must also show this many times its noise."""
_POWER_BEND = 0.05
"""The part of its power that a detector may lose at full light, and still count as linear."""
_POWER_NOISES = 25
"""Allowed on top of that. 4 × quarter − full has √17 times the noise of a read, so this is six sigma."""
_FIELD_BEND = 0.04
"""The part of its amplitude that the brightest output may lose, and still count as linear."""
_FIELD_NOISES = 12
"""Allowed on top of that. 2 × half − full has √5 times the noise of a read, so this is over five sigma."""


class LightLevel(NamedTuple):
    noise: float
    """Rms of one I or Q channel; on a power bench, of the square root of one power."""
    level: float
    """Typical norm of the outputs with one port lit."""
    repeats: int
    """How many reads to average."""


def repeats_for(relative_noise: float, ports: int) -> int:
    return min(max(math.ceil(ports * (relative_noise / _NOISE_GOAL) ** 2), 1), _MOST_REPEATS)


def measure_light(recorder: Recorder) -> tuple[LightLevel, Readouts]:
    """The light and the matrix at the present drives, in N + 1 reads. Raises `NoLightError`."""
    matrix = recorder.read_matrix()
    outputs = recorder.outputs
    noise = noise_between(recorder.read_outputs()[outputs], matrix[outputs, recorder.inputs[-1]])
    require_light(matrix, noise, recorder.inputs, outputs)
    amplitude = light_level(matrix, recorder)
    return LightLevel(noise, amplitude, repeats_for(noise / amplitude, recorder.ports)), matrix


def light_level(matrix: Readouts, recorder: Recorder) -> float:
    """`LightLevel.level`. Outputs that are not read are taken to be as bright as the others."""
    totals = as_powers(matrix[:, recorder.inputs]).clip(min=0).sum(axis=0)
    if len(recorder.outputs) == recorder.ports:
        return float(np.median(np.sqrt(totals)))
    return math.sqrt(totals.mean() * recorder.ports / len(recorder.outputs)) or _LEAST_LEVEL


def noise_between(first: Readouts, second: Readouts) -> float:
    """`LightLevel.noise`, from one read taken twice."""
    if np.iscomplexobj(first):
        return float(np.linalg.norm(first - second)) / math.sqrt(4 * len(first))
    return float(np.linalg.norm(as_amplitudes(first) - as_amplitudes(second))) / math.sqrt(2 * len(first))


def dark_power(readings: Readouts, noise: float) -> float:
    """The sum over one read below which there is only noise. `readings` is [output, anything]."""
    outputs = len(readings)
    powers = as_powers(readings)
    # A meter's noise in the dark is not that in the light, but shows in the readings below zero.
    below_zero = math.sqrt(float(np.mean(powers[powers < 0] ** 2))) if (powers < 0).any() else 0.0
    return _DARK_FACTOR * max(2 * outputs * noise**2, math.sqrt(outputs) * below_zero)


def require_light(
    matrix: Readouts, noise: float, inputs: Sequence[int] | None = None, outputs: Sequence[int] | None = None
) -> None:
    """A mesh is close to unitary at any setting, so every row and column of its matrix holds light.

    If only some `inputs` were lit, an output may be dark. If only some `outputs` were read, an input may.
    """
    ports = np.arange(len(matrix))
    lit = ports if inputs is None else np.array(inputs)
    read = ports if outputs is None else np.array(outputs)
    readings = matrix[np.ix_(read, lit)]
    power = as_powers(readings)
    least = dark_power(readings if len(read) == len(ports) else readings.T, noise)
    sides = whole_sides(matrix, lit, read)
    if sides and np.median(sides[0][2]) <= least:
        raise no_light("the receiver sees only its own noise")
    for side, numbers, port_power in sides:
        dark = numbers[port_power <= max(least, _DARK_PART * port_power.max())]
        if len(dark):
            raise no_light(f"nothing passes {side} {', '.join(map(str, dark))}")
    # Columns of fields are orthogonal. Columns of powers may all be alike, as those of a DFT are.
    if np.iscomplexobj(readings) and len(read) == len(ports):
        require_input_matters(readings)
    # Noisy readings do not agree to the last bit, unless something has clipped them.
    channels = np.abs([readings.real, readings.imag])
    if (
        noise > _ROUNDING * math.sqrt(max(power.max(), 0))
        and np.count_nonzero(channels == channels.max()) > _MOST_EQUAL
    ):
        raise SaturationError(_SATURATED.format("receiver", f"several channels read {channels.max():.4g}"))


def whole_sides(matrix: Readouts, inputs: Indices, outputs: Indices) -> list[tuple[str, Indices, Reals]]:
    """Each side whose ports' total power does not depend on the setting, with those ports and totals."""
    power = as_powers(matrix[np.ix_(outputs, inputs)])
    sides = []
    if len(outputs) == len(matrix):
        sides.append(("input", inputs, power.sum(axis=0)))
    if len(inputs) == len(matrix):
        sides.append(("output", outputs, power.sum(axis=1)))
    return sides


def require_input_matters(readings: Readouts) -> None:
    """`readings` is [anything, input]."""
    change = np.linalg.norm(readings - readings.mean(axis=-1, keepdims=True))
    if readings.shape[-1] > 1 and change**2 < _LEAST_CHANGE * np.linalg.norm(readings) ** 2:
        raise no_light("the outputs do not change with the input port")


def no_light(evidence: str) -> NoLightError:
    return NoLightError(
        f"no light: {evidence}. Check that the laser is on, and the fibres and their alignment"
    )


def measure_diagonal_light(recorder: Recorder) -> LightLevel:
    """As `measure_light`, in powers on the diagonal. Takes two reads, and leaves every port dropped."""
    recorder.set_dropped(np.ones(recorder.ports, dtype=np.bool_))
    first = recorder.read_diagonal()
    second = recorder.read_diagonal()
    noise = float(np.linalg.norm(first - second)) / math.sqrt(2 * recorder.ports)
    total = float(first.sum())
    if total <= _DARK_FACTOR * noise * math.sqrt(recorder.ports):
        raise NoLightError("no light on the diagonal detectors: check them and the drop switches")
    return LightLevel(noise, total, repeats_for(noise / total, recorder.ports))


def require_detector(recorder: Recorder, waveguide: int, light: LightLevel) -> None:
    """With all the light sent to one detector, check that it sees it and, where need be, is linear."""
    full = float(recorder.read_diagonal()[waveguide])
    if full < max(_DIM_DETECTOR * light.level, _DETECTOR_NOISES * light.noise):
        raise NoLightError(f"no light on diagonal detector {waveguide}: check it and its drop switch")
    if not recorder.reports_overload:
        with recorder.detour():
            recorder.set_input(recorder.field / 2)
            quarter = float(recorder.read_diagonal()[waveguide])
        if 4 * quarter - full > _POWER_BEND * full + _POWER_NOISES * light.noise:
            evidence = f"it reads {full:.3g} at full power and {quarter:.3g} at a quarter"
            raise SaturationError(_SATURATED.format(f"diagonal detector {waveguide}", evidence))


def require_linear(recorder: Recorder, noise: float) -> None:
    """On a bench that cannot report overload, take the brightest read again at half the field.

    This leaves the drives as they were for that read.
    """
    bright = recorder.brightest
    if bright is None:
        return
    if np.isfinite(bright.drives).all():
        recorder.set_drives(bright.drives)
    recorder.set_dropped(bright.dropped)
    recorder.set_input(bright.field / 2)
    full = as_amplitudes(bright.values.real if recorder.power_bench else bright.values)
    # One meter behind a switch may have read only one output.
    was_read = np.isfinite(full)
    full = np.where(was_read, full, 0.0)
    half = as_amplitudes(recorder.read_outputs()) * was_read
    tolerance = _FIELD_BEND * full.max() + _FIELD_NOISES * noise
    # A one-port source may be a switch, which takes no notice of the amplitude.
    if not recorder.vector_source and np.abs(half - full).max() < tolerance:
        return
    port = int(np.argmax(full))
    if 2 * half[port] - full[port] > tolerance:
        evidence = (
            f"output {port} has an amplitude of {full[port]:.3g} at full field and {half[port]:.3g} at half"
        )
        raise SaturationError(_SATURATED.format("receiver", evidence))
