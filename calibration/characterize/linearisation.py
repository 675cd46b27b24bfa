"""The fit's cost near one estimate: products with JᵀJ, where J leads from the unknowns to the residual."""

from functools import cached_property

import numpy as np
from scipy.sparse import coo_array

from photonctl.calibration.characterize.estimate import GROUND, Estimate, Prediction, Unknowns
from photonctl.calibration.characterize.jacobian import MeshJacobian
from photonctl.calibration.characterize.residual import Residual
from photonctl.core.arrays import Indices, Reals, Singles
from photonctl.core.compiled import compiled
from photonctl.core.lanes import LANES

_NUDGE = 1e-6
"""For the difference quotients by the common curvature and the ground."""


class Linearisation:
    """The phase that an unknown adds is taken less its mean over the settings, which the offsets stand for.

    Then the offsets barely couple to the rest. `with_means` turns such a step into a true one.
    """

    def __init__(
        self, estimate: Estimate, prediction: Prediction, residual: Residual, moves_kernel: bool = True
    ) -> None:
        self.estimate = estimate
        self.residual = residual
        self.moves_kernel = moves_kernel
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

    @property
    def _places(self) -> tuple[Indices, Indices]:
        """The segments and the heaters of the pairs, and then of each heater's own phase."""
        own = self.estimate.design.basis.distances.own
        segments, heaters = np.concatenate([self.estimate.pairs.places, own], axis=1)
        return segments, heaters

    def _centred(self, values: Reals) -> tuple[Singles, Singles]:
        mean = values.mean(axis=0)
        centred = np.zeros((values.shape[1], self.jacobian.groups * LANES), dtype=np.float32)
        centred[:, : self.settings] = (values - mean).T
        return centred, mean.astype(np.float32)[:, None]

    def _phases(self, step: Unknowns, heat: Singles, by_curvature: Singles, by_common: Singles) -> Singles:
        design = self.estimate.design
        pairs = self.estimate.pairs
        alive = self.estimate.alive
        values = np.concatenate([step.pair * alive[pairs.heaters], step.slope], dtype=np.float32)
        phases: Singles = coo_array((values, self._places), shape=design.basis.distances.matrix_shape) @ heat
        if self.moves_kernel:
            matrix = design.basis.matrix(step.kernel)
            matrix[pairs.places] = matrix[:, ~alive] = 0
            phases += matrix @ heat
        curvature = step.curvature.astype(np.float32)
        phases += design.own @ (curvature[:, None] * by_curvature)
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
        design = self.estimate.design
        pairs = self.estimate.pairs
        alive = self.estimate.alive
        by_pair, by_slope = np.split(_row_products(by_phase, self.heat, *self._places), [len(pairs)])
        by_kernel = np.zeros(design.basis.terms)
        if self.moves_kernel:
            by_matrix = by_phase @ self.heat.T
            by_matrix[self._places] = by_matrix[:, ~alive] = 0
            by_kernel = design.basis.transposed(by_matrix)
        by_curvature = np.vecdot(by_phase[design.heater_segments], self.by_curvature)
        return np.concatenate(
            Unknowns(
                offset=by_phase.sum(axis=1)[design.offset_segments],
                slope=by_slope,
                curvature=by_curvature,
                pair=by_pair * alive[pairs.heaters],
                kernel=by_kernel,
                common=np.tensordot(self.by_common, by_phase, 2),
                angle=by_angle.sum(axis=1),
                gain=by_gain.sum(axis=1) @ design.gain_map,
            ),
            dtype=np.float64,
        )


@compiled
def _row_products(left: Singles, right: Singles, left_rows: Indices, right_rows: Indices) -> Reals:
    """Some entries of left · rightᵀ."""
    products = np.empty(len(left_rows))
    for entry in range(len(products)):
        first = left[left_rows[entry]]
        second = right[right_rows[entry]]
        total = np.float32(0)
        for column in range(len(first)):
            total += first[column] * second[column]
        products[entry] = total
    return products
