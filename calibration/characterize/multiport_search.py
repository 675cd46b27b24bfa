"""The cold start of a circuit with multiports: many guesses descend side by side, and the best wins.

The relaxed start has no slope here, since incoherent light leaves an even multiport the same whatever came
in. So the light stays coherent, each multiport is a free unitary B, and each segment has the phase
offset + slope · q, with the heat q less its mean. Adam lowers Σ (|u|² − P)² over a few random reads at a
time. On four layers of 4×4, about one guess in five finds the chip.

A gradient by a complex number is that by its real part plus i times that by its imaginary part.

See "Multiport couplers" in docs/theory.md.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from photonctl.calibration.characterize.adam import Adam
from photonctl.calibration.characterize.levels import levels_of
from photonctl.calibration.characterize.survey import Survey
from photonctl.core.arrays import Complexes, Indices, Reals, SingleComplexes, Singles
from photonctl.core.chip.description import Chip
from photonctl.core.mesh.circuit import Circuit
from photonctl.core.mesh.multiport import splitter

_SLOPES = (1.0, 1.0, 1.0, 1.0, 0.75, 1.3, 0.5, 1.8)
"""Over the nominal, for the guesses in turn. Descent finds the true one from within about a quarter of it."""
_GUESSES = 48
_STEPS = 500
_READS_A_STEP = 48
_RATE = 0.12
"""About how far an entry of a 4×4 moves in a step. So much jitter shakes a guess out of shallow minima."""
_SLOPE_RATE = 0.04
_GAIN_RATE = 0.03
"""As parts of the rate."""
_SLOWING = 3.0
_STANDSTILL = 1.02
"""The rate is full for two thirds of the steps, and then falls towards zero at this part of them."""
_MOST_TRIES = 4
_FOUND_MISS = 0.2
"""A right guess misses by about 0.1, for crosstalk and loss. False minima lie above 0.3."""
_JUDGING_READS = 600
"""These rank the guesses at the end."""


class Guesses(NamedTuple):
    """Or the gradient by them. The first axis of each array is the guess."""

    offset_rad: NDArray[Any]
    """Of each segment."""
    own_slope: NDArray[Any]
    common_slope: NDArray[Any]
    input_log_gain: NDArray[Any]
    output_log_gain: NDArray[Any]
    blocks: list[NDArray[Any]]
    """Of each multiport."""


class Found(NamedTuple):
    miss: float
    """‖predicted − measured‖ / ‖measured‖ of the levelled powers."""
    matrices: list[Complexes]
    phases_rad: Reals
    """Of each segment, at the mean heat."""
    slope: Reals
    """Of each heater, over the nominal."""
    input_log_gain: Reals
    output_log_gain: Reals


class _Joint(NamedTuple):
    rails: Indices
    rows: slice
    """Of the segments that enter it."""
    matrix: SingleComplexes | int
    """A coupler's, or the number of a multiport."""


