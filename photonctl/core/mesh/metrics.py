"""How far a matrix is from its target."""

from dataclasses import dataclass

import numpy as np

from photonctl.core.arrays import Complexes, Flags, Indices, Reals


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


def port_levels(matrix: Complexes) -> tuple[Reals, Reals]:
    """Factors for the outputs and for the inputs that make |matrix|² doubly stochastic."""
    power = np.abs(matrix) ** 2
    power += 1e-24 * power.max() + 1e-300
    rows = np.ones(len(power))
    # Near a permutation the iteration crawls, but then what is left to level hardly changes the matrix.
    for _ in range(200):
        columns = 1 / (rows @ power)
        previous, rows = rows, 1 / (power @ columns)
        if np.abs(rows / previous - 1).max() < 1e-12:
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
    for _ in range(200 if free.sides else 1):
        previous = rows
        columns = _unit_factors(rows.conj() @ overlap, free.inputs)
        rows = _unit_factors(overlap @ columns.conj(), free.outputs)
        if np.abs(rows - previous).max() < 1e-13:
            break
    return rows, columns


def _unit_factors(overlap: Complexes, free: Flags) -> Complexes:
    return np.exp(1j * np.angle(np.where(free, overlap, overlap[~free].sum())))


def levelled(
    matrix: Complexes, target: Complexes, free: FreePhases | None = None, inputs: Indices | None = None
) -> Complexes:
    """The matrix with all that a mesh cannot set removed, to compare with the target entry by entry.

    For a target that gives only some columns, `inputs` says which. The gains come from the whole matrix.
    """
    rows, columns = port_levels(matrix)
    chosen = np.arange(target.shape[1]) if inputs is None else inputs
    level = (rows[:, None] * matrix * columns)[:, chosen]
    free = free or FreePhases.of_sides(len(matrix))
    row_phase, column_phase = aligning_phases(level, target, FreePhases(free.inputs[chosen], free.outputs))
    return np.asarray(row_phase[:, None] * level * column_phase)


def compare(
    matrix: Complexes, target: Complexes, free: FreePhases | None = None, inputs: Indices | None = None
) -> Metrics:
    """The metrics of an N×N matrix against a target."""
    count = target.shape[1]
    level = levelled(matrix, target, free, inputs)
    chosen = matrix[:, np.arange(count) if inputs is None else inputs]
    transmission = max(float(np.vdot(chosen, chosen).real) / count, 1e-300)
    scaled = chosen * np.exp(1j * np.angle(np.vdot(chosen, target))) / np.sqrt(transmission)
    return Metrics(
        error=float(np.linalg.norm(level - target) / np.sqrt(count)),
        error_raw=float(np.linalg.norm(scaled - target) / np.sqrt(count)),
        fidelity=float(abs(np.vdot(target, level)) / count),
        amplitude_fidelity=float(np.abs(target * level).sum() / count),
        insertion_loss_db=float(-10 * np.log10(transmission)),
    )
