"""The drives that have been on the heaters, and since when. The older they are, the less detail is kept."""

import numpy as np

from photonctl.core.arrays import Reals

_MOST_ROWS = 128
_AGE_RATIO = 1.3
"""Rows are merged if their ages differ by less. A day then takes under a hundred rows."""
_YOUNGEST_S = 0.1
"""Rows younger than this count as of one age."""


class DriveTrail:
    """Each row stays on until the next. `note` may be called from any thread."""

    def __init__(self) -> None:
        self.found: Reals | None = None
        """The drives before the first row, if they are known."""
        self._rows: list[tuple[float, Reals]] = []

    def note(self, time_s: float, drives: Reals) -> None:
        if self._rows and self._rows[-1][0] >= time_s:
            self._rows[-1] = (self._rows[-1][0], drives)
            return
        self._rows.append((time_s, drives))
        if len(self._rows) > _MOST_ROWS:
            self._rows = _thinned(self._rows)

    def rows(self) -> list[tuple[float, Reals]]:
        return list(self._rows)

    def forget(self) -> None:
        """Take the present drives to have been on for long."""
        if self._rows:
            self.found = self._rows[-1][1]
            self._rows = []


def _thinned(rows: list[tuple[float, Reals]]) -> list[tuple[float, Reals]]:
    """Rows that begin and end at about one age become their rms over time, which gives the same heat."""
    times_s = np.array([time_s for time_s, _ in rows])
    ages = np.floor(np.log(np.maximum(times_s[-1] - times_s, _YOUNGEST_S)) / np.log(_AGE_RATIO))
    is_short = ages[:-1] == ages[1:]
    firsts = np.flatnonzero(~(is_short & np.append(False, is_short[:-1])))
    lengths_s = np.diff(times_s)
    energies = np.square([drives for _, drives in rows[:-1]]) * lengths_s[:, None]
    merged = np.sqrt(np.add.reduceat(energies, firsts) / np.add.reduceat(lengths_s, firsts)[:, None])
    return [*zip(times_s[firsts].tolist(), merged, strict=True), rows[-1]]
