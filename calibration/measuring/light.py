"""Is there light, how noisy is it, and is the receiver linear?"""

import math
from typing import NamedTuple

import numpy as np

from photonctl.calibration.measuring.recorder import Recorder
from photonctl.core.arrays import Complexes
from photonctl.core.errors import NoLightError, SaturationError

_NOISE_GOAL = 0.01
"""Reads are averaged until noise adds about this much to the matrix error."""
_MOST_REPEATS = 32
_NO_LIGHT = "no light: {}. Check that the laser is on, and the fibres and their alignment"
_SATURATED = "the {} is saturated: {}. Lower the source's power or the gain"


class Light(NamedTuple):
    noise: float
    """Rms of one I or Q channel."""
    level: float
    """Typical norm of the outputs with one port lit."""
    repeats: int
    """How many reads to average."""


def repeats_for(relative_noise: float, ports: int) -> int:
    return min(max(math.ceil(ports * (relative_noise / _NOISE_GOAL) ** 2), 1), _MOST_REPEATS)


def measure_light(recorder: Recorder) -> tuple[Light, Complexes]:
    """The light and the matrix at the present drives, in N + 1 reads. Raises `NoLightError`."""
    matrix = recorder.read_matrix()
    noise = float(np.linalg.norm(recorder.read_outputs() - matrix[:, -1])) / math.sqrt(4 * recorder.ports)
    require_light(matrix, noise)
    amplitude = float(np.median(np.linalg.norm(matrix, axis=0)))
    return Light(noise, amplitude, repeats_for(noise / amplitude, recorder.ports)), matrix


def require_light(matrix: Complexes, noise: float) -> None:
    """A mesh is close to unitary at any setting, so every row and column of its matrix holds light."""
    power = np.abs(matrix) ** 2
    dark_power = 5 * 2 * len(matrix) * noise**2
    if np.median(power.sum(axis=0)) <= dark_power:
        raise NoLightError(_NO_LIGHT.format("the receiver sees only its own noise"))
    for side, port_power in (("input", power.sum(axis=0)), ("output", power.sum(axis=1))):
        dark = np.flatnonzero(port_power <= max(dark_power, 1e-5 * port_power.max()))
        if len(dark):
            raise NoLightError(_NO_LIGHT.format(f"nothing passes {side} {', '.join(map(str, dark))}"))
    if np.linalg.norm(matrix - matrix.mean(axis=1, keepdims=True)) ** 2 < 0.05 * power.sum():
        raise NoLightError(_NO_LIGHT.format("the outputs do not change with the input port"))
    # Noisy readings do not agree to the last bit, unless something has clipped them.
    quadratures = np.abs([matrix.real, matrix.imag])
    if noise > 1e-9 * quadratures.max() and np.count_nonzero(quadratures == quadratures.max()) > 2:
        raise SaturationError(_SATURATED.format("receiver", f"several channels read {quadratures.max():.4g}"))


def measure_diagonal_light(recorder: Recorder) -> Light:
    """As `measure_light`, in powers on the diagonal. Takes two reads, and leaves every port dropped."""
    recorder.set_dropped(np.ones(recorder.ports, dtype=np.bool_))
    first, second = recorder.read_diagonal(), recorder.read_diagonal()
    noise, total = float(np.linalg.norm(first - second)) / math.sqrt(2 * recorder.ports), float(first.sum())
    if total <= 5 * noise * math.sqrt(recorder.ports):
        raise NoLightError("no light on the diagonal detectors: check them and the drop switches")
    return Light(noise, total, repeats_for(noise / total, recorder.ports))


def require_detector(recorder: Recorder, waveguide: int, light: Light) -> None:
    """With all the light sent to one detector, check that it sees it and, where need be, is linear."""
    full = float(recorder.read_diagonal()[waveguide])
    if full < max(0.02 * light.level, 3 * light.noise):
        raise NoLightError(f"no light on diagonal detector {waveguide}: check it and its drop switch")
    if not recorder.reports_overload:
        with recorder.detour():
            recorder.set_input(recorder.field / 2)
            quarter = float(recorder.read_diagonal()[waveguide])
        if 4 * quarter - full > 0.05 * full + 25 * light.noise:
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
    full, half = (np.abs(values) for values in (bright.values, recorder.read_outputs()))
    tolerance = 0.04 * full.max() + 12 * noise
    # A one-port source may be a switch, which takes no notice of the amplitude.
    if not recorder.vector_source and np.abs(half - full).max() < tolerance:
        return
    port = int(np.argmax(full))
    if 2 * half[port] - full[port] > tolerance:
        evidence = f"output {port} reads {full[port]:.3g} at full field and {half[port]:.3g} at half"
        raise SaturationError(_SATURATED.format("receiver", evidence))
