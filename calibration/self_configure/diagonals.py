"""The falling diagonals of a triangle, each of which splits the light of one waveguide.

The left triangle of `clements-diagonal` is the right one run backwards, so one description serves both:
light enters a diagonal at one end, each MZI's bar path leaves the diagonal, and its cross path carries phi
and leads to the next MZI.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from photonctl.core.mesh.mzi_mesh import Mesh


@dataclass(frozen=True)
class Diagonal:
    entry: int
    """The waveguide, at the screen."""
    cells: tuple[int, ...]
    """From the entry to the far end."""
    theta_slots: tuple[int, ...]
    phase_slots: tuple[int, ...]
    """The phase shifter before each MZI, and last the phi of the far one."""
    backwards: bool

    def knobs(self, position: int) -> tuple[int, int]:
        """The slots of theta and phi of the MZI at that position."""
        return self.theta_slots[position], self.phase_slots[position + 1]


@cache
def triangle_diagonals(mesh: Mesh, backwards: bool) -> tuple[Diagonal, ...]:
    """Of the input-phase MZIs if `backwards`, else of the output-phase ones, in the order to set them."""
    cells_by_diagonal: dict[int, list[int]] = {}
    for cell in np.flatnonzero(mesh.input_phase == backwards).tolist():
        cells_by_diagonal.setdefault(int(mesh.column[cell] - mesh.waveguide[cell]), []).append(cell)
    diagonals = []
    for cells in cells_by_diagonal.values():
        if backwards:
            cells.reverse()
        entry = int(mesh.waveguide[cells[0]]) + backwards
        slots = (int(mesh.screen_slots[entry]), *mesh.phi_slots[cells].tolist())
        diagonals.append(
            Diagonal(entry, tuple(cells), tuple(mesh.theta_slots[cells].tolist()), slots, backwards)
        )
    return tuple(sorted(diagonals, key=lambda diagonal: diagonal.entry, reverse=backwards))


def outermost_ports(mesh: Mesh, diagonal: Diagonal) -> list[int]:
    """For each path that leaves the diagonal, the port that it reaches and no later path does."""
    exits = [(cell, int(diagonal.backwards)) for cell in diagonal.cells]
    exits.append((diagonal.cells[-1], int(not diagonal.backwards)))
    ports = []
    for cell, side in exits:
        column = int(mesh.column[cell])
        port = int(mesh.waveguide[cell]) + side
        if diagonal.backwards:
            for earlier in range(column - 1, -1, -1):
                port += int(mesh.cell_at[earlier, port] >= 0)
        else:
            for later in range(column + 1, mesh.columns):
                port -= int(port > 0 and mesh.cell_at[later, port - 1] >= 0)
        ports.append(port)
    return ports
