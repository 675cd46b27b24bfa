"""The least error that a chip allows: what an optimiser reaches that is given the simulator's truth.

It shares no search with `program`. It is Levenberg-Marquardt on the exact normal equations, with the
port gains free, run until it stalls, from the corrected decomposition and from any other start given.
"""

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from photonctl.core.arrays import Complexes, Reals
from photonctl.core.mesh.decomposition import decompose
from photonctl.core.mesh.metrics import compare, in_phase_with, port_levels
from photonctl.sim_backend.chip import SimulatedChip


def floor_error(truth: SimulatedChip, target: Complexes, *other_starts_rad: Reals) -> float:
    made = truth.fabrication
    # The ports' phases are known, so the mesh is asked for the target without them.
    inner = target * np.exp(-1j * (np.angle(made.output_gain)[:, None] + np.angle(made.input_gain)))
    start = decompose(
        inner, truth.description.mesh, made.coupler_error_rad[0::2], made.coupler_error_rad[1::2]
    )
    return min(
        _descend(truth, inner, phases_rad) for phases_rad in (start.segment_phases_rad, *other_starts_rad)
    )


def _descend(truth: SimulatedChip, target: Complexes, phases_rad: Reals) -> float:
    mesh, ports = truth.circuit, truth.circuit.ports
    factors = np.exp(truth.fabrication.log_amplitude + 1j * phases_rad)
    rows, columns = port_levels(truth.couplers.matrix(factors))
    factors[mesh.output_segment] *= rows
    factors[mesh.input_segment] *= columns
    target = in_phase_with(target, truth.couplers.matrix(factors))
    segments = np.concatenate([mesh.slot_segment, mesh.output_segment, mesh.input_segment])
    kinds = np.concatenate([np.full(mesh.slots, 1j), np.ones(2 * ports)])

    damping, cost = 1e-3, np.linalg.norm(truth.couplers.matrix(factors) - target)
    for _ in range(60):
        before, after, matrix = _around_each_segment(truth, factors)
        before, after = before[segments], after[segments] * kinds[:, None]
        normal = ((after.conj() @ after.T) * (before.conj() @ before.T)).real
        gradient = np.einsum("si,ij,sj->s", after.conj(), target - matrix, before.conj(), optimize=True).real
        while damping < 1e3:
            step = cho_solve(cho_factor(normal + damping * np.eye(len(normal))), gradient)
            trial = factors.copy()
            np.multiply.at(trial, segments, np.exp(kinds * step))
            if (lower := np.linalg.norm(truth.couplers.matrix(trial) - target)) < cost:
                break
            damping *= 4
        else:
            break
        stalled = lower > cost * (1 - 2e-5) and damping < 1e-3
        factors, cost, damping = trial, lower, max(damping / 4, 1e-9)
        if stalled:
            break
    return compare(truth.couplers.matrix(factors), target).error


def _around_each_segment(truth: SimulatedChip, factors: Complexes) -> tuple[Complexes, Complexes, Complexes]:
    """For each segment the row from the inputs to it and the column from it to the outputs; the matrix."""
    mesh, couplers = truth.circuit, truth.couplers
    before = np.array([couplers.trace(factors, field) for field in np.eye(mesh.ports, dtype=complex)]).T
    after = np.empty_like(before)
    onward = np.diag(factors[mesh.output_segment])
    after[mesh.output_segment] = onward
    for j, rails in reversed(list(enumerate(mesh.coupler_rails))):
        coupler = np.array([[couplers.cos[j], 1j * couplers.sin[j]], [1j * couplers.sin[j], couplers.cos[j]]])
        onward[rails] = after[2 * j : 2 * j + 2] = factors[2 * j : 2 * j + 2, None] * (
            coupler @ onward[rails]
        )
    return before, after, couplers.matrix(factors)
