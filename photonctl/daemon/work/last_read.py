"""The latest read of the outputs, kept for pages to show for as long as it is true of the chip."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from photonctl.control.session import Session
from photonctl.core.arrays import Reals
from photonctl.protocol.responses import Reading, timestamp


class LastRead:
    """The worker calls `note`. Any thread may ask for `reading`."""

    def __init__(self, session: Session, drives: Callable[[], Reals | None]) -> None:
        self._handle = session.bench
        self._drives = drives
        self._latest: tuple[Reading, Reals] | None = None

    @property
    def reading(self) -> Reading | None:
        drives = self._drives()
        if (latest := self._latest) is None or drives is None:
            return None
        reading, drives_then = latest
        unchanged = reading.input == self._handle.lit_input and np.array_equal(drives, drives_then)
        return reading if unchanged else None

    def note(self, result: Mapping[str, Any]) -> None:
        """The result of a job `read`."""
        phases_rad = None
        if "real" in result:
            fields = zip(result["real"], result["imag"], strict=True)
            phases_rad = [None if real is None else math.atan2(imag, real) for real, imag in fields]
        port = self._handle.lit_input
        reading = Reading(time=timestamp(), input=port, powers=result["powers"], phases_rad=phases_rad)
        drives = self._drives()
        self._latest = None if drives is None else (reading, drives.copy())
