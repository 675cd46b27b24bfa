"""What the heaters have been driven with, and when. Heat that arrives slowly depends on it."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from photonctl.core.arrays import Flags, Indices, Reals

LONG_AGO_S = -1e9
"""The time of drives that have been on for so long that all their heat has arrived."""
_INSTANT_S = 1e-6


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


@dataclass(frozen=True, eq=False)
class Timing:
    """When the settings of a survey were read."""

    history: History
    read_s: Reals
    """[setting, read]"""
    taken: Flags
    """[setting, read]: which of those times are of a read."""

    @cached_property
    def rows(self) -> Indices:
        """[setting, read]: the row of the history that was on."""
        after = np.searchsorted(self.history.times_s, self.read_s, side="right")
        return np.maximum(after - 1, 0) * self.taken

    @cached_property
    def duration_s(self) -> float:
        """From the first change of the drives to the last read."""
        times_s = self.history.times_s
        last_s = float(self.read_s[self.taken].max())
        return last_s - float(times_s[times_s > LONG_AGO_S].min(initial=last_s))

    @cached_property
    def setting_s(self) -> float:
        """How long drives that are read typically stay on."""
        on_s = np.diff(self.history.times_s, append=self.read_s[self.taken].max())
        return max(float(np.median(on_s[self.rows[self.taken]])), _INSTANT_S)


class Excess:
    """The heat that has yet to arrive through one time constant τ: the heat less its filtered copy.

    It jumps with the heat, and fades as exp(−t / τ).
    """

    def __init__(self, timing: Timing, past_heat: Reals, lag_s: float) -> None:
        """`past_heat` is [row of the history, heater]."""
        self._timing = timing
        times_s = timing.history.times_s
        self._at_changes = excess = np.diff(past_heat, axis=0, prepend=0.0)
        for row, kept in enumerate(np.exp(-np.diff(times_s) / lag_s).tolist()):
            excess[row + 1] += kept * excess[row]
        since_s = np.where(timing.taken, np.maximum(timing.read_s - times_s[timing.rows], 0), np.inf)
        self._left = np.exp(-since_s / lag_s)
        self._even = timing.taken / np.maximum(timing.taken.sum(axis=1, keepdims=True), 1)
        self.mean = self.along(self._even)
        """[setting, heater], over a setting's reads."""

    def along(self, weights: Reals) -> Reals:
        """[setting, heater]: the sum over each setting's reads, with `weights` [setting, read]."""
        settings, reads = weights.shape
        entries = ((weights * self._left).ravel(), self._timing.rows.ravel(), reads * np.arange(settings + 1))
        return np.asarray(csr_array(entries, (settings, len(self._at_changes))) @ self._at_changes)

    def course(self) -> Reals:
        """[setting, read]: how it goes from read to read, less its mean, with a norm of 1 in each setting."""
        size = self._left * np.linalg.norm(self._at_changes, axis=1)[self._timing.rows]
        course = (size - np.vecdot(size, self._even)[:, None]) * self._timing.taken
        # Reads that were taken at one time differ by rounding alone, which must not be blown up.
        least = 1e-9 * size.max(axis=1, keepdims=True) + 1e-300
        norm = np.linalg.norm(course, axis=1, keepdims=True)
        return np.asarray(np.where(norm > least, course / np.maximum(norm, least), 0.0))
