"""Thermal crosstalk: a kernel of free shape onto every stretch, and a term for each near pair.

See "The forward model" in docs/theory.md.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from photonctl.core.arrays import Indices, Reals, Singles
from photonctl.core.compiled import compiled
from photonctl.core.mesh.circuit import Circuit

BARE = 0
HEATED = 1


class Distances:
    """How far each stretch is from each heater. A *kernel* is a table indexed [kind, |Δx|, |Δy|].

    A stretch that is a heater's place is of a kind of its own, since its metal takes up heat differently.
    """

    def __init__(self, circuit: Circuit, heater_slots: Indices) -> None:
        kind = np.full((circuit.width, circuit.ports), BARE)
        kind[circuit.slot_x, circuit.slot_y] = HEATED
        steps = circuit.stretch_steps
        self.stretches: Indices = np.column_stack(
            [kind.ravel(), steps.reshape(-1, 2), circuit.stretch_segment.ravel()]
        )
        """Rows of (kind, x, y, segment)."""
        self.heaters: Indices = steps[circuit.slot_x[heater_slots], circuit.slot_y[heater_slots]].T.copy()
        """[axis, heater]"""
        self.own = (circuit.slot_segment[heater_slots], np.arange(len(heater_slots)))
        """Where each heater's own phase would stand in a matrix."""
        self.kernel_shape = (2, int(steps[..., 0].max()) + 1, int(steps[..., 1].max()) + 1)
        self.matrix_shape = (circuit.segments, len(heater_slots))

    def matrix(self, kernel: Reals) -> Singles:
        """[segment, heater]: the kernel, summed over each segment's stretches. A heater's own has none."""
        matrix = np.zeros(self.matrix_shape, dtype=np.float32)
        _spread(self.stretches, self.heaters, kernel.astype(np.float32), matrix)
        matrix[self.own] = 0
        return matrix

    def transposed(self, matrix: Singles) -> Reals:
        """The adjoint of `matrix`, for one that holds nothing at the heaters' own segments."""
        kernel = np.zeros(self.kernel_shape)
        _gather(self.stretches, self.heaters, matrix, kernel)
        return kernel


@dataclass(frozen=True, eq=False)
class Crosstalk:
    """From each heater's heat to the phase of each segment."""

    distances: Distances
    kernel: Reals
    kernel_scale: Reals
    """For each heater. The kernel follows its power, and its heat is the phase that it makes itself."""
    pairs: csr_array
    """[segment, heater]: what a pair has beyond the kernel."""

    @cached_property
    def matrix(self) -> Singles:
        matrix = self.distances.matrix(self.kernel)
        matrix *= self.kernel_scale.astype(np.float32)
        pairs = self.pairs.tocoo()
        np.add.at(matrix, pairs.coords, pairs.data)
        return matrix


@compiled
def _spread(stretches: Indices, heaters: Indices, kernel: Singles, matrix: Singles) -> None:
    """W[s, h] += κ[kind, |Δx|, |Δy|], for each stretch of s. Unsigned indices need no check of their sign."""
    for kind, x, y, segment in stretches:
        for heater in range(matrix.shape[1]):
            across = np.uint64(abs(x - heaters[0, heater]))
            down = np.uint64(abs(y - heaters[1, heater]))
            matrix[np.uint64(segment), heater] += kernel[np.uint64(kind), across, down]


@compiled
def _gather(stretches: Indices, heaters: Indices, matrix: Singles, kernel: Reals) -> None:
    """The adjoint of `_spread`: κ[kind, |Δx|, |Δy|] += W[s, h], for each stretch of s."""
    for kind, x, y, segment in stretches:
        for heater in range(matrix.shape[1]):
            across = np.uint64(abs(x - heaters[0, heater]))
            down = np.uint64(abs(y - heaters[1, heater]))
            kernel[np.uint64(kind), across, down] += matrix[np.uint64(segment), heater]
