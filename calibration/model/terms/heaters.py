"""Each heater turns its own segment by slope · q. Its resistance rises with its power, which bends q."""

from functools import cached_property
from typing import Self

import numpy as np

from photonctl.calibration.model.design import Design
from photonctl.calibration.model.signals import Heating, Point
from photonctl.calibration.model.slopes import SharedPhases, Slope, centred
from photonctl.calibration.model.term import Arrays, Belief, Term, Values
from photonctl.core.arrays import Flags, Reals
from photonctl.core.chip.heater_law import HeaterLaw

_SLOPE_SD = 0.15
"""As a part of the typical slope."""
_CURVATURE_SD = 0.003
_COMMON_STEP_SD = np.array([1.0, 0.05])
"""All of these are wide for a chip that works, so that the readings decide."""


class Heaters(Term):
    """`slope` is over the nominal, and `curvature` is per radian.

    `common` is what a step adds to every slope and to every curvature. Between steps it is zero.
    """

    name = "heaters"
    title = "Resistance that rises with power"
    optional = False

    @classmethod
    def nominal(cls, design: Design) -> Self:
        curvature = design.nominal.curvature / design.nominal.slope
        return cls(design, {"slope": np.ones(design.heaters), "curvature": curvature, "common": np.zeros(2)})

    @cached_property
    def law(self) -> HeaterLaw:
        """Its phase is q."""
        nominal = self.design.nominal
        return HeaterLaw(nominal.drive, nominal.slope, self.values["curvature"] * nominal.slope)

    def beliefs(self, alive: Flags) -> dict[str, Belief]:
        typical = float(np.mean(self.values["slope"][alive])) if alive.any() else 1.0
        curvature = self.design.nominal.curvature / self.design.nominal.slope
        shift = np.mean(self.values["curvature"] - curvature)
        return {
            "slope": Belief(np.where(alive, typical, 0.0), _SLOPE_SD * typical),
            "curvature": Belief(curvature + shift, _CURVATURE_SD, learnt=True),
            "common": Belief(0.0, _COMMON_STEP_SD),
        }

    def phase_rad(self, heating: Heating) -> Reals:
        return heating.own_rad(heating.heat)

    def slopes(self, at: Point) -> dict[str, Slope]:
        design = self.design
        bend = self.values["slope"] * design.nominal.slope * self.law.phase_per_curvature(at.across)
        all_slopes = np.asarray(design.own @ (at.heating.heat * at.heating.alive).T).T
        all_curvatures = at.by_nudging("curvature", np.ones(design.heaters))
        return {
            "slope": at.each_heater(at.heating.heat),
            "curvature": at.each_heater(bend),
            "common": SharedPhases(centred(np.stack([all_slopes, all_curvatures], axis=1))),
        }

    def moved(self, step: Values, heating: Heating) -> Self:
        slope = self.values["slope"] + step["slope"] + step["common"][0] * heating.alive
        curvature = self.values["curvature"] + step["curvature"] + step["common"][1]
        return self.with_values({"slope": slope, "curvature": curvature})

    def without_effect(self) -> Self:
        return self.with_values({"curvature": np.zeros(self.design.heaters)})

    def describe(self) -> str:
        return f"{100 * 2 * np.pi * np.median(self.values['curvature']):.2g} % at 2π"

    def to_arrays(self, every: Values, alive: Flags) -> Arrays:
        return {
            "slope": self.design.nominal.slope * self.values["slope"] * alive,
            "curvature": self.law.curvature,
        }

    @classmethod
    def from_arrays(cls, design: Design, arrays: Arrays) -> Self:
        values = {name: arrays[name] / design.nominal.slope for name in ("slope", "curvature")}
        return cls.nominal(design).with_values(values)


TERMS = {Heaters.name: Heaters}
