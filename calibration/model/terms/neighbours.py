"""Each detector sees a little of the outputs on either side of its own."""

from collections.abc import Iterator
from typing import Self

import numpy as np

from photonctl.calibration.model.design import Design
from photonctl.calibration.model.signals import Point
from photonctl.calibration.model.slopes import EachOutput, Slope
from photonctl.calibration.model.term import Belief, Term
from photonctl.core.arrays import Flags, Readouts

_SD = 0.002
"""Until the readings say otherwise."""


class Neighbours(Term):
    """`neighbour` is [side, output]. With fields it would be a coupler, so it is for powers alone."""

    name = "neighbours"
    title = "Detectors that see their neighbours"

    @classmethod
    def nominal(cls, design: Design) -> Self:
        return cls(design, {"neighbour": np.zeros(2 * design.circuit.ports)})

    @classmethod
    def proposals(cls, at: Point) -> Iterator[Self]:
        if not np.iscomplexobj(at.light):
            yield cls.nominal(at.design)

    def beliefs(self, alive: Flags) -> dict[str, Belief]:
        return {"neighbour": Belief(0.0, _SD, learnt=True)}

    def readings(self, light: Readouts, launched: Flags) -> Readouts:
        parts = self.values["neighbour"].reshape(2, -1)
        return np.asarray(light + np.einsum("k...o,ko->...o", _beside(light), parts))

    def slopes(self, at: Point) -> dict[str, Slope]:
        return {"neighbour": EachOutput(_beside(at.light))}

    def describe(self) -> str:
        return f"{100 * np.mean(self.values['neighbour']):.2g} % on average"


def _beside(light: Readouts) -> Readouts:
    """[side, ..., output]"""
    beside = np.zeros_like(light, shape=(2, *light.shape))
    beside[0, ..., 1:] = light[..., :-1]
    beside[1, ..., :-1] = light[..., 1:]
    return beside


TERMS = {Neighbours.name: Neighbours}
