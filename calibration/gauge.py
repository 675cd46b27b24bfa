"""Moving phases about a mesh without changing what it does."""

import numpy as np

from photonctl.core.arrays import Flags, Reals
from photonctl.core.geometry import Mesh
from photonctl.core.metrics import FreePhases


def regauge(mesh: Mesh, free: FreePhases, phases_rad: Reals, stuck: Flags, stuck_at_rad: Reals) -> Reals:
    """Set the stuck slots, and shift other phases so that only the ports' phases change, where that can be.

    A phase common to an MZI's two inputs may stand on its two outputs instead. So each MZI gets a shift,
    and each segment with no heater that works ties together the shifts at its two ends.
    """
    nodes = mesh.cells + 2 * mesh.ports
    end = np.concatenate([np.repeat(np.arange(mesh.cells), 4), mesh.cells + np.arange(mesh.ports)])
    start, last = end.copy(), mesh.cells + mesh.ports + np.arange(mesh.ports)
    for cell, w in enumerate(mesh.waveguide.tolist()):
        start[4 * cell : 4 * cell + 2] = last[w : w + 2]
        last[w : w + 2] = cell
    start[mesh.output_segment] = last

    change_rad, tied = np.zeros(mesh.segments), np.ones(mesh.segments, dtype=np.bool_)
    change_rad[mesh.slot_segment[stuck]] = (stuck_at_rad - phases_rad)[stuck]
    tied[mesh.slot_segment[~stuck]] = False
    ties: list[list[tuple[int, float]]] = [[] for _ in range(nodes)]
    for segment in np.flatnonzero(tied & (start != end)).tolist():
        ties[start[segment]].append((end[segment], change_rad[segment]))
        ties[end[segment]].append((start[segment], -change_rad[segment]))
    shift_rad = np.full(nodes, np.nan)
    # Ports whose phase matters come first, so that they keep it.
    fixed_ports = mesh.cells + np.flatnonzero(~np.concatenate([free.outputs, free.inputs]))
    for root in (*fixed_ports.tolist(), *range(nodes)):
        pending = [(root, 0.0)]
        while pending:
            node, value_rad = pending.pop()
            if np.isnan(shift_rad[node]):
                shift_rad[node] = value_rad
                pending += [(other, value_rad + step_rad) for other, step_rad in ties[node]]
    shifted = phases_rad + (shift_rad[end] - shift_rad[start])[mesh.slot_segment]
    return np.where(stuck, stuck_at_rad, shifted)
