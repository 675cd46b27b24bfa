"""Which port phases a chip lacks the heaters to set."""

import numpy as np

from photonctl.core.arrays import Indices
from photonctl.core.mesh.circuit import Circuit
from photonctl.core.mesh.metrics import FreePhases
from photonctl.core.mesh.mzi_mesh import Mesh


def mesh_free_phases(mesh: Mesh, heater_slots: Indices) -> FreePhases:
    absent = np.ones(mesh.slots, dtype=np.bool_)
    absent[heater_slots] = False
    phi = absent[mesh.phi_slots]
    screen = absent[mesh.screen_slots]
    # One missing screen heater costs only the global phase.
    screen &= screen.sum() > 1
    # A missing phi, or a gap in a screen that is inside the mesh, ties many ports together.
    inner = mesh.family.has_diagonal and screen.any()
    inputs = (screen & ~mesh.input_phase.any()) | (phi & mesh.input_phase).any() | inner
    outputs = (screen & mesh.input_phase.all()) | (phi & ~mesh.input_phase).any() | inner
    return FreePhases(inputs, outputs)


def circuit_free_phases(circuit: Circuit, heater_segments: Indices) -> FreePhases:
    """Ports that are joined by a path with no heater on it can only turn together."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    bare = np.setdiff1d(np.arange(circuit.segments), heater_segments)
    ends = (circuit.segment_start[bare], circuit.segment_end[bare])
    count, group = connected_components(
        coo_array((np.ones(len(bare)), ends), shape=(circuit.nodes,) * 2), directed=False
    )
    inputs_in = np.bincount(group[circuit.input_nodes], minlength=count)
    outputs_in = np.bincount(group[circuit.output_nodes], minlength=count)
    inputs = bool((inputs_in > 1).any())
    outputs = bool((outputs_in > 1).any())
    # One input that is tied to an output costs only the global phase.
    several_tied = np.count_nonzero(inputs_in * outputs_in) > 1
    return FreePhases.of_sides(circuit.ports, inputs, outputs or bool(several_tied and not inputs))
