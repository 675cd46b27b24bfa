"""The times of a run's settings and reads, on the bench's clock, which a resumed run carries on."""

import math

import numpy as np

from photonctl.calibration.model.history import LONG_AGO_S, History
from photonctl.core.arrays import Reals
from photonctl.core.clock import Clock

_UNKNOWN_PAUSE_S = 3600.0
"""Assumed between a run and its resumption if the clock has started again: enough for all heat to leave."""


class Timeline:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._offset_s = 0.0
        self.read_s = LONG_AGO_S
        """The middle of the latest read. NaN if that was replayed from a store that kept no times."""
        self._changes: list[tuple[float, Reals]] | None = None
        self._has_gap = False

    def now_s(self) -> float:
        return self._clock.now_s() + self._offset_s

    def keep_history(self, drives: Reals) -> None:
        """From now on, with `drives` as long settled. Only a survey asks, since each change costs a row."""
        if self._changes is None:
            self._changes = []
            self.note_set(LONG_AGO_S, drives)

    def note_set(self, time_s: float, drives: Reals) -> None:
        if self._changes is not None:
            if time_s == LONG_AGO_S:
                self._changes.clear()
            # Drives that were found on but cannot be read back are taken to be off.
            self._changes.append((time_s, np.nan_to_num(drives)))

    def note_read(self, time_s: float) -> None:
        self.read_s = time_s
        self._has_gap |= math.isnan(time_s)

    def go_live(self) -> float:
        """After a replay. Gives the time at which the earlier run ended."""
        if self.now_s() < self.read_s:
            self._offset_s = self.read_s + _UNKNOWN_PAUSE_S - self._clock.now_s()
        return self.read_s

    def history(self) -> History | None:
        """None unless it was kept, and every read has a time."""
        if self._changes is None or self._has_gap:
            return None
        times_s, drives = zip(*self._changes, strict=True)
        return History(np.array(times_s), np.array(drives))
