"""A heater whose phase is not quite in proportion to its power, or whose drive has an offset.

Each heater loses a + b x² of its drive, with x in units of the drive for a full turn. That adds the odd
powers x and x³ to the even ones of its law, and the drive for a heat stays in closed form. Each is taken less
what the slope and the curvature could stand for, or the test for this term would not see it.
"""

from functools import cache, cached_property
from typing import Self

import numpy as np
from numpy.polynomial.polynomial import polyfit, polyval

from photonctl.calibration.model.design import Design
from photonctl.calibration.model.signals import Point
from photonctl.calibration.model.slopes import Slope
from photonctl.calibration.model.term import Belief, Term
from photonctl.core.arrays import Flags, Reals

_SD = 0.005
"""Until the readings say otherwise."""
_DEGREES = {"drive_offset": 0, "drive_bend": 2}


class FreeLaw(Term):
    name = "free_law"
    title = "Heater law beyond its power"

    @classmethod
    def nominal(cls, design: Design) -> Self:
        return cls(design, {name: np.zeros(design.heaters) for name in _DEGREES})

    @cached_property
    def _turn(self) -> Reals:
        return np.sqrt(2 * np.pi / self.design.nominal.slope)

    def _shapes(self, across: Reals) -> dict[str, Reals]:
        x = across / self._turn
        return {name: self._turn * polyval(x, _shape(degree)) for name, degree in _DEGREES.items()}

    def beliefs(self, alive: Flags) -> dict[str, Belief]:
        return {name: Belief(0.0, _SD, learnt=True) for name in _DEGREES}

    def rise(self, across: Reals, currents: Reals) -> Reals | float:
        return sum(self.values[name] * shape for name, shape in self._shapes(across).items())

    def slopes(self, at: Point) -> dict[str, Slope]:
        shapes = self._shapes(at.across)
        return {name: at.each_heater(at.phase_per_rise * shape) for name, shape in shapes.items()}

    def describe(self) -> str:
        offset, bend = (100 * np.sqrt(np.mean(self.values[name] ** 2)) for name in _DEGREES)
        return f"an offset of {offset:.2g} % and a bend of {bend:.2g} % rms, of the drive for a turn"


@cache
def _shape(degree: int) -> Reals:
    """The coefficients of a loss of drive whose phase, x times that, is orthogonal to 1, x² and x⁴."""
    heat = np.linspace(0, 1, 50)
    _, slope, curvature = polyfit(heat, heat ** ((degree + 1) / 2), 2)
    return np.asarray(np.eye(4)[degree] - [0, slope, 0, curvature])


TERMS = {FreeLaw.name: FreeLaw}
