"""How a heater's drive becomes phase: phase follows power, and the resistance rises with power."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from photonctl.core.arrays import Indices, Reals

DriveKind: TypeAlias = Literal["voltage", "current"]
RUNAWAY_FLOOR = 0.01
"""Of a factor that is near 1 on a real heater. It keeps a runaway or a trial value of the fit finite."""
_DERIVATIVE_FLOOR = 0.1
"""The root of that, for 1 + 2 curvature y = √(1 + 4 curvature x)."""


@dataclass(frozen=True, eq=False)
class HeaterLaw:
    """Phase against drive for each heater, with R = R0 (1 + gamma P).

    With x the squared drive (V² or A²), the phase is `slope * y`, where y solves
    x = y (1 + curvature y) under voltage drive and x = y / (1 + curvature y) under current drive.
    """

    drive: DriveKind
    slope: Reals
    curvature: Reals

    @classmethod
    def from_physical(
        cls, drive: DriveKind, resistance_ohm: Reals, p_pi_mw: Reals, gamma_per_mw: Reals
    ) -> "HeaterLaw":
        cold_mw = cold_power_mw_per_drive2(drive, resistance_ohm)
        return cls(drive, np.pi * cold_mw / p_pi_mw, gamma_per_mw * cold_mw)

    def __getitem__(self, heaters: Indices) -> "HeaterLaw":
        return HeaterLaw(self.drive, self.slope[heaters], self.curvature[heaters])

    def warm_square(self, drives: Reals) -> Reals:
        """y: the squared drive that would give the same power at the cold resistance."""
        square = drives * drives
        if self.drive == "voltage":
            root: Reals = np.sqrt(np.maximum(1 + 4 * self.curvature * square, RUNAWAY_FLOOR))
            return 2 * square / (1 + root)
        return square / np.maximum(1 - self.curvature * square, RUNAWAY_FLOOR)

    def phase_rad(self, drives: Reals) -> Reals:
        return self.slope * self.warm_square(drives)

    def phase_per_curvature(self, drives: Reals) -> Reals:
        warm = self.warm_square(drives)
        if self.drive == "voltage":
            return -self.slope * warm**2 / np.maximum(1 + 2 * self.curvature * warm, _DERIVATIVE_FLOOR)
        return self.slope * warm**2

    def drives(self, phase_rad: Reals) -> Reals:
        """The inverse of `phase_rad`, for phases at or above zero. A heater with no slope gets none."""
        warm = phase_rad / np.where(self.slope > 0, self.slope, np.inf)
        rise = np.maximum(1 + self.curvature * warm, RUNAWAY_FLOOR)
        return np.sqrt(warm * rise if self.drive == "voltage" else warm / rise)


def cold_power_mw_per_drive2(drive: DriveKind, resistance_ohm: Reals) -> Reals:
    return 1e3 / resistance_ohm if drive == "voltage" else 1e3 * resistance_ohm