class MultiportSearch:
    def __init__(self, chip: Chip, survey: Survey, random: np.random.Generator) -> None:
        self._circuit = circuit = chip.geometry
        self._random = random
        self._segments, self._joints = _joints_of(circuit)
        self._own = np.equal.outer(self._segments, chip.heater_segments).astype(np.float32)
        heat = chip.nominal_law().phase_rad(survey.drives)
        self._heat = (heat - heat.mean(axis=0))[np.nonzero(survey.taken)[0]].T.astype(np.float32)
        """[heater, read], as are the ports below."""
        self._levels = levels = levels_of(survey, self._incoherent_powers())
        launch = survey.launch[survey.taken] * np.sqrt(levels.inputs)
        total = (launch**2).sum(axis=1, keepdims=True)
        self._launch = (launch / np.sqrt(total)).T.astype(np.float32)
        self._powers = (survey.powers[survey.taken] / (levels.outputs * total)).T.astype(np.float32)
        self._seen = survey.seen.astype(np.float32)[:, None]

    def best(self, attempt: int, checkpoint: Callable[[], None]) -> Found:
        """Each later `attempt` takes longer."""
        tries = []
        for number in range(_MOST_TRIES):
            guesses = self._start(with_dead_heater=number % 2 == 1)
            tries.append(self._descend(guesses, _STEPS * (1 + attempt), checkpoint))
            if tries[-1].miss < _FOUND_MISS:
                break
        return min(tries, key=lambda found: found.miss)

    def _descend(self, guesses: Guesses, steps: int, checkpoint: Callable[[], None]) -> Found:
        adam = Adam()
        for step in range(steps):
            checkpoint()
            reads = self._random.integers(self._heat.shape[1], size=_READS_A_STEP)
            *gradient, by_blocks = self._misses(guesses, reads)[1]
            moves = adam.directions([*gradient, *by_blocks])
            rate = _RATE * min(1.0, _SLOWING * (_STANDSTILL - (step + 1) / steps))
            guesses = self._moved_by(guesses, [-np.float32(rate) * move for move in moves])
        reads = self._random.permutation(self._heat.shape[1])[:_JUDGING_READS]
        parts = np.array_split(reads, -(-len(reads) // _READS_A_STEP))
        squares = np.sum([self._misses(guesses, part)[0] for part in parts], axis=0)
        misses = np.sqrt(np.nan_to_num(squares, nan=np.inf)) / np.linalg.norm(self._powers[:, reads])
        return self._found(guesses, int(np.argmin(misses)), float(misses.min()))

    def _incoherent_powers(self) -> Reals:
        """[input, output], if each multiport is even."""
        powers = np.eye(self._circuit.ports)[self._circuit.input_rail]
        for rails, _, matrix in self._joints:
            even = np.full((len(rails),) * 2, 1 / len(rails))
            powers[:, rails] = powers[:, rails] @ (even if isinstance(matrix, int) else np.abs(matrix) ** 2)
        return powers

    def _start(self, with_dead_heater: bool) -> Guesses:
        """A slope seldom falls to zero by itself, so each guess may try one heater as dead."""
        random = self._random
        circuit = self._circuit
        blocks = []
        for multiport in circuit.multiports:
            size = len(multiport.waveguides)
            drawn = random.standard_normal((_GUESSES, size, 2 * size), dtype=np.float32).view(np.complex64)
            left, _, right = np.linalg.svd(drawn)
            blocks.append(left @ right)
        gains = np.zeros((_GUESSES, circuit.ports), dtype=np.float32)
        common_slope = np.resize(1.0 if with_dead_heater else _SLOPES, (_GUESSES, 1)).astype(np.float32)
        own_slope = np.zeros((_GUESSES, len(self._heat)), dtype=np.float32)
        dead = np.resize(random.permutation(len(self._heat)), _GUESSES)
        own_slope[np.arange(_GUESSES), dead] = -1.0 * with_dead_heater
        return Guesses(
            offset_rad=2 * np.pi * random.random((_GUESSES, len(self._own)), dtype=np.float32),
            own_slope=own_slope,
            common_slope=common_slope,
            input_log_gain=gains,
            output_log_gain=gains,
            blocks=blocks,
        )

    def _misses(self, guesses: Guesses, reads: Indices) -> tuple[Singles, Guesses]:
        """Each guess's squared miss of these reads, and a multiple of its gradient."""
        circuit = self._circuit
        heat = self._heat[:, reads]
        slope = guesses.common_slope + guesses.own_slope
        phase_rad = guesses.offset_rad[..., None] + self._own @ (slope[..., None] * heat)
        factors = np.empty(phase_rad.shape, dtype=np.complex64)
        factors.real = np.cos(phase_rad)
        factors.imag = np.sin(phase_rad)
        launch = np.exp(guesses.input_log_gain)[..., None] * self._launch[:, reads]
        field = launch[:, np.argsort(circuit.input_rail)].astype(np.complex64)
        tape = []
        for rails, rows, matrix in self._joints:
            block = guesses.blocks[matrix] if isinstance(matrix, int) else matrix
            entering = factors[:, rows] * field[:, rails]
            field[:, rails] = block @ entering
            tape.append((block, entering))
        gain = np.exp(2 * guesses.output_log_gain)[..., None] * self._seen
        predicted = gain * (field.real**2 + field.imag**2)
        missed = predicted - self._powers[:, reads]

        adjoint = missed * gain * field
        by_phase = np.empty_like(phase_rad)
        by_blocks: list[SingleComplexes] = []
        for (rails, rows, matrix), (block, entering) in zip(self._joints[::-1], tape[::-1], strict=True):
            by_entering = block.conj().mT @ adjoint[:, rails]
            if isinstance(matrix, int):
                # Only the part of the gradient G that keeps B unitary: B (B† G − G† B).
                inner = by_entering @ entering.conj().mT
                by_blocks.insert(0, block @ (inner - inner.conj().mT))
            by_phase[:, rows] = (by_entering * entering.conj()).imag
            adjoint[:, rails] = by_entering * factors[:, rows].conj()
        by_slope = np.vecdot(self._own.T @ by_phase, heat)
        by_inputs = np.vecdot(launch, adjoint[:, circuit.input_rail].real)
        by_outputs = np.vecdot(missed, predicted)
        by_common = by_slope.sum(axis=1, keepdims=True)
        gradient = Guesses(by_phase.sum(axis=-1), by_slope, by_common, by_inputs, by_outputs, by_blocks)
        return (missed**2).sum(axis=(1, 2)), gradient

    def _moved_by(self, guesses: Guesses, steps: list[Any]) -> Guesses:
        offset_rad, own_slope, common_slope, inputs, outputs, *changes = steps
        blocks = []
        for block, change in zip(guesses.blocks, changes, strict=True):
            near = block + change * (4 / block.shape[-1])
            # One Newton step towards the nearest unitary.
            blocks.append(1.5 * near - 0.5 * near @ (near.conj().mT @ near))
        return Guesses(
            guesses.offset_rad + offset_rad,
            guesses.own_slope + _SLOPE_RATE * own_slope,
            guesses.common_slope + _SLOPE_RATE * common_slope,
            guesses.input_log_gain + _GAIN_RATE * inputs,
            guesses.output_log_gain + _GAIN_RATE * outputs,
            blocks,
        )

    def _found(self, guesses: Guesses, best: int, miss: float) -> Found:
        phases_rad = np.zeros(self._circuit.segments)
        phases_rad[self._segments] = guesses.offset_rad[best]
        return Found(
            miss,
            [block[best].astype(np.complex128) for block in guesses.blocks],
            phases_rad,
            (guesses.common_slope[best] + guesses.own_slope[best]).astype(np.float64),
            guesses.input_log_gain[best] + 0.5 * np.log(self._levels.inputs),
            guesses.output_log_gain[best] + 0.5 * np.log(self._levels.outputs),
        )


def _joints_of(circuit: Circuit) -> tuple[Indices, list[_Joint]]:
    """The segments that enter a coupler or a multiport, and those parts, both in the order of the light."""
    multiport_at = {inside.couplers[0]: number for number, inside in enumerate(circuit.insides)}
    segments: list[int] = []
    joints = []
    matrix: SingleComplexes | int
    for j, angle_rad in enumerate(circuit.coupler_angle_rad):
        if j in multiport_at:
            matrix = multiport_at[j]
            entering = circuit.insides[matrix].inputs.tolist()
        elif not circuit.is_inner[j]:
            matrix = splitter(angle_rad).astype(np.complex64)
            entering = [2 * j, 2 * j + 1]
        else:
            continue
        rows = slice(len(segments), len(segments) + len(entering))
        joints.append(_Joint(circuit.coupler_rails.ravel()[entering], rows, matrix))
        segments += entering
    return np.array(segments), joints
