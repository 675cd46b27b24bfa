"""How far a matrix is from its target."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from photonctl.core.arrays import Complexes, Flags, Indices, Reals

_LEAST_POWER = 1e-24
"""Of the largest. It is added to every entry, so that a dark row or column has a finite factor."""
_MOST_ROUNDS = 200
"""Of fitting the rows and the columns in turn."""
_LEVELS_SETTLED = 1e-12
_PHASES_SETTLED = 1e-13
"""A round that changes the factors by less is the last. Both are a little above rounding."""


@dataclass(frozen=True, eq=False)
class FreePhases:
    """The ports whose phase a chip cannot set, and which the error therefore leaves out."""

    inputs: Flags
    outputs: Flags

    @classmethod
    def of_sides(cls, ports: int, inputs: bool = False, outputs: bool = False) -> "FreePhases":
        return cls(np.full(ports, inputs), np.full(ports, outputs))

    def __or__(self, other: "FreePhases") -> "FreePhases":
        return FreePhases(self.inputs | other.inputs, self.outputs | other.outputs)

    def but_inputs(self, counted: Sequence[int]) -> "FreePhases":
        return FreePhases(self.inputs & ~np.isin(np.arange(len(self.inputs)), counted), self.outputs)

    @property
    def sides(self) -> list[str]:
        return [side for side, ports in (("input", self.inputs), ("output", self.outputs)) if ports.any()]


@dataclass(frozen=True)
class Metrics:
    error: float
    """‖U − Û‖/√N after one global phase and a positive gain for each port."""
    error_raw: float
    """The same after one complex factor only."""
    fidelity: float
    amplitude_fidelity: float
    insertion_loss_db: float


def widened(metrics: Metrics, hidden_error: float) -> Metrics:
    """With a further error that is independent of theirs, so that the two add in squares."""
    return replace(
        metrics,
        error=math.hypot(metrics.error, hidden_error),
        error_raw=math.hypot(metrics.error_raw, hidden_error),
        # Between unitaries, fidelity = 1 − error² / 2.
        fidelity=max(metrics.fidelity - hidden_error**2 / 2, 0.0),
    )


def port_levels(matrix: Complexes) -> tuple[Reals, Reals]:
    """Factors for the outputs and for the inputs that make |matrix|² doubly stochastic."""
    power = np.abs(matrix) ** 2
    power += _LEAST_POWER * power.max() + 1e-300
    rows = np.ones(len(power))
    # Near a permutation the iteration crawls, but then what is left to level hardly changes the matrix.
    for _ in range(_MOST_ROUNDS):
        columns = 1 / (rows @ power)
        previous = rows
        rows = 1 / (power @ columns)
        if np.abs(rows / previous - 1).max() < _LEVELS_SETTLED:
            break
    return np.sqrt(rows), np.sqrt(columns)


def in_phase_with(matrices: Complexes, references: Complexes) -> Complexes:
    """Each matrix, turned to the global phase of its reference."""
    overlap = (matrices.conj() * references).sum(axis=(-2, -1), keepdims=True)
    return np.asarray(matrices * np.exp(1j * np.angle(overlap)), dtype=np.complex128)


def aligning_phases(matrix: Complexes, target: Complexes, free: FreePhases) -> tuple[Complexes, Complexes]:
    """Unit factors for the outputs and the inputs: the free ports' own, and one shared by the rest."""
    overlap = target * matrix.conj()
    rows, columns = (np.ones(size, dtype=np.complex128) for size in overlap.shape)
    for _ in range(_MOST_ROUNDS if free.sides else 1):
        previous = rows
        columns = _unit_factors(rows.conj() @ overlap, free.inputs)
        rows = _unit_factors(overlap @ columns.conj(), free.outputs)
        if np.abs(rows - previous).max() < _PHASES_SETTLED:
            break
    return rows, columns


def _unit_factors(overlap: Complexes, free: Flags) -> Complexes:
    return np.exp(1j * np.angle(np.where(free, overlap, overlap[~free].sum())))


def levelling_factors(
    matrix: Complexes,
    target: Complexes,
    free: FreePhases | None = None,
    inputs: Indices | None = None,
    outputs: Indices | None = None,
    levels: tuple[Reals, Reals] | None = None,
) -> tuple[Complexes, Complexes]:
    """For each output and each column of the target, the factor that removes what a mesh cannot set.

    For a target that gives only some columns, `inputs` says which. The gains come from the whole matrix.
    If only the rows of `outputs` count, the others get a factor of zero.
    `levels` take the place of those from `port_levels`.
    """
    rows, columns = levels or port_levels(matrix)
    rows = rows * _counted_rows(len(matrix), outputs)
    chosen = np.arange(target.shape[1]) if inputs is None else inputs
    level = rows[:, None] * matrix[:, chosen] * columns[chosen]
    free = free or FreePhases.of_sides(len(matrix))
    row_phase, column_phase = aligning_phases(level, target, FreePhases(free.inputs[chosen], free.outputs))
    return rows * row_phase, columns[chosen] * column_phase


def levelled(
    matrix: Complexes,
    target: Complexes,
    free: FreePhases | None = None,
    inputs: Indices | None = None,
    outputs: Indices | None = None,
    levels: tuple[Reals, Reals] | None = None,
) -> Complexes:
    """The matrix with all that a mesh cannot set removed, to compare with the target entry by entry."""
    rows, columns = levelling_factors(matrix, target, free, inputs, outputs, levels)
    return rows[:, None] * matrix[:, np.arange(len(columns)) if inputs is None else inputs] * columns


def compare(
    matrix: Complexes,
    target: Complexes,
    free: FreePhases | None = None,
    inputs: Indices | None = None,
    outputs: Indices | None = None,
    levels: tuple[Reals, Reals] | None = None,
) -> Metrics:
    """The metrics of an N×N matrix against a target of N rows.

    `outputs` are the rows that hold an embedded matrix. Only they count, and relative to its own norm.
    """
    count = target.shape[1]
    wanted_power = count if outputs is None else _power(target)
    level = levelled(matrix, target, free, inputs, outputs, levels)
    chosen = matrix[:, np.arange(count) if inputs is None else inputs]
    counted = chosen * _counted_rows(len(matrix), outputs)[:, None]
    scaled = (
        counted * np.exp(1j * np.angle(np.vdot(counted, target))) * np.sqrt(wanted_power / _power(counted))
    )
    # A part of the rows may hold more light than was asked for, which must not pass for fidelity.
    full_overlap = count if outputs is None else np.sqrt(wanted_power * _power(level))
    return Metrics(
        error=float(np.linalg.norm(level - target) / np.sqrt(wanted_power)),
        error_raw=float(np.linalg.norm(scaled - target) / np.sqrt(wanted_power)),
        fidelity=float(abs(np.vdot(target, level)) / full_overlap),
        amplitude_fidelity=float(np.abs(target * level).sum() / full_overlap),
        insertion_loss_db=float(-10 * np.log10(_power(chosen) / count)),
    )


def _counted_rows(ports: int, outputs: Indices | None) -> Flags:
    return np.ones(ports, dtype=np.bool_) if outputs is None else np.isin(np.arange(ports), outputs)


def _power(matrix: Complexes) -> float:
    return max(float(np.vdot(matrix, matrix).real), 1e-300)
