"""Which port phases a chip lacks the heaters to set."""

import numpy as np

from photonctl.core.arrays import Complexes, Indices
from photonctl.core.mesh.circuit import Circuit
from photonctl.core.mesh.metrics import FreePhases
from photonctl.core.mesh.mzi_mesh import Mesh

_MOST_HEATERS = 4500
"""Enough for 64 ports. The test of the derivatives takes memory as their square."""
_RIDGE = 1e-11
"""Redundant heaters make their Gram matrix singular."""
_NOTHING_LEFT = 1e-3
"""Of a derivative whose squared norm is 1. On meshes of up to 40 ports, rounding left at most 2e-4, and a
phase that could not be set at least 4e-3."""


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
    """As few sides as possible, and no more than those whose ports are tied together."""
    tied = _tied_ports(circuit, heater_segments)
    if not tied.sides or len(heater_segments) > _MOST_HEATERS:
        return tied
    fewer = [FreePhases.of_sides(circuit.ports)]
    if len(tied.sides) == 2:
        fewer += [
            FreePhases.of_sides(circuit.ports, outputs=True),
            FreePhases.of_sides(circuit.ports, inputs=True),
        ]
    return next((free for free in fewer if _turns_every_port(circuit, heater_segments, free)), tied)


def _turns_every_port(circuit: Circuit, heater_segments: Indices, free: FreePhases) -> bool:
    """Whether, at a typical setting, the derivative by each port's phase is a sum of those by the heaters.

    The free ports and the global phase help. Heaters can do this by way of the splitting ratios, as
    in a cell of three couplers, which no walk along the waveguides shows.
    """
    # Imported late, so that `off` can read a chip's file without the numerical libraries.
    from scipy.linalg import solve

    from photonctl.core.mesh.derivatives import PhaseDerivatives
    from photonctl.core.mesh.propagation import Couplers

    ports = np.concatenate([circuit.output_segment, circuit.input_segment])
    helping = np.concatenate([heater_segments, ports[np.concatenate([free.outputs, free.inputs])]])
    factors = _dense_setting(circuit)
    couplers = Couplers(circuit, np.zeros(len(circuit.couplers)))
    gram = PhaseDerivatives(
        couplers, factors, np.concatenate([helping, ports]), np.arange(circuit.ports)
    ).normal()
    count = len(helping)
    # The Schur complement: the Gram matrix of what is left of the ports' derivatives.
    across = gram[:count, count:]
    left = gram[count:, count:] - across.T @ solve(
        gram[:count, :count] + _RIDGE * np.eye(count), across, assume_a="pos"
    )
    # One direction may be left if it is the global phase, which is all the outputs together.
    with_global = left[:, : circuit.ports].sum(axis=1)
    left -= np.outer(with_global, with_global) / (with_global[: circuit.ports].sum() + _RIDGE)
    return bool(left.diagonal().max() < _NOTHING_LEFT)


def _dense_setting(circuit: Circuit) -> Complexes:
    """A random factor for each segment, where each cell takes the one of a few draws that crosses most.

    At plain random phases light hardly reaches the far ports of a deep mesh, and what depends on it is
    lost in rounding. The best of 2√N draws leaves about 1/N of the power uncrossed, as a dense matrix does.
    """
    draws = round(2 * np.sqrt(circuit.ports))
    turns = np.exp(2j * np.pi * np.random.default_rng(0).random((circuit.segments, draws)))
    # Light enters each cell on the first rail of its first coupler.
    entry_rail = circuit.coupler_rails[circuit.cell_first_coupler, 0]
    stayed = np.ones((circuit.cells, draws), dtype=np.complex128)
    crossed = np.zeros_like(stayed)
    for j, (cell, angle_rad) in enumerate(zip(circuit.coupler_cell, circuit.coupler_angle_rad, strict=True)):
        other = int(circuit.coupler_rails[j, 0] == entry_rail[cell])
        near = stayed[cell] * turns[2 * j + 1 - other]
        far = crossed[cell] * turns[2 * j + other]
        stayed[cell] = np.cos(angle_rad) * near + 1j * np.sin(angle_rad) * far
        crossed[cell] = np.cos(angle_rad) * far + 1j * np.sin(angle_rad) * near
    chosen = np.zeros(circuit.segments, dtype=np.int64)
    chosen[: -circuit.ports] = np.abs(crossed).argmax(axis=1)[circuit.coupler_cell].repeat(2)
    return np.asarray(turns[np.arange(circuit.segments), chosen])


def _tied_ports(circuit: Circuit, heater_segments: Indices) -> FreePhases:
    """The sides with ports that are joined by a path with no heater on it."""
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
