"""The falling diagonals of a triangle, each of which splits the light of one waveguide.

The left triangle of `clements-diagonal` is the right one run backwards, so one description serves both:
light enters a chain at one end, each MZI's bar path leaves the chain, and its cross path carries phi
and leads to the next MZI.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from photonctl.core.geometry import Mesh


@dataclass(frozen=True)
class Chain:
    entry: int
    """The waveguide, at the screen."""
    cells: tuple[int, ...]
    """From the entry to the far end."""
    phase_slots: tuple[int, ...]
    """The phase shifter before each MZI, and last the phi of the far one."""
    backwards: bool


@cache
def triangle_chains(mesh: Mesh, backwards: bool) -> tuple[Chain, ...]:
    """Of the input-phase MZIs if `backwards`, else of the output-phase ones, in the order to set them."""
    diagonals: dict[int, list[int]] = {}
    for cell in np.flatnonzero(mesh.input_phase == backwards).tolist():
        diagonals.setdefault(int(mesh.column[cell] - mesh.waveguide[cell]), []).append(cell)
    chains = []
    for cells in diagonals.values():
        if backwards:
            cells.reverse()
        entry = int(mesh.waveguide[cells[0]]) + backwards
        slots = (int(mesh.screen_slots[entry]), *(2 * cell + 1 for cell in cells))
        chains.append(Chain(entry, tuple(cells), slots, backwards))
    return tuple(sorted(chains, key=lambda chain: chain.entry, reverse=backwards))


def outermost_ports(mesh: Mesh, chain: Chain) -> list[int]:
    """For each path that leaves the chain, the port that it reaches and no later path does."""
    exits = [(cell, int(chain.backwards)) for cell in chain.cells]
    exits.append((chain.cells[-1], int(not chain.backwards)))
    ports = []
    for cell, side in exits:
        column, port = int(mesh.column[cell]), int(mesh.waveguide[cell]) + side
        if chain.backwards:
            for earlier in range(column - 1, -1, -1):
                port += int(mesh.cell_at[earlier, port] >= 0)
        else:
            for later in range(column + 1, mesh.columns):
                port -= int(port > 0 and mesh.cell_at[later, port - 1] >= 0)
        ports.append(port)
    return ports
