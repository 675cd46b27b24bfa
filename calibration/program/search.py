"""A search, on the model, for phases that may be far away: Levenberg-Marquardt on exact normal equations.

With J the derivatives of the levelled matrix U by the phases, a step δ solves (JᵀJ + λ) δ = Jᵀ (Û − U).
"""

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from photonctl.calibration.model.chip_model import ChipModel
from photonctl.calibration.program.goal import Goal
from photonctl.calibration.program.polish import polish
from photonctl.core.arrays import Complexes, Flags, Indices, Reals
from photonctl.core.mesh.derivatives import PhaseDerivatives
from photonctl.core.mesh.propagation import Couplers

NEGLIGIBLE_ERROR = 5e-4
"""Well below what a model knows of its chip."""
_MOST_UNKNOWNS = 1500
"""A step costs their cube. Above this, many steps of the polish get further in the same time."""
_POLISH_ITERATIONS = 3000
"""Of the polish that takes the search's place there."""
_MOST_STEPS = 150
"""Of one descent, if it has not stalled before."""
_FIRST_DAMPING = 1e-2
"""λ. The diagonal of JᵀJ is about 1, since the levelled matrix is nearly unitary."""
_LEAST_DAMPING = 1e-7
"""Redundant heaters make JᵀJ singular."""
_MOST_DAMPING = 1e3
"""If even a step as short as this gains nothing, the descent has ended."""
_DAMPING_STEP = 3.0
"""λ grows by this factor after a step that fails, and shrinks by it after one that gains."""
_STALLED = 3e-4
"""A step that lowers the distance by less than this part of it is the last."""
_EXACT = 1e-7
"""A distance from the target at which the descent stops."""
_SHAKE_RAD = 0.3
"""Most false minima are a few cells that stick where their phases have no effect. This frees them, and
keeps the rest. On 16 ports it did better than new starts in a fifth of the time; 0.7 did not."""
_MOST_SHAKES = 6
_MOST_VAIN_SHAKES = 2
_WORTHWHILE = 0.97
"""A shake was in vain if it leaves more than this part of the error."""


def explore(
    model: ChipModel, goal: Goal, phases_rad: Reals, movable: Flags, random: np.random.Generator
) -> Reals:
    """`search`, and again from shaken copies of the best phases for as long as that helps."""

    def searched(start_rad: Reals) -> tuple[float, Reals]:
        # The second search has the port levels of a matrix that is near the target.
        found_rad = search(model, goal, search(model, goal, start_rad, movable), movable)
        return goal.metrics(model.couplers.matrix(model.factors(found_rad))).error, found_rad

    least_error, best_rad = searched(phases_rad)
    vain_shakes = 0
    for _ in range(_MOST_SHAKES):
        if least_error < NEGLIGIBLE_ERROR or vain_shakes == _MOST_VAIN_SHAKES:
            break
        error, found_rad = searched(best_rad + movable * random.normal(0, _SHAKE_RAD, len(movable)))
        vain_shakes += error > _WORTHWHILE * least_error
        if error < least_error:
            least_error = error
            best_rad = found_rad
    return best_rad


def search(model: ChipModel, goal: Goal, phases_rad: Reals, movable: Flags) -> Reals:
    """Move the `movable` segments to the nearest minimum. The port levels are held as at the start."""
    if np.count_nonzero(movable) > _MOST_UNKNOWNS:
        return polish(model, goal, phases_rad, movable, _POLISH_ITERATIONS, None)
    circuit = model.circuit
    factors = model.factors(phases_rad)
    rows, columns = goal.levelling_factors(model.couplers.matrix(factors))
    factors[circuit.output_segment] *= rows
    factors[circuit.input_segment[goal.inputs]] *= columns
    turning = movable.copy()
    turning[circuit.output_segment[goal.free.outputs]] = True
    turning[circuit.input_segment[goal.free.inputs]] = True
    change_rad = np.zeros(circuit.segments)
    change_rad[turning] = _descend(model.couplers, goal, factors, np.flatnonzero(turning))
    return phases_rad + change_rad * movable


def _descend(couplers: Couplers, goal: Goal, start: Complexes, segments: Indices) -> Reals:
    def at(change_rad: Reals) -> tuple[Complexes, Complexes, float]:
        """The last unknown is the global phase."""
        factors = start.copy()
        factors[segments] *= np.exp(1j * change_rad[:-1])
        factors[couplers.circuit.output_segment] *= np.exp(1j * change_rad[-1])
        matrix = couplers.matrix(factors, goal.inputs)
        return factors, matrix, float(np.linalg.norm(matrix - goal.target))

    change_rad = np.zeros(len(segments) + 1)
    factors, matrix, distance = at(change_rad)
    damping = _FIRST_DAMPING
    for _ in range(_MOST_STEPS):
        derivatives = PhaseDerivatives(couplers, factors, segments, goal.inputs)
        normal, gradient = _normal_equations(derivatives, matrix, goal.target)
        while True:
            damped = normal + damping * np.eye(len(normal))
            cholesky = cho_factor(damped, overwrite_a=True, check_finite=False)
            trial_rad = change_rad + cho_solve(cholesky, gradient, check_finite=False)
            factors, matrix, trial_distance = at(trial_rad)
            if trial_distance < distance:
                break
            damping *= _DAMPING_STEP
            if damping > _MOST_DAMPING:
                return change_rad[:-1]
        done = trial_distance > distance * (1 - _STALLED) or trial_distance < _EXACT
        change_rad = trial_rad
        distance = trial_distance
        damping = max(damping / _DAMPING_STEP, _LEAST_DAMPING)
        if done:
            break
    return change_rad[:-1]


def _normal_equations(
    derivatives: PhaseDerivatives, matrix: Complexes, target: Complexes
) -> tuple[Reals, Reals]:
    """With one more row and column for the global phase, whose derivative is iU."""
    by_global = 1j * matrix
    border = derivatives.overlap(by_global)
    normal = np.empty((len(border) + 1,) * 2)
    normal[:-1, :-1] = derivatives.normal()
    normal[-1, :-1] = normal[:-1, -1] = border
    normal[-1, -1] = np.vdot(matrix, matrix).real
    missing = target - matrix
    return normal, np.append(derivatives.overlap(missing), np.vdot(by_global, missing).real)
