"""The model as one vector of unknowns, and what is believed of them before the data."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from photonctl.calibration.characterize.crosstalk_basis import CrosstalkBasis
from photonctl.calibration.model.chip_model import ChipModel
from photonctl.calibration.model.heater_map import HeaterMap
from photonctl.core.arrays import Reals
from photonctl.core.chip.heater_law import HeaterLaw

SLOPE, CURVATURE, NEAR = 0, 1, slice(2, None)


class Parts(NamedTuple):
    """Views into a parameter vector."""

    offset: Reals
    local: Reals
    """For each slot: its heater's slope over the nominal, its curvature per radian, its near crosstalk."""
    far: Reals
    angle: Reals
    gain: Reals
    """Of the MZIs, their arms, the inputs and the outputs."""


class Parameters:
    def __init__(self, start: ChipModel, nominal: HeaterLaw, basis: CrosstalkBasis) -> None:
        self.start, self.nominal, self.mesh = start, nominal, start.mesh
        self.slots, mesh = start.heaters.slots, start.mesh
        self._warming_slope = nominal.slope * (start.heaters.law.slope > 0)
        self.basis = basis
        local = mesh.slots * (2 + self.basis.real.shape[1])
        ends = np.cumsum(
            [mesh.slots, local, self.basis.far_terms, 2 * mesh.cells, 2 * (mesh.cells + mesh.ports)]
        )
        self.size = int(ends[-1])
        self._slices = [slice(first, last) for first, last in zip([0, *ends], ends, strict=False)]

    def warming_rad(self, law: HeaterLaw, drives: Reals) -> Reals:
        """What the crosstalk terms multiply: [heater, setting]. It does not follow the fitted slopes."""
        return (self._warming_slope * law.warm_square(drives)).T

    def parts(self, vector: Reals) -> Parts:
        offset, local, far, angle, gain = (vector[part] for part in self._slices)
        return Parts(offset, local.reshape(self.mesh.slots, -1), far, angle, gain)

    def gains(self, gain: Reals) -> tuple[Reals, Reals, Reals, Reals]:
        cells, ports = self.mesh.cells, self.mesh.ports
        return gain[:cells], gain[cells : 2 * cells], gain[2 * cells : -ports], gain[-ports:]

    def initial(self) -> Reals:
        vector, start, law = np.zeros(self.size), self.start, self.start.heaters.law
        parts = self.parts(vector)
        parts.offset[:], parts.angle[:] = start.heaters.offset_rad, start.coupler_error_rad
        gain = parts.local[self.slots, SLOPE] = law.slope / self.nominal.slope
        parts.local[self.slots, CURVATURE] = law.curvature / self.nominal.slope
        crosstalk = start.heaters.crosstalk.copy()
        crosstalk.data *= gain[crosstalk.indices]
        substrate = float(np.median(start.heaters.substrate * gain))
        parts.local[:, NEAR], parts.far[:] = self.basis.terms(crosstalk, substrate)
        gains = [start.cell_log_gain, start.arm_log_gain, start.input_log_gain, start.output_log_gain]
        parts.gain[:] = np.concatenate(gains)
        return vector

    def model(self, vector: Reals) -> ChipModel:
        parts = self.parts(vector.copy())
        own = parts.local[self.slots, :2] * self.nominal.slope[:, None]
        law = HeaterLaw(self.nominal.drive, own[:, SLOPE].copy(), own[:, CURVATURE].copy())
        cell, arm, inputs, outputs = self.gains(parts.gain)
        crosstalk = self.basis.matrix(parts.local[:, NEAR], parts.far)
        per_heat = self._warming_slope / np.where(law.slope != 0, law.slope, np.inf)
        crosstalk.data *= per_heat[crosstalk.indices]
        return replace(
            self.start,
            heaters=HeaterMap(self.slots, law, parts.offset, crosstalk, parts.far[-1] * per_heat),
            coupler_error_rad=parts.angle,
            cell_log_gain=cell,
            arm_log_gain=arm,
            input_log_gain=inputs,
            output_log_gain=outputs,
        )

    def prior(self, vector: Reals, narrowing: float) -> tuple[Reals, Reals]:
        """The centre and the standard deviation of each unknown.

        Things of one kind are expected to be alike, so each is centred on the present mean of its kind.
        The scatter of crosstalk is learnt too, but from a wide start, which `narrowing` (1 to 0) fades.
        """
        centre, spread = vector.copy(), np.ones(self.size)
        now, mean, sd = self.parts(vector), self.parts(centre), self.parts(spread)
        mean.angle[:], sd.angle[:] = now.angle.mean(), 0.05
        sd.far[:] = 0.003
        sd.local[:, SLOPE] = 0.1
        mean.local[self.slots, CURVATURE] = np.median(now.local[self.slots, CURVATURE])
        sd.local[:, CURVATURE] = max(np.std(now.local[self.slots, CURVATURE]), 1e-4) + 0.01 * narrowing

        basis = self.basis
        near, count = now.local[:, NEAR][basis.real], np.bincount(basis.alike)
        typical = (np.bincount(basis.alike, near) / count)[basis.alike]
        scatter = np.sqrt(np.bincount(basis.alike, (near - typical) ** 2) / count)[basis.alike]
        wide = np.maximum(0.02 * np.exp(1 - np.maximum(basis.distance, 1)), 0.004) * np.maximum(
            narrowing, (count[basis.alike] < 6) / 2
        )
        mean.local[:, NEAR][basis.real] = typical
        sd.local[:, NEAR][basis.real] = np.maximum(1.2 * scatter, 0.1 * np.abs(typical)) + wide + 1e-5
        # The sign of a dead theta cannot be seen, and so neither can the sign of its crosstalk.
        sd.local[self.slots[self._warming_slope == 0], NEAR] = 0.02

        (cell, arm, _, _), (cell_sd, arm_sd, _, _) = self.gains(mean.gain), self.gains(sd.gain)
        cell[:], cell_sd[:] = cell.mean(), 0.02 + 0.05 * narrowing
        arm[:], arm_sd[:] = 0.0, 0.005
        return centre, spread
