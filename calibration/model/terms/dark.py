"""What each detector reads in the dark: one power, or an I and a Q."""

from collections.abc import Iterator
from typing import Self

import numpy as np

from photonctl.calibration.model.design import Design
from photonctl.calibration.model.signals import Point
from photonctl.calibration.model.slopes import EachOutput, Slope
from photonctl.calibration.model.term import Belief, Term
from photonctl.core.arrays import Flags, Readouts

_SD = 0.002
"""Of a read's total, until the readings say otherwise."""


class Dark(Term):
    """`dark` is [part, output]."""

    name = "dark"
    title = "Detectors' dark levels"

    @classmethod
    def nominal(cls, design: Design) -> Self:
        return cls(design, {"dark": np.zeros(design.circuit.ports)})

    @classmethod
    def proposals(cls, at: Point) -> Iterator[Self]:
        parts = 2 if np.iscomplexobj(at.light) else 1
        yield cls(at.design, {"dark": np.zeros(parts * at.design.circuit.ports)})

    @property
    def _units(self) -> Readouts:
        return np.ones(1) if len(self.values["dark"]) == self.design.circuit.ports else np.array([1, 1j])

    def beliefs(self, alive: Flags) -> dict[str, Belief]:
        return {"dark": Belief(0.0, _SD, learnt=True)}

    def readings(self, light: Readouts, launched: Flags) -> Readouts:
        return light + self._units @ self.values["dark"].reshape(len(self._units), -1)

    def slopes(self, at: Point) -> dict[str, Slope]:
        return {"dark": EachOutput(np.multiply.outer(self._units, np.ones((*at.light.shape[:2], 1))))}

    def in_units_of(self, field: float) -> Self:
        unit = field if np.iscomplexobj(self._units) else field**2
        return self.with_values({"dark": self.values["dark"] / unit})

    def describe(self) -> str:
        return f"{np.sqrt(np.mean(self.values['dark'] ** 2)):.2g} rms, in the readings' unit"


TERMS = {Dark.name: Dark}
