"""Each coupler's angle is a little off."""

from typing import Self

import numpy as np

from photonctl.calibration.model.design import Design
from photonctl.calibration.model.signals import Point
from photonctl.calibration.model.slopes import EachCoupler, Slope
from photonctl.calibration.model.term import Arrays, Belief, Term, Values
from photonctl.core.arrays import Flags

_ANGLE_SD_RAD = 0.05
"""Wide for a chip that works, so that the readings decide."""


class CouplerErrors(Term):
    name = "couplers"
    title = "Coupler errors"
    optional = False

    @classmethod
    def nominal(cls, design: Design) -> Self:
        return cls(design, {"angle": np.zeros(len(design.circuit.couplers))})

    def beliefs(self, alive: Flags) -> dict[str, Belief]:
        return {"angle": Belief(float(self.values["angle"].mean()), _ANGLE_SD_RAD)}

    def slopes(self, at: Point) -> dict[str, Slope]:
        return {"angle": EachCoupler()}

    def describe(self) -> str:
        return f"{np.sqrt(np.mean(self.values['angle'] ** 2)):.2g} rad rms"

    def to_arrays(self, every: Values, alive: Flags) -> Arrays:
        return {"coupler_error_rad": self.values["angle"]}

    @classmethod
    def from_arrays(cls, design: Design, arrays: Arrays) -> Self:
        return cls(design, {"angle": arrays["coupler_error_rad"]})


TERMS = {CouplerErrors.name: CouplerErrors}
