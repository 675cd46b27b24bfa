"""From drives to the phases of a circuit: offsets, heater laws, the shared ground and thermal crosstalk.

See "The forward model" in docs/theory.md.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from photonctl.calibration.model.crosstalk import Crosstalk
from photonctl.calibration.model.history import Timing
from photonctl.calibration.model.signals import Heating
from photonctl.calibration.model.term import Term, across_heaters, total_rise
from photonctl.core.arrays import Flags, Indices, Reals, Singles
from photonctl.core.chip.description import Chip
from photonctl.core.chip.ground import warm_share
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
    terms: tuple[Term, ...] = ()
    """The optional ones that stand before the circuit. The members above are those that every model has."""

    @classmethod
    def nominal(cls, chip: Chip) -> "HeaterMap":
        circuit = chip.geometry
        segments = chip.heater_segments
        return cls(
            circuit, segments, chip.nominal_law(), np.zeros(circuit.segments), np.zeros(len(segments)), None
        )

    @cached_property
    def alive(self) -> Flags:
        return self.law.slope > 0

    def heat_rad(self, drives: Reals) -> Reals:
        return self.law.phase_rad(across_heaters(self.terms, self.law, self.ground_share, self.alive, drives))

    @property
    def lags_s(self) -> list[float]:
        """The time constants of the heat that arrives slowly."""
        return [lag_s for term in self.terms for lag_s in term.lags_s]

    def lagging_rad(self, excess_rad: Reals) -> Reals:
        """Each segment's settled phase less its present one, from the heat [lag, heater] still to arrive."""
        lagging_rad = np.zeros((1, self.circuit.segments))
        first = 0
        for term in self.terms:
            if count := len(term.lags_s):
                heating = self.heating(excess_rad[first : first + count])
                lagging_rad += term.lagging_rad(heating, heating.heat[:, None])
                first += count
        return np.asarray(lagging_rad[0])

    def ground_rise(self, across: Reals) -> float:
        """What must be added to every drive, for the shared ground, for the heaters to see these."""
        return float(warm_share(self.law, self.ground_share, across) @ across)

    def own_rises(self, across: Reals) -> Reals | float:
        """What must be added to each drive besides."""
        return total_rise(self.terms, self.law, self.alive, across)

    @cached_property
    def spill(self) -> Singles | None:
        """[segment, heater]: the phases for each radian of heat once it has all arrived, less its own 1."""
        if self.crosstalk is None:
            return None
        matrix = self.crosstalk.matrix
        for term in self.terms:
            if type(term).phase_rad is not Term.phase_rad:
                each_rad = term.phase_rad(self.heating(np.eye(len(self.segments))))
                matrix = matrix + np.transpose(each_rad).astype(np.float32)
        return matrix

    def spilt_rad(self, heat_rad: Reals) -> Reals:
        """The phase that each segment gets from heaters other than its own."""
        if self.spill is None:
            return np.zeros(self.circuit.segments)
        return (self.spill @ heat_rad.astype(np.float32)).astype(np.float64)

    def heating(self, heat_rad: Reals, timing: Timing | None = None) -> Heating:
        """What the `terms` are shown of the heats [setting, heater]. There must be some."""
        crosstalk = self.crosstalk
        assert crosstalk is not None
        design = self.terms[0].design
        slope = self.law.slope / design.nominal.slope
        per_phase = self.alive / np.where(self.alive, slope, 1.0)
        return Heating(
            design,
            heat_rad * per_phase,
            slope,
            self.alive,
            lambda heat: (heat * slope).astype(np.float32) @ crosstalk.matrix.T,
            timing,
            lambda drives: self.heat_rad(drives) * per_phase,
        )

    def phases_rad(self, drives: Reals) -> Reals:
        """The phase of every segment, once all the heat has arrived."""
        heat_rad = self.heat_rad(drives)
        return (
            self.offset_rad
            + self.spilt_rad(heat_rad)
            + np.bincount(self.segments, heat_rad, self.circuit.segments)
        )
