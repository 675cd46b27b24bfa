"""The loss of each cell and of a crossing, the imbalance of each cell's arms, and the gain of each port.

The gains on a multiport's segments are what lets it be other than unitary.
"""

from typing import Self

import numpy as np

from photonctl.calibration.model.design import Design
from photonctl.calibration.model.signals import Heating, Point
from photonctl.calibration.model.slopes import FixedGains, Slope
from photonctl.calibration.model.term import Arrays, Belief, Term, Values
from photonctl.core.arrays import Flags, Reals

_GAIN_SD = {
    "cell_log_gain": 0.03,
    "arm_log_gain": 0.005,
    "input_log_gain": 1.0,
    "output_log_gain": 1.0,
    "crossing_log_gain": 0.05,
    "multiport_log_gain": 0.2,
}
"""In nepers. All of these are wide for a chip that works, so that the readings decide."""
GAINS = tuple(_GAIN_SD)
"""In the order of `Design.split_gains`."""
_DB_PER_NEPER = 20 / np.log(10)


class Losses(Term):
    """`gain` is as the columns of `gain_map`."""

    name = "losses"
    title = "Loss inside the circuit"
    optional = False

    @classmethod
    def nominal(cls, design: Design) -> Self:
        return cls(design, {"gain": np.zeros(design.gain_map.shape[1])})

    def beliefs(self, alive: Flags) -> dict[str, Belief]:
        centre = self.values["gain"].copy()
        cells, arms, *_, multiports = parts = self.design.split_gains(centre)
        cells[:] = cells.mean()
        arms[:] = multiports[:] = 0.0
        return {"gain": Belief(centre, np.repeat(list(_GAIN_SD.values()), [len(part) for part in parts]))}

    def log_gain(self, heating: Heating) -> Reals:
        return np.asarray(self.design.gain_map @ self.values["gain"])

    def slopes(self, at: Point) -> dict[str, Slope]:
        return {"gain": FixedGains(self.design.gain_map)}

    def in_units_of(self, field: float) -> Self:
        gain = self.values["gain"].copy()
        self.design.split_gains(gain)[GAINS.index("output_log_gain")][:] -= np.log(field)
        return self.with_values({"gain": gain})

    def without_effect(self) -> Self:
        gain = self.values["gain"].copy()
        for name, part in zip(GAINS, self.design.split_gains(gain), strict=True):
            part *= name in ("input_log_gain", "output_log_gain")
        return self.with_values({"gain": gain})

    def describe(self) -> str:
        cells = self.design.split_gains(self.values["gain"])[0]
        return f"{-_DB_PER_NEPER * np.median(cells):.2g} dB an MZI"

    def to_arrays(self, every: Values, alive: Flags) -> Arrays:
        return dict(zip(GAINS, self.design.split_gains(self.values["gain"]), strict=True))

    @classmethod
    def from_arrays(cls, design: Design, arrays: Arrays) -> Self:
        return cls(design, {"gain": np.concatenate([arrays[name] for name in GAINS])})


TERMS = {Losses.name: Losses}
