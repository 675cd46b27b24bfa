"""A cheap update of the model's offsets, which are what drifts."""

from dataclasses import replace

import numpy as np

from photonctl.calibration.model.chip_model import ChipModel
from photonctl.calibration.model.gauge import Gauge
from photonctl.calibration.model.misfit import minimise, phase_gradient
from photonctl.core.arrays import Readouts, Reals
from photonctl.core.mesh.metrics import FreePhases

_ITERATIONS_A_PORT = 20


def update_offsets(model: ChipModel, drives: Reals, matrices: Readouts) -> ChipModel:
    """The model with the smallest change of offsets that explains the matrices measured at `drives`.

    It minimises Σ ‖matrix − measured‖² + ridge ‖change‖².
    """
    circuit = model.circuit
    segments = np.flatnonzero(
        ~Gauge(circuit, circuit.slot_segment, FreePhases.of_sides(circuit.ports)).cleared
    )
    before = [model.factors(model.heaters.phases_rad(setting)) for setting in drives]
    predicted = [model.couplers.matrix(factors) for factors in before]
    light = float(np.sum(np.abs(predicted) ** 2))
    missed = sum(
        float(np.sum(np.abs(model.aligned(measured, matrix) - matrix) ** 2))
        for measured, matrix in zip(matrices, predicted, strict=True)
    )
    floor = 2 * model.noise**2 * matrices.size + model.held_out_error**2 * light / 4
    # The ridge is the ratio of what the model cannot explain to what has drifted, for each phase.
    ridge = light / circuit.ports * min(floor / max(missed, 1e-300), 1.0) / 2

    def misfit(change_rad: Reals) -> tuple[float, Reals]:
        total = ridge * float(change_rad @ change_rad)
        gradient = 2 * ridge * change_rad
        for start, measured in zip(before, matrices, strict=True):
            factors = start.copy()
            factors[segments] *= np.exp(1j * change_rad)
            matrix = model.couplers.matrix(factors)
            residual = matrix - model.aligned(measured, matrix)
            total += float(np.vdot(residual, residual).real)
            gradient += phase_gradient(model.couplers, factors, matrix, residual)[segments]
        return total / light, gradient / light

    offset_rad = model.heaters.offset_rad.copy()
    offset_rad[segments] += minimise(misfit, len(segments), _ITERATIONS_A_PORT * circuit.ports)
    return replace(model, heaters=replace(model.heaters, offset_rad=offset_rad))
