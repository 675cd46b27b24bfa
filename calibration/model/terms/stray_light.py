"""Light that passes the circuit by, from each input to each power meter. It adds as a power."""

from collections.abc import Iterator
from typing import Self

import numpy as np

from photonctl.calibration.model.design import Design
from photonctl.calibration.model.signals import Point
from photonctl.calibration.model.slopes import EachOutput, Slope
from photonctl.calibration.model.term import Belief, Term
from photonctl.core.arrays import Flags, Readouts

_SD = 0.001
"""Of a read's total, until the readings say otherwise."""


class StrayLight(Term):
    """`stray` is [input, output]."""

    name = "stray_light"
    title = "Stray light"

    @classmethod
    def nominal(cls, design: Design) -> Self:
        return cls(design, {"stray": np.zeros(design.circuit.ports**2)})

    @classmethod
    def proposals(cls, at: Point) -> Iterator[Self]:
        if not np.iscomplexobj(at.light):
            yield cls.nominal(at.design)

    def beliefs(self, alive: Flags) -> dict[str, Belief]:
        return {"stray": Belief(0.0, _SD, learnt=True)}

    def readings(self, light: Readouts, launched: Flags) -> Readouts:
        return light + launched @ self.values["stray"].reshape(self.design.circuit.ports, -1)

    def slopes(self, at: Point) -> dict[str, Slope]:
        return {"stray": EachOutput(1.0 * np.moveaxis(at.launched, -1, 0)[..., None])}

    def in_units_of(self, field: float) -> Self:
        return self.with_values({"stray": self.values["stray"] / field**2})

    def describe(self) -> str:
        return f"{np.sqrt(np.mean(self.values['stray'] ** 2)):.2g} rms, in the readings' unit"


TERMS = {StrayLight.name: StrayLight}
