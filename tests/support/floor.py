"""The least error that a chip allows: what an optimiser reaches that is given the simulator's truth.

It shares no search with `program`. It is Levenberg-Marquardt on the exact normal equations, with the
port gains free, run until it stalls, from the corrected decomposition (on a custom circuit, from
random phases) and from any other start given. It leaves out what the facets reflect.
"""

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from photonctl.core.arrays import Complexes, Reals
from photonctl.core.mesh.decomposition import cell_blocks, corrected
from photonctl.core.mesh.metrics import FreePhases, aligning_phases, compare, port_levels
from photonctl.core.mesh.propagation import on_segments
from photonctl.sim_backend.chip import SimulatedChip


def floor_error(
    truth: SimulatedChip,
    target: Complexes,
    *other_starts_rad: Reals,
    free: FreePhases | None = None,
    random_starts: int = 12,
) -> float:
    """`free` are the port phases that do not count: by default those that the chip cannot set.

    A custom circuit has no decomposition, so its floor is the best of `random_starts` and the other starts.
    """
    made, chip = truth.fabrication, truth.description
    # The ports' phases are known, so the mesh is asked for the target without them.
    inner = target * np.exp(-1j * (np.angle(made.output_gain)[:, None] + np.angle(made.input_gain)))
    if (mesh := chip.mzi_mesh) is not None:
        starts_rad = [corrected(mesh, cell_blocks(mesh, inner), truth.coupler_error_rad).segment_phases_rad]
    else:
        slots_rad = np.random.default_rng(1).uniform(0, 2 * np.pi, (random_starts, truth.circuit.slots))
        starts_rad = [truth.phases_rad() + on_segments(truth.circuit, one) for one in slots_rad]
    free = free or chip.free_phases()
    return min(_descend(truth, inner, phases_rad, free) for phases_rad in (*starts_rad, *other_starts_rad))


def _descend(truth: SimulatedChip, target: Complexes, phases_rad: Reals, free: FreePhases) -> float:
    mesh, ports = truth.circuit, truth.circuit.ports
    factors = np.exp(truth.log_amplitudes() + 1j * phases_rad)
    rows, columns = port_levels(truth.couplers.matrix(factors))
    row_turn, column_turn = aligning_phases(truth.couplers.matrix(factors), target, free)
    factors[mesh.output_segment] *= rows * row_turn
    factors[mesh.input_segment] *= columns * column_turn
    turning = np.concatenate(
        [mesh.slot_segment, mesh.output_segment[free.outputs], mesh.input_segment[free.inputs]]
    )
    # Each unknown multiplies its segments by exp(kind × step). The last is the global phase.
    segments = np.concatenate([turning, mesh.output_segment, mesh.input_segment, mesh.output_segment])
    kinds = np.concatenate([np.full(len(turning), 1j), np.ones(2 * ports), np.full(ports, 1j)])
    unknown = np.minimum(np.arange(len(segments)), len(segments) - ports)
    firsts = np.arange(unknown[-1] + 1)

    damping, cost = 1e-3, np.linalg.norm(truth.couplers.matrix(factors) - target)
    for _ in range(60 if truth.description.mzi_mesh else 200):
        before, after, matrix = _around_each_segment(truth, factors)
        before, after = before[segments], after[segments] * kinds[:, None]
        normal = ((after.conj() @ after.T) * (before.conj() @ before.T)).real
        gradient = np.einsum("si,ij,sj->s", after.conj(), target - matrix, before.conj(), optimize=True).real
        normal = np.add.reduceat(np.add.reduceat(normal, firsts, axis=0), firsts, axis=1)
        gradient = np.add.reduceat(gradient, firsts)
        while damping < 1e3:
            step = cho_solve(cho_factor(normal + damping * np.eye(len(normal))), gradient)
            trial = factors.copy()
            np.multiply.at(trial, segments, np.exp(kinds * step[unknown]))
            if (lower := np.linalg.norm(truth.couplers.matrix(trial) - target)) < cost:
                break
            damping *= 4
        else:
            break
        stalled = lower > cost * (1 - 2e-5) and damping < 1e-3
        factors, cost, damping = trial, lower, max(damping / 4, 1e-9)
        if stalled:
            break
    return compare(truth.couplers.matrix(factors), target, free).error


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
