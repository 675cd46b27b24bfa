"""Moving phases and losses about a mesh without changing what it does."""

from dataclasses import replace

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from photonctl.calibration.model.chip_model import ChipModel
from photonctl.core.arrays import Flags, Indices, Reals
from photonctl.core.mesh.geometry import Mesh
from photonctl.core.mesh.metrics import FreePhases


def regauge(mesh: Mesh, free: FreePhases, phases_rad: Reals, stuck: Flags, stuck_at_rad: Reals) -> Reals:
    """Set the stuck slots, and shift other phases so that only the ports' phases change, where that can be.

    A phase common to an MZI's two inputs may stand on its two outputs instead. So each MZI gets a shift,
    and each segment with no heater that works ties together the shifts at its two ends.
    """
    nodes = mesh.cells + 2 * mesh.ports
    start, end = _segment_ends(mesh)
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


def with_even_losses(model: ChipModel) -> ChipModel:
    """Of the models that predict the same, the one whose MZIs are most alike in loss.

    The outputs cannot tell an MZI that faces two ports from those ports, nor place the loss of a column
    that all the light passes: a gain can move from one side of a set of joined segments to the other.
    """
    mesh, cells = model.mesh, np.arange(model.mesh.cells)
    start, end = _segment_ends(mesh)
    between, nodes = start != end, mesh.cells + 2 * mesh.ports
    # Node k is the input side of MZI or port k, and node `nodes + k` is its output side.
    joins = coo_array(
        (np.ones(between.sum()), (nodes + start[between], end[between])), shape=(2 * nodes,) * 2
    )
    count, group = connected_components(joins, directed=False)
    effect = np.zeros((mesh.cells, count + 1))
    effect[cells, group[nodes + cells]] += 1
    effect[cells, group[cells]] -= 1
    effect[:, -1] = -1  # the typical loss
    shift = np.linalg.lstsq(effect, np.median(model.cell_log_gain) - model.cell_log_gain)[0][:-1]
    outputs, inputs = mesh.cells + np.arange(2 * mesh.ports).reshape(2, -1)
    return replace(
        model,
        cell_log_gain=model.cell_log_gain + effect[:, :-1] @ shift,
        input_log_gain=model.input_log_gain + shift[group[nodes + inputs]],
        output_log_gain=model.output_log_gain - shift[group[outputs]],
    )


def _segment_ends(mesh: Mesh) -> tuple[Indices, Indices]:
    """Where each segment starts and ends: the MZIs count first, then the outputs, then the inputs."""
    end = np.concatenate([np.repeat(np.arange(mesh.cells), 4), mesh.cells + np.arange(mesh.ports)])
    start, last = end.copy(), mesh.cells + mesh.ports + np.arange(mesh.ports)
    for cell, w in enumerate(mesh.waveguide.tolist()):
        start[4 * cell : 4 * cell + 2] = last[w : w + 2]
        last[w : w + 2] = cell
    start[mesh.output_segment] = last
    return start, end
