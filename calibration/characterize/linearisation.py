"""The fit's cost near one estimate: products with JᵀJ, where J leads from the unknowns to the residual."""

from functools import cached_property

import numpy as np

from photonctl.calibration.characterize.estimate import GROUND, Estimate, Prediction, Unknowns
from photonctl.calibration.characterize.jacobian import MeshJacobian
from photonctl.calibration.characterize.residual import Residual
from photonctl.core.arrays import Reals, Singles
from photonctl.core.lanes import LANES

_NUDGE = 1e-6
"""For the difference quotients by the common curvature and the ground."""


class Linearisation:
    """The phase that an unknown adds is taken less its mean over the settings, which the offsets stand for.

    Then the offsets barely couple to the rest. `with_means` turns such a step into a true one.
    """

    def __init__(self, estimate: Estimate, prediction: Prediction, residual: Residual) -> None:
        self.estimate = estimate
        self.residual = residual
        drives = residual.survey.drives
        self.settings = len(drives)
        self.jacobian = MeshJacobian(
            estimate.couplers, prediction.factors, residual.survey.inputs, prediction.fields
        )
        across = estimate.heater_drives(drives)
        heat = estimate.law.phase_rad(across)
        self.heat, self._mean_heat = self._centred(heat)
        """[heater, setting]"""
        bend = (
            estimate.values.slope * estimate.design.nominal.slope * estimate.law.phase_per_curvature(across)
        )
        self.by_curvature, self._mean_by_curvature = self._centred(bend)
        curved = estimate.with_values(curvature=estimate.values.curvature + _NUDGE)
        grounded = estimate.with_values(common=estimate.values.common + _NUDGE * np.eye(3)[GROUND])
        by_common = [self._centred(np.asarray(estimate.design.own @ (heat * estimate.alive).T).T)] + [
            self._centred(estimate.heat_to_phases((nudged.heat(drives) - heat) / _NUDGE))
            for nudged in (curved, grounded)
        ]
        self.by_common, self._mean_by_common = (np.stack(parts) for parts in zip(*by_common, strict=True))
        """[common unknown, segment, setting]"""

    def _centred(self, values: Reals) -> tuple[Singles, Singles]:
        mean = values.mean(axis=0)
        centred = np.zeros((values.shape[1], self.jacobian.groups * LANES), dtype=np.float32)
        centred[:, : self.settings] = (values - mean).T
        return centred, mean.astype(np.float32)[:, None]

    def _phases(self, step: Unknowns, heat: Singles, by_curvature: Singles, by_common: Singles) -> Singles:
        design = self.estimate.design
        matrix = design.basis.matrix(step.kernel)
        matrix[self.estimate.pairs.places] = step.pair
        matrix[:, ~self.estimate.alive] = 0
        matrix[design.basis.distances.own] = step.slope
        curvature = step.curvature.astype(np.float32)
        phases: Singles = matrix @ heat + design.own @ (curvature[:, None] * by_curvature)
        phases += np.tensordot(step.common.astype(np.float32), by_common, 1)
        return phases

    def with_means(self, step: Reals) -> Reals:
        parts = self.estimate.values.split(step.copy())
        mean_rad = self._phases(parts, self._mean_heat, self._mean_by_curvature, self._mean_by_common)[:, 0]
        parts.offset[:] -= self.estimate.design.offsets(mean_rad.astype(np.float64))
        return parts.joined()

    def normal_times(self, step: Reals) -> Reals:
        design = self.estimate.design
        parts = self.estimate.values.split(step)
        phases = self._phases(parts, self.heat, self.by_curvature, self.by_common)
        phases[design.offset_segments] += parts.offset.astype(np.float32)[:, None]
        change = self.jacobian.apply(phases, design.gain_map @ parts.gain, parts.angle)
        return self._to_unknowns(*self.jacobian.transpose(self.residual.weigh(change)))

    @cached_property
    def pulled(self) -> tuple[Singles, Singles, Singles]:
        """The residual, carried back to each setting's phases, gains and angles."""
        return self.jacobian.transpose(self.residual.weighed())

    def downhill(self) -> Reals:
        return self._to_unknowns(*self.pulled)

    def _to_unknowns(self, by_phase: Singles, by_gain: Singles, by_angle: Singles) -> Reals:
        design, pairs = self.estimate.design, self.estimate.pairs
        by_matrix = by_phase @ self.heat.T
        by_slope = by_matrix[design.basis.distances.own]
        by_matrix[:, ~self.estimate.alive] = 0
        by_pair = by_matrix[pairs.places]
        by_matrix[pairs.places] = by_matrix[design.basis.distances.own] = 0
        by_curvature = np.vecdot(by_phase[design.heater_segments], self.by_curvature)
        return np.concatenate(
            Unknowns(
                offset=by_phase.sum(axis=1)[design.offset_segments],
                slope=by_slope.astype(np.float64),
                curvature=by_curvature,
                pair=by_pair.astype(np.float64),
                kernel=design.basis.transposed(by_matrix),
                common=np.tensordot(self.by_common, by_phase, 2),
                angle=by_angle.sum(axis=1),
                gain=by_gain.sum(axis=1) @ design.gain_map,
            ),
            dtype=np.float64,
        )
