"""A heater's waveguide loses more light as its phase grows: g[s] −= a · slope · (q − π).

The fixed losses are then those at the middle of the range, which are the ones that a plan counts on.
"""

from typing import Self

import numpy as np

from photonctl.calibration.model.design import Design
from photonctl.calibration.model.signals import Heating, Point
from photonctl.calibration.model.slopes import SharedGains, Slope, padded
from photonctl.calibration.model.term import Belief, Term
from photonctl.core.arrays import Flags, Reals

_SD_PER_RAD = 0.005
"""0.14 dB for π: wide for a heater, so that the readings decide."""


class PhaseLoss(Term):
    """`phase_loss` is a, in nepers for each radian."""

    name = "phase_loss"
    title = "Loss that grows with phase"

    @classmethod
    def nominal(cls, design: Design) -> Self:
        return cls(design, {"phase_loss": np.zeros(1)})

    def beliefs(self, alive: Flags) -> dict[str, Belief]:
        return {"phase_loss": Belief(0.0, _SD_PER_RAD)}

    def log_gain(self, heating: Heating) -> Reals:
        return self.values["phase_loss"] * heating.own_rad(np.pi - heating.heat)

    def slopes(self, at: Point) -> dict[str, Slope]:
        return {"phase_loss": SharedGains(padded(at.heating.own_rad(np.pi - at.heating.heat))[None])}

    def describe(self) -> str:
        return f"{20 / np.log(10) * np.pi * self.values['phase_loss'][0]:.2g} dB for π"


TERMS = {PhaseLoss.name: PhaseLoss}
