"""Heat that arrives over tens of seconds: the die warms with the total power, and so does part of the spill.

Each heater's power P is followed by a filtered copy F, with dF/dt = (P − F) / τ, for one or two τ.
"""

from typing import Annotated

import numpy as np
from pydantic import Field

from photonctl.core.arrays import Reals
from photonctl.core.chip.heater_law import cold_power_mw_per_drive2
from photonctl.core.spec import NonNegative, Positive, Spec
from photonctl.sim_backend.effect import Effect

_Part = Annotated[float, Field(ge=0, le=1)]
_ROUGH = {"thermal_resistance_c_per_w": 1.0, "stretch_rad_per_k": 0.015, "slow_crosstalk_part": 0.3}


class Keys(Spec):
    slow_heat_s: Positive = 30.0
    """Time constant of the heat that the next two keys turn on."""
    stretch_rad_per_k: NonNegative = 0.0
    """Rms phase of a stretch for each kelvin from `thermal_resistance_c_per_w` (`rough`: 0.015)."""
    slow_crosstalk_part: _Part = 0.0
    """The part of the crosstalk that arrives slowly (`rough`: 0.3)."""
    slower_heat_s: Positive | None = None
    """A second time constant; null is none."""
    slower_heat_part: _Part = 0.5
    """The part of the slow heat that has the second time constant."""


class SlowHeat(Effect[Keys]):
    key_model = Keys
    rough = _ROUGH

    def draw(self, random: np.random.Generator) -> None:
        keys = self.keys
        made = self.made
        lags = [(keys.slow_heat_s, 1.0)]
        if keys.slower_heat_s is not None:
            lags = [
                (keys.slow_heat_s, 1 - keys.slower_heat_part),
                (keys.slower_heat_s, keys.slower_heat_part),
            ]
        self._lags_s, self._parts = np.array(lags).T
        self._filtered = np.zeros((len(lags), len(made.heater_slots)))
        """[time constant, heater], as `HeaterLaw.warm_square`."""
        segments = made.circuit.stretch_segment.ravel()
        stretches = random.normal(0, keys.stretch_rad_per_k, len(segments))
        self._rad_per_k = np.bincount(segments, stretches, made.circuit.segments)
        cold_w = cold_power_mw_per_drive2(made.law.drive, made.resistance_ohm) / 1e3
        self._kelvin = self.chip.spec.thermal_resistance_c_per_w * cold_w * ~(made.dead | made.shorted)

    def advance(self, elapsed_s: float) -> None:
        goal = self.chip.settled_warm_square
        self._filtered = goal + (self._filtered - goal) * np.exp(-elapsed_s / self._lags_s)[:, None]

    def segment_phases_rad(self, phases_rad: Reals, settled: bool) -> Reals:
        fast = self.chip.warm_square(settled)
        slow = fast if settled else self._parts @ self._filtered
        phases_rad = phases_rad + self._rad_per_k * (self._kelvin @ slow)
        if self.made.crosstalk is not None and self.keys.slow_crosstalk_part:
            still_to_come = self.keys.slow_crosstalk_part * self.made.warming_slope * (fast - slow)
            phases_rad -= self.made.crosstalk @ still_to_come
        return phases_rad


EFFECTS = {"slow heat": SlowHeat}
