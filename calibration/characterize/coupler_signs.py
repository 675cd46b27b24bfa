"""The cold start on cells of three or more couplers.

Half a turn on one arm, before and after a coupler, makes S into S†. In the middle of a cell, S·θ·S·φ·S, that
leaves the powers as they were and changes the phases, so each such cell has a false minimum with both offsets
off by π. A cell that is caught in it passes on nothing that its neighbours could learn from.

So the middle coupler starts as an even mixture of S and S†, which holds just what both have in common. The
outputs are linear in its sign, which has a slope once the phases around the cell are known. That gets about
nine cells in ten right. Among so many good neighbours the rest are found by trying each one's flips,
and by mixing again those that stay weak.
"""

import itertools
from collections.abc import Callable, Iterator

import numpy as np

from photonctl.calibration.characterize.relaxed_mesh import RelaxedMesh, middle_couplers
from photonctl.core.arrays import Flags, Indices, Singles
from photonctl.core.mesh.circuit import Circuit

_WEAK = 0.7
"""The beliefs of a cell that is right end above 0.9."""


class CouplerSigns:
    """Flips are a factor for each segment, 1 or −1."""

    def __init__(self, circuit: Circuit, mesh: RelaxedMesh) -> None:
        self._circuit = circuit
        self._mesh = mesh
        self.middle = np.flatnonzero(middle_couplers(circuit))

    def mix(self, cells: Indices) -> None:
        self._mesh.signs[self.middle[np.isin(self._circuit.coupler_cell[self.middle], cells)]] = 0

    def segments_of(self, cells: Indices) -> tuple[Flags, Flags]:
        """Those between the couplers of these cells, and those that lead into or out of them."""
        circuit = self._circuit
        cell_of_node = np.append(circuit.coupler_cell, np.full(2 * circuit.ports, -1))
        start = cell_of_node[circuit.segment_start]
        end = cell_of_node[circuit.segment_end]
        touching = np.isin(start, cells) | np.isin(end, cells)
        return touching & (start == end), touching & (start != end)

    def weak_cells(self, sizes: Singles) -> Indices:
        """A cell with the wrong sign does least harm by blurring its light, so its beliefs shrink."""
        cell_of = self._circuit.coupler_cell
        inside, _ = self.segments_of(cell_of[self.middle])
        return np.unique(cell_of[np.flatnonzero(inside & (sizes < _WEAK)) // 2])

    def take_gradient(self) -> Singles:
        """The sum since the last call."""
        gradient = self._mesh.by_signs[self.middle]
        self._mesh.by_signs[:] = 0
        return gradient

    def step(self, change: Singles) -> None:
        signs = self._mesh.signs
        signs[self.middle] = np.clip(signs[self.middle] + change, -1, 1)

    def decide(self) -> Singles:
        """Make every coupler S again, and give the flips that make up for it."""
        flips = np.ones(self._circuit.segments, dtype=np.float32)
        for j in np.flatnonzero(self._mesh.signs < 0).tolist():
            flips[self._around(j)] *= -1
        self._mesh.signs[:] = 1
        return flips

    def best_flips(self, cost: Callable[[Singles], float]) -> Singles:
        """One greedy sweep over the middle couplers."""
        flips = np.ones(self._circuit.segments, dtype=np.float32)
        least = cost(flips)
        for j in self.middle.tolist():
            before = flips
            for segments in self._moves(j):
                trial = before.copy()
                trial[segments] *= -1
                if (tried := cost(trial)) < least:
                    least = tried
                    flips = trial
        return flips

    def _moves(self, j: int) -> Iterator[list[int]]:
        """The coupler's flip, with each set of its cell's legs, which may have adapted to the wrong sign."""
        circuit = self._circuit
        cell = circuit.coupler_cell[j]
        # The fourth leg is the same as the other three together.
        legs = [2 * circuit.cell_first_coupler[cell], *self._leaving(circuit.cell_last_coupler[cell])]
        for count in range(len(legs) + 1):
            for chosen in itertools.combinations(legs, count):
                yield [*self._around(j), *chosen]

    def _around(self, j: int) -> list[int]:
        """The segments before and after a middle coupler, on its first rail."""
        rails = self._circuit.coupler_rails
        leaving = self._leaving(j)
        return [2 * j, int(leaving[rails.ravel()[leaving] == rails[j, 0]][0])]

    def _leaving(self, j: int) -> Indices:
        return np.flatnonzero(self._circuit.segment_start == j)
