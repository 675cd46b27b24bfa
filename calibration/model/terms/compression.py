"""A detector that gives less than in proportion: a power P reads as P / (1 + c P)."""

from typing import Self

import numpy as np

from photonctl.calibration.measuring.powers import as_powers
from photonctl.calibration.model.design import Design
from photonctl.calibration.model.signals import Point
from photonctl.calibration.model.slopes import EachOutput, Slope
from photonctl.calibration.model.term import Belief, Term
from photonctl.core.arrays import Flags, Readouts, Reals

_SD = 0.02
"""At a read's total power, until the readings say otherwise."""
_LEAST_LEFT = 0.1
"""Of a power. It keeps a trial value of the fit finite."""


class Compression(Term):
    name = "compression"
    title = "Detectors' compression"

    @classmethod
    def nominal(cls, design: Design) -> Self:
        return cls(design, {"compression": np.zeros(design.circuit.ports)})

    def beliefs(self, alive: Flags) -> dict[str, Belief]:
        return {"compression": Belief(0.0, _SD, learnt=True)}

    def readings(self, light: Readouts, launched: Flags) -> Readouts:
        return _scaled(light, 1 + self.values["compression"] * as_powers(light))

    def light(self, readings: Readouts, launched: Flags) -> Readouts:
        return _scaled(readings, 1 - self.values["compression"] * as_powers(readings))

    def slopes(self, at: Point) -> dict[str, Slope]:
        return {"compression": EachOutput(-(_exponent(at.light) * at.light * as_powers(at.light))[None])}

    def in_units_of(self, field: float) -> Self:
        return self.with_values({"compression": self.values["compression"] * field**2})

    def describe(self) -> str:
        return f"{np.mean(self.values['compression']):.2g} on average, for each unit of power that is read"


def _exponent(light: Readouts) -> float:
    return 0.5 if np.iscomplexobj(light) else 1.0


def _scaled(light: Readouts, power_divisor: Reals) -> Readouts:
    return np.asarray(light / np.maximum(power_divisor, _LEAST_LEFT) ** _exponent(light))


TERMS = {Compression.name: Compression}
