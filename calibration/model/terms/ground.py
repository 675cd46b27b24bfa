"""A ground wire that all heaters share. `core/chip/ground.py` has its equation."""

from typing import Self

import numpy as np

from photonctl.calibration.model.design import Design
from photonctl.calibration.model.signals import Point
from photonctl.calibration.model.slopes import SharedPhases, Slope, centred
from photonctl.calibration.model.term import Arrays, Belief, Term, Values
from photonctl.core.arrays import Flags, Reals

_SD_OHM = 3.0
"""Wide for any wiring. It matters where one heater was on at a time, and the readings hardly show it."""


class Ground(Term):
    """`ground` is its resistance over that of all heaters in parallel."""

    name = "ground"
    title = "Shared ground"
    optional = False

    @classmethod
    def nominal(cls, design: Design) -> Self:
        return cls(design, {"ground": np.zeros(1)})

    def share(self, alive: Flags) -> Reals:
        """Its resistance over each heater's."""
        return np.asarray(self.values["ground"] * self.design.conductance_share * alive)

    def beliefs(self, alive: Flags) -> dict[str, Belief]:
        return {"ground": Belief(0.0, _SD_OHM / self.design.parallel_ohm)}

    def slopes(self, at: Point) -> dict[str, Slope]:
        return {"ground": SharedPhases(centred(at.by_nudging("ground", np.ones(1))[:, None]))}

    def describe(self) -> str:
        return f"{self.values['ground'][0] * self.design.parallel_ohm:.2g} Ω"

    def to_arrays(self, every: Values, alive: Flags) -> Arrays:
        return {"ground_share": self.share(alive)}

    @classmethod
    def from_arrays(cls, design: Design, arrays: Arrays) -> Self:
        share = arrays["ground_share"]
        conducting = design.conductance_share[share != 0].sum()
        return cls(design, {"ground": np.array([share.sum() / (conducting or 1.0)])})


TERMS = {Ground.name: Ground}
