"""A cheap update of the model's offsets, which are what drifts."""

from dataclasses import replace

import numpy as np

from photonctl.calibration.model.chip_model import ChipModel
from photonctl.calibration.model.misfit import minimise, phase_gradient
from photonctl.core.arrays import Complexes, Reals
from photonctl.core.mesh.metrics import in_phase_with


def update_offsets(model: ChipModel, drives: Reals, matrices: Complexes) -> ChipModel:
    """The model with the smallest change of offsets that explains the matrices measured at `drives`."""
    mesh, phases_rad = model.mesh, model.heaters.phases_rad(drives)
    predicted = np.array([model.predict(setting) for setting in drives])
    missed = float(np.sum(np.abs(in_phase_with(matrices, predicted) - predicted) ** 2))
    floor = 2 * model.noise**2 * matrices.size + (model.held_out_error * np.linalg.norm(predicted)) ** 2 / 4
    # The ridge is the ratio of what the model cannot explain to what has drifted, for each phase.
    ridge = float(np.sum(np.abs(predicted) ** 2)) / mesh.ports * min(floor / max(missed, 1e-300), 1.0) / 2

    def misfit(change_rad: Reals) -> tuple[float, Reals]:
        total, gradient = ridge * float(change_rad @ change_rad), 2 * ridge * change_rad
        for factors, measured in zip(model.factors(phases_rad + change_rad), matrices, strict=True):
            matrix = model.couplers.matrix(factors)
            residual = matrix - in_phase_with(measured, matrix)
            total += float(np.vdot(residual, residual).real)
            gradient += phase_gradient(model.couplers, factors, matrix, residual)[mesh.slot_segment]
        return total, gradient

    change_rad = minimise(misfit, mesh.slots, 20 * mesh.ports)
    return replace(model, heaters=replace(model.heaters, offset_rad=model.heaters.offset_rad + change_rad))
