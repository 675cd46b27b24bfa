"""The phase of each segment with every heater off. The ports' phases are part of it."""

from typing import Self

import numpy as np

from photonctl.calibration.model.design import Design
from photonctl.calibration.model.signals import Heating, Point
from photonctl.calibration.model.slopes import EachSegment, Slope, padded
from photonctl.calibration.model.term import Arrays, Belief, Term, Values
from photonctl.calibration.model.terms.couplers import INNER_STEP_SD_RAD
from photonctl.core.arrays import Flags, Reals

_STEP_SD_RAD = 1.0
"""Any offset is as likely as another, so the prior only damps a step."""


class Offsets(Term):
    """`offset` is for each of the design's `offset_segments`."""

    name = "offsets"
    title = "Phases at zero drive"
    optional = False

    @classmethod
    def nominal(cls, design: Design) -> Self:
        return cls(design, {"offset": np.zeros(len(design.offset_segments))})

    def beliefs(self, alive: Flags) -> dict[str, Belief]:
        inner = self.design.circuit.is_inner_segment[self.design.offset_segments]
        return {"offset": Belief(self.values["offset"], np.where(inner, INNER_STEP_SD_RAD, _STEP_SD_RAD))}

    def phase_rad(self, heating: Heating) -> Reals:
        return self.design.on_segments(self.values["offset"])

    def slopes(self, at: Point) -> dict[str, Slope]:
        return {"offset": EachSegment(self.design.offset_segments, padded(np.ones(len(at.across))))}

    def without_effect(self) -> None:
        return None

    def describe(self) -> str:
        return f"{len(self.values['offset'])} phases"

    def to_arrays(self, every: Values, alive: Flags) -> Arrays:
        return {"segment_offset_rad": self.design.on_segments(self.values["offset"])}

    @classmethod
    def from_arrays(cls, design: Design, arrays: Arrays) -> Self:
        return cls(design, {"offset": design.offsets(arrays["segment_offset_rad"])})


TERMS = {Offsets.name: Offsets}
