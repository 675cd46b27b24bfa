"""From drives to the phases of a circuit: offsets, heater laws, the shared ground and thermal crosstalk.

See "The forward model" in docs/theory.md.
"""

from dataclasses import dataclass

import numpy as np

from photonctl.calibration.model.crosstalk import Crosstalk
from photonctl.core.arrays import Indices, Reals
from photonctl.core.chip.description import Chip
from photonctl.core.chip.ground import heater_drives, warm_share
from photonctl.core.chip.heater_law import HeaterLaw
from photonctl.core.mesh.circuit import Circuit

TURN_RAD = 2 * np.pi


@dataclass(frozen=True, eq=False)
class HeaterMap:
    """A heater's *heat* is the phase that it makes in its own segment."""

    circuit: Circuit
    segments: Indices
    """The segment of each heater."""
    law: HeaterLaw
    """A dead heater has no slope."""
    offset_rad: Reals
    """The phase of each segment with every heater off."""
    ground_share: Reals
    """The shared ground's resistance over each heater's."""
    crosstalk: Crosstalk | None

    @classmethod
    def nominal(cls, chip: Chip) -> "HeaterMap":
        circuit = chip.geometry
        segments = chip.heater_segments
        return cls(
            circuit, segments, chip.nominal_law(), np.zeros(circuit.segments), np.zeros(len(segments)), None
        )

    def heat_rad(self, drives: Reals) -> Reals:
        return self.law.phase_rad(heater_drives(self.law, self.ground_share, drives))

    @property
    def lags_s(self) -> list[float]:
        """The time constants of the heat that arrives slowly."""
        return []

    def lagging_rad(self, excess_rad: Reals) -> Reals:
        """Each segment's settled phase less its present one, from the heat [lag, heater] still to arrive."""
        return np.zeros(self.circuit.segments)

    def ground_rise(self, across: Reals) -> float:
        """What must be added to every drive for the heaters to see these."""
        return float(warm_share(self.law, self.ground_share, across) @ across)

    def spilt_rad(self, heat_rad: Reals) -> Reals:
        """The phase that each segment gets from heaters other than its own."""
        if self.crosstalk is None:
            return np.zeros(self.circuit.segments)
        return (self.crosstalk.matrix @ heat_rad.astype(np.float32)).astype(np.float64)

    def phases_rad(self, drives: Reals) -> Reals:
        """The phase of every segment."""
        heat_rad = self.heat_rad(drives)
        return (
            self.offset_rad
            + self.spilt_rad(heat_rad)
            + np.bincount(self.segments, heat_rad, self.circuit.segments)
        )
