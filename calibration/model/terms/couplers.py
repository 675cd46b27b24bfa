"""Each coupler's angle is a little off."""

from typing import Self

import numpy as np

from photonctl.calibration.model.design import Design
from photonctl.calibration.model.signals import Point
from photonctl.calibration.model.slopes import EachCoupler, Slope
from photonctl.calibration.model.term import Arrays, Belief, Term, Values
from photonctl.core.arrays import Flags, Reals

_ANGLE_SD_RAD = 0.05
"""Wide for a chip that works, so that the readings decide."""
INNER_STEP_SD_RAD = 0.02
"""A multiport may be any matrix, so the prior of its inner angles and phases only damps a step. It has more
of them than it needs, and a long step along the spare ones is wrong in second order."""


class CouplerErrors(Term):
    name = "couplers"
    title = "Coupler errors"
    optional = False

    @classmethod
    def nominal(cls, design: Design) -> Self:
        return cls(design, {"angle": np.zeros(len(design.circuit.couplers))})

    def beliefs(self, alive: Flags) -> dict[str, Belief]:
        inner = self.design.circuit.is_inner
        centre = np.where(inner, self.values["angle"], self._errors_rad.mean())
        return {"angle": Belief(centre, np.where(inner, INNER_STEP_SD_RAD, _ANGLE_SD_RAD))}

    @property
    def _errors_rad(self) -> Reals:
        """Of the couplers that are no part of a multiport; a zero if there is none."""
        inner = self.design.circuit.is_inner
        return np.zeros(1) if inner.all() else self.values["angle"][~inner]

    def without_effect(self) -> Self:
        return self.with_values({"angle": self.values["angle"] * self.design.circuit.is_inner})

    def slopes(self, at: Point) -> dict[str, Slope]:
        return {"angle": EachCoupler()}

    def describe(self) -> str:
        return f"{np.sqrt(np.mean(self._errors_rad**2)):.2g} rad rms"

    def to_arrays(self, every: Values, alive: Flags) -> Arrays:
        return {"coupler_error_rad": self.values["angle"]}

    @classmethod
    def from_arrays(cls, design: Design, arrays: Arrays) -> Self:
        return cls(design, {"angle": arrays["coupler_error_rad"]})


TERMS = {CouplerErrors.name: CouplerErrors}
