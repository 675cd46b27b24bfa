"""Time, injected so that simulations and tests never wait."""

import time
from typing import Protocol

CLOCK_SLACK_S = 5.0
"""A stored time that lies further ahead than this is not rounding: a clock is wrong, or was set back."""


class Clock(Protocol):
    def now_s(self) -> float:
        """Monotonic seconds from an arbitrary start."""

    def sleep(self, duration_s: float) -> None: ...


class SystemClock:
    def now_s(self) -> float:
        # On Windows `time.monotonic` ticks every 15.6 ms, which is longer than a heater takes to settle.
        return time.perf_counter()

    def sleep(self, duration_s: float) -> None:
        if duration_s > 0:
            time.sleep(duration_s)


class VirtualClock:
    """A clock that moves only when something sleeps on it."""

    def __init__(self) -> None:
        self._now_s = 0.0

    def now_s(self) -> float:
        return self._now_s

    def sleep(self, duration_s: float) -> None:
        self._now_s += max(duration_s, 0.0)
