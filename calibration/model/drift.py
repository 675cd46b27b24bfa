"""A cheap update of the model's offsets, which are what drifts.

It finds the change c that minimises Σ ‖residual‖² + ridge ‖c‖² over the measured matrices. The ridge is the
ratio of what the model cannot explain (the *floor*: noise, and its own error) to what has drifted.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from photonctl.calibration.measuring.powers import as_powers, read_entries
from photonctl.calibration.model.chip_model import ChipModel
from photonctl.calibration.model.gauge import Gauge
from photonctl.calibration.model.misfit import minimise, phase_gradient
from photonctl.calibration.model.port_changes import port_changes
from photonctl.core.arrays import Complexes, Readouts, Reals
from photonctl.core.mesh.metrics import FreePhases

_ITERATIONS_A_PORT = 20
"""The search for the offsets takes at most this many times N iterations."""
_SOFTENING = 0.002
"""Added to every power, as a part of the mean: at zero the square root is too steep for a noisy reading."""
_LEAST_DRIFT = 0.25
"""As a part of the floor, so that readings which show no drift still count a little."""
_LEVELLING_ROUNDS = 20
"""Enough for a dense matrix. A sparse one is level after the first, in all the entries that hold light."""
_TINY = 1e-300


class Drift(NamedTuple):
    model: ChipModel
    """With the new offsets."""
    unseen_error: float
    """The matrix error to expect from the part of this drift that the powers at one setting do not show."""


def update_offsets(model: ChipModel, drives: Reals, matrices: Readouts) -> ChipModel:
    """The model with the smallest change of offsets that explains the matrices measured at `drives`."""
    matrices = model.as_light(matrices)
    if not (np.iscomplexobj(matrices) and model.sees_phases):
        return drift_from_powers(model, drives, as_powers(matrices)).model
    is_read = read_entries(matrices[0])
    matrices = np.array([_at_fitted_levels(model, *pair) for pair in zip(drives, matrices, strict=True)])

    def residual(setting: int, matrix: Complexes) -> tuple[float, Complexes]:
        difference = (matrix - model.aligned(matrices[setting], matrix)) * is_read
        return float(np.vdot(difference, difference).real), difference

    predicted = np.array([model.predict(setting) for setting in drives])
    light = float(as_powers(predicted[..., is_read]).sum())
    missed = sum(residual(setting, matrix)[0] for setting, matrix in enumerate(predicted))
    floor = 2 * model.noise**2 * matrices[..., is_read].size + model.held_out_error**2 * light / 4
    return _with_new_offsets(model, drives, residual, light, min(floor / max(missed, _TINY), 1.0) / 2)


def _at_fitted_levels(model: ChipModel, drives: Reals, fields: Readouts) -> Readouts:
    """A fibre that has moved would otherwise be made up for by phases that steer light away from it."""
    is_read = read_entries(fields)
    inputs, outputs = (np.flatnonzero(is_read.any(axis=axis)).tolist() for axis in (0, 1))
    if not any(change.ports for change in port_changes(model, drives, fields, inputs, outputs)):
        return fields
    levelled = with_gains_of(as_powers(fields), model.predict(drives))
    return np.asarray(np.sqrt(levelled) * np.exp(1j * np.angle(fields)))


def drift_from_powers(model: ChipModel, drives: Reals, powers: Reals) -> Drift:
    """`powers` is [setting, output, input]. They are compared as amplitudes, √(P + softening).

    A change of a dense matrix shows in its amplitudes by a factor cos x, with x spread evenly over a quarter
    turn. With the ridge λ, the part of it that is left is the mean of λ / (λ + cos² x) = √(λ / (1 + λ)).
    """
    is_read = read_entries(powers[0])
    predicted = np.array([model.predict(setting) for setting in drives])
    light = float(as_powers(predicted[..., is_read]).sum())
    count = powers[..., is_read].size
    softening = _SOFTENING * light / count
    level = np.array([with_gains_of(*pair) for pair in zip(powers, predicted, strict=True)])
    measured = np.sqrt(np.maximum(level + softening, 0.0))

    def residual(setting: int, matrix: Complexes) -> tuple[float, Complexes]:
        modelled = np.sqrt(matrix.real**2 + matrix.imag**2 + softening)
        difference = (modelled - measured[setting]) * is_read
        return float(np.vdot(difference, difference)), difference / modelled * matrix

    missed = sum(residual(setting, matrix)[0] for setting, matrix in enumerate(predicted))
    # Amplitudes show half of the square of an error.
    floor = model.noise**2 * count + model.held_out_error**2 * light / 2
    drifted = max(missed - floor, 0.0)
    ridge = floor / max(drifted, _LEAST_DRIFT * floor, _TINY) / 2
    unseen = np.sqrt(ridge / (1 + ridge)) * 2 * drifted / light
    return Drift(_with_new_offsets(model, drives, residual, light, ridge), float(np.sqrt(unseen)))


def with_gains_of(powers: Reals, predicted: Complexes) -> Reals:
    """The powers, scaled to the model's sum for each port, since the laser flickers and couplings drift.

    Phases move light between the ports, so a side is scaled only if every port of the other is connected.
    """
    is_read = read_entries(powers)
    wanted = as_powers(predicted) * is_read
    found = np.maximum(powers, 0.0)
    rows = np.ones(len(powers))
    columns = np.ones(len(powers))
    for _ in range(_LEVELLING_ROUNDS if is_read.all() else 0):
        columns = wanted.sum(axis=0) / (rows @ found + _TINY)
        rows = wanted.sum(axis=1) / (found @ columns + _TINY)
    if is_read.all(axis=0).any():
        columns = wanted.sum(axis=0) / (rows @ found + _TINY)
    elif is_read.all(axis=1).any():
        rows = wanted.sum(axis=1) / (found @ columns + _TINY)
    return np.asarray(rows[:, None] * powers * columns)


def _with_new_offsets(
    model: ChipModel,
    drives: Reals,
    residual: Callable[[int, Complexes], tuple[float, Complexes]],
    light: float,
    ridge: float,
) -> ChipModel:
    """`residual` gives a setting's squared miss, and half its derivative by the matrix.

    `ridge` is in units of light / N, which is what one radian on one segment adds to the squared miss.
    """
    circuit = model.circuit
    segments = np.flatnonzero(
        ~Gauge(circuit, circuit.slot_segment, FreePhases.of_sides(circuit.ports)).cleared
    )
    before = [model.factors(model.heaters.phases_rad(setting)) for setting in drives]
    penalty = ridge * light / circuit.ports

    def misfit(change_rad: Reals) -> tuple[float, Reals]:
        total = penalty * float(change_rad @ change_rad)
        gradient = 2 * penalty * change_rad
        for setting, start in enumerate(before):
            factors = start.copy()
            factors[segments] *= np.exp(1j * change_rad)
            matrix = model.couplers.matrix(factors)
            square, slope = residual(setting, matrix)
            total += square
            gradient += phase_gradient(model.couplers, factors, matrix, slope)[segments]
        return total / light, gradient / light

    offset_rad = model.heaters.offset_rad.copy()
    offset_rad[segments] += minimise(misfit, len(segments), _ITERATIONS_A_PORT * circuit.ports)
    return replace(model, heaters=replace(model.heaters, offset_rad=offset_rad))
