"""How steady the light is: its noise, and the phases that an IQ receiver needs to hold."""

import math

import numpy as np

from photonctl.calibration.measuring.powers import as_amplitudes
from photonctl.calibration.measuring.recorder import Recorder
from photonctl.checkup.findings import Checkup
from photonctl.core.arrays import Complexes, Readouts, Reals

_MOST_DRIFT_RAD = 0.01
_WANDERING = 3.0
"""The outputs' variance in phase over that in amplitude, above which it is not noise. Noise gives about 1."""
_LEAST_WANDER_RAD = 0.003
"""Less than this over all the reads does no harm."""
_MOST_RETURN_RAD = 0.05
_RETURN_MARGIN = 5.0
"""Over the drift and the noise that the reads in a row showed."""
_WITHOUT_PHASES = (
    "`program` works without these phases, and leaves them out of its error; `calibrate` needs them"
)


def noise_of(steady: Readouts) -> float:
    """`Light.noise`, from reads in a row: [read, output]."""
    outputs = steady.shape[1]
    if not np.iscomplexobj(steady):
        return math.sqrt(float(as_amplitudes(steady).var(axis=0, ddof=1).mean()))
    along, across = _variances(steady)
    if _wander_rad(steady):
        return math.sqrt(along / outputs)
    # Taking the common phase out uses up one of each read's 2N numbers.
    return math.sqrt((along + across) / (2 * outputs - 1))


def check_phases(
    recorder: Recorder, steady: Complexes, matrix: Complexes, noise: float, read_s: float, checkup: Checkup
) -> None:
    """`steady` are reads in a row of the first input, and `matrix` was read after them."""
    phase_rad = _common_phase_rad(steady)
    # The reads of one MZI, or of one matrix, must share a phase.
    apart = min(max(recorder.ports, 4), len(steady) // 2)
    noise_rad = math.sqrt(2) * noise / float(np.linalg.norm(steady[0]))
    moved = float(np.mean((phase_rad[apart:] - phase_rad[:-apart]) ** 2))
    drift_rad = math.sqrt(max(moved - noise_rad**2, 0.0))
    text = f"the common phase moves {drift_rad:.2g} rad rms in {apart} reads ({apart * read_s:.2g} s)"
    if drift_rad > max(_MOST_DRIFT_RAD, 2 * noise_rad):
        advice = (
            "wire a receiver.reference channel, or shield the fibres from draughts and match their lengths"
        )
        checkup.add("warning", "phase", text, advice)
    else:
        checkup.add("ok", "phase", text)
    if wander_rad := _wander_rad(steady):
        text = f"the outputs' phases wander apart, by {wander_rad:.2g} rad rms in {len(steady)} reads"
        checkup.add("warning", "phase", text, _WITHOUT_PHASES)
    jump_rad = _return_rad(recorder, matrix)
    if jump_rad > max(_MOST_RETURN_RAD, _RETURN_MARGIN * math.hypot(drift_rad, noise_rad)):
        text = f"an input's phase is {jump_rad:.2g} rad off when the switch comes back to it"
        checkup.add("warning", "phase", text, _WITHOUT_PHASES)
        drift_rad = math.pi
    checkup.figures["phase_drift_rad"] = max(drift_rad, wander_rad)


def _return_rad(recorder: Recorder, matrix: Complexes) -> float:
    if recorder.moves.manual_input:
        return 0.0
    first = recorder.inputs[0]
    recorder.light_port(first)
    return abs(float(np.angle(np.vdot(matrix[:, first], recorder.read_outputs()))))


def _common_phase_rad(steady: Complexes) -> Reals:
    return np.asarray(np.unwrap(np.angle(steady @ steady[0].conj())))


def _variances(steady: Complexes) -> tuple[float, float]:
    """Along each output's mean field and across it, summed over the outputs, less the common phase."""
    aligned = steady * np.exp(-1j * _common_phase_rad(steady))[:, None]
    turned = aligned * np.exp(-1j * np.angle(aligned.mean(axis=0)))
    return float(turned.real.var(axis=0, ddof=1).sum()), float(turned.imag.var(axis=0, ddof=1).sum())


def _wander_rad(steady: Complexes) -> float:
    """Zero if noise explains it."""
    along, across = _variances(steady)
    if across <= _WANDERING * along:
        return 0.0
    wander_rad = math.sqrt(across) / float(np.linalg.norm(steady, axis=1).mean())
    return wander_rad if wander_rad > _LEAST_WANDER_RAD else 0.0
