"""What the heaters have been driven with, and when. Heat that arrives slowly depends on it."""

from typing import NamedTuple

import numpy as np

from photonctl.core.arrays import Flags, Reals

LONG_AGO_S = -1e9
"""The time of drives that have been on for so long that all their heat has arrived."""


class History(NamedTuple):
    """Each row of drives stays on until the next. Before the first, the heaters had long been off."""

    times_s: Reals
    """[change], in rising order, on the bench's clock."""
    drives: Reals
    """[change, heater]"""

    @classmethod
    def of_step(cls, before: Reals, after: Reals) -> "History":
        """From a settled chip to other drives, at the time 0."""
        return cls(np.array([LONG_AGO_S, 0.0]), np.array([before, after]))


class Timing(NamedTuple):
    """When the settings of a survey were read."""

    history: History
    read_s: Reals
    """[setting, read]"""
    taken: Flags
    """[setting, read]: which of those times are of a read."""
