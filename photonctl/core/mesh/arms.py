"""The arms of a circuit's MZIs."""

import numpy as np

from photonctl.core.arrays import Indices
from photonctl.core.mesh.circuit import Circuit


def closing_couplers(circuit: Circuit) -> Indices:
    """The couplers j whose two inputs both leave one coupler. The segments 2j and 2j + 1 are then *arms*."""
    return np.flatnonzero(circuit.closes_arms)


def arm_cells(circuit: Circuit) -> Indices:
    """For each segment, the cell whose arm it is, or -1."""
    closing = closing_couplers(circuit)
    cells = np.full(circuit.segments, -1)
    cells[2 * closing] = cells[2 * closing + 1] = circuit.coupler_cell[closing]
    return cells
