"""A local search, on the model, for the phases that come closest to a target."""

import numpy as np

from photonctl.calibration.model.chip_model import ChipModel
from photonctl.calibration.model.misfit import minimise, phase_gradient
from photonctl.calibration.program.goal import Goal
from photonctl.core.arrays import Complexes, Flags, Reals


def polish(
    model: ChipModel, goal: Goal, phases_rad: Reals, movable: Flags, iterations: int, bias: Complexes | None
) -> Reals:
    """Move the `movable` segments. `bias` is what the chip is known to add to the model's matrix.

    The port levels are held as they are at the start: phases change them only in second order.
    """
    ports = model.circuit.ports
    segments = np.flatnonzero(movable)
    start = model.factors(phases_rad)
    if bias is None:
        bias = np.zeros((ports, ports), dtype=np.complex128)
    matrix = model.couplers.matrix(start) + bias
    rows, columns = goal.levelling_factors(matrix)
    target = np.zeros_like(matrix)
    target[:, goal.inputs] = goal.target
    scale = np.zeros_like(matrix)
    scale[:, goal.inputs] = rows[:, None] * columns
    # The last unknowns are the phases of the outputs, of the inputs, and the global one.
    count = len(segments)
    port_free = np.concatenate([goal.free.outputs, goal.free.inputs, [True]])
    # These act on whole rows or columns, so a smaller unit gives them a curvature like the others'.
    port_unit = port_free * np.concatenate([np.ones(2 * ports), [ports**-0.5]])

    def misfit(change: Reals) -> tuple[float, Reals]:
        factors = start.copy()
        factors[segments] *= np.exp(1j * change[:count])
        turn = np.exp(1j * port_unit * change[count:])
        turned = (turn[:ports, None] * turn[-1]) * scale * turn[ports:-1]
        matrix = model.couplers.matrix(factors)
        residual = turned * (matrix + bias) - target
        by_entry = 2 * (residual * target.conj()).imag
        by_slot = phase_gradient(model.couplers, factors, matrix, residual * turned.conj())[segments]
        by_port = np.concatenate([by_entry.sum(axis=1), by_entry.sum(axis=0), [by_entry.sum()]])
        return float(np.vdot(residual, residual).real), np.concatenate([by_slot, port_unit * by_port])

    polished = phases_rad.copy()
    polished[movable] += minimise(misfit, count + len(port_free), iterations)[:count]
    return polished
