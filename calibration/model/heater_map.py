"""Between drives and the phases of the mesh: offsets, heater laws and thermal crosstalk."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from photonctl.core.arrays import Flags, Indices, Reals
from photonctl.core.chip.description import Chip
from photonctl.core.chip.heater_law import HeaterLaw
from photonctl.core.chip.limits import ROUNDING_MARGIN, Limits

TURN_RAD = 2 * np.pi


@dataclass(frozen=True, eq=False)
class HeaterMap:
    """A heater's *heat* is the phase that it makes in its own waveguide."""

    slots: Indices
    """The slot of each heater."""
    law: HeaterLaw
    """A dead heater has no slope."""
    offset_rad: Reals
    """The phase of each slot with every heater off."""
    crosstalk: csr_array
    """From the heat of each heater to the phase of each other slot."""
    substrate: Reals
    """From the heat of each heater to the phase of all slots alike."""

    @classmethod
    def nominal(cls, chip: Chip) -> "HeaterMap":
        slots, count = chip.heater_slots, chip.geometry.slots
        return cls(
            slots, chip.nominal_law(), np.zeros(count), csr_array((count, len(slots))), np.zeros(len(slots))
        )

    def spilt_rad(self, heat_rad: Reals) -> Reals:
        """The phase that each slot gets from heat other than its own."""
        return np.asarray((self.crosstalk @ heat_rad.T + heat_rad @ self.substrate).T)

    def phases_rad(self, drives: Reals) -> Reals:
        """The phase of every slot, for one setting or a stack of them."""
        heat_rad = self.law.phase_rad(drives)
        phases_rad: Reals = self.offset_rad + self.spilt_rad(heat_rad)
        phases_rad[..., self.slots] += heat_rad
        return phases_rad


class Solution(NamedTuple):
    drives: Reals
    heat_rad: Reals
    short: Flags
    """Heaters that stand at an end of their range because the phase is out of reach."""


class DriveSolver:
    """The inverse of a `HeaterMap`, within the heaters' limits."""

    def __init__(self, heaters: HeaterMap, limits: Limits) -> None:
        self.heaters = heaters
        self.reach_rad = np.maximum(heaters.law.phase_rad(limits.highest * ROUNDING_MARGIN), 0)
        self.usable = np.zeros(len(heaters.offset_rad), dtype=np.bool_)
        """The slots that have a heater that works and may be driven."""
        self.usable[heaters.slots] = self.reach_rad > 0
        self.coupled = bool(heaters.crosstalk.nnz or heaters.substrate.any())

    def solve(self, phases_rad: Reals, near_heat_rad: Reals | None = None) -> Solution:
        """Each phase is met modulo a turn: with the least heat, or with that nearest to `near_heat_rad`."""
        reach = self.reach_rad
        wanted = (phases_rad - self.heaters.offset_rad)[self.heaters.slots]
        if near_heat_rad is None:
            wanted %= TURN_RAD
            heat = np.minimum(wanted, reach)
        else:
            heat = near_heat_rad
            wanted -= TURN_RAD * np.rint((wanted - heat - self._spilt_rad(heat)) / TURN_RAD)
        # A phase in the gap that a short range leaves goes to the nearer end of the range.
        slack = np.maximum(TURN_RAD - reach, 0) / 2 + 1e-12
        for sweep in range(60):
            own = wanted - self._spilt_rad(heat)
            # A wrap changes the neighbours' heat, which can undo the reason for it: stop in time.
            if sweep < 40:
                turns = TURN_RAD * ((own < -slack).astype(float) - (own > reach + slack))
                wanted, own = wanted + turns, own + turns
            previous, heat = heat, np.clip(own, 0, reach)
            if np.abs(heat - previous).max() < 1e-6:
                break
        return Solution(self.heaters.law.drives(heat), heat, (np.abs(own - heat) > 1e-5) & (reach > 0))

    def _spilt_rad(self, heat_rad: Reals) -> Reals:
        return self.heaters.spilt_rad(heat_rad)[self.heaters.slots]
