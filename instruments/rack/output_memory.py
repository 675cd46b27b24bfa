"""What is believed to be on a DAC's outputs, and how that compares with what the DAC says."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from photonctl.core.spelling import name_some
from photonctl.instruments.kinds import Dac

# As parts of the full scale. An idle Qontrol output has been recorded at 1.7 %.
_MEASURED_SLACK = 0.03
_SET_POINT_SLACK = 1e-3


class OutputMemory:
    """It does no I/O. Its user holds the driver's lock."""

    def __init__(self, driver: Dac[Any]) -> None:
        self._driver = driver
        self.values: dict[int, float] = {}
        """By channel, with the one that has been left alone longest first."""
        self._exact: set[int] = set()
        """The channels that are surely at just that value, which need not be sent again."""

    def forget(self) -> None:
        self.values = {}
        self._exact = set()

    def doubt(self, channels: Iterable[int]) -> None:
        """They are sent at their next write, even if that changes nothing."""
        self._exact.difference_update(channels)

    def is_at(self, channel: int, value: float) -> bool:
        return channel in self._exact and self.values[channel] == value

    def note_written(self, values: Mapping[int, float]) -> None:
        for channel, value in values.items():
            self.values.pop(channel, None)
            self.values[channel] = value
        self._exact.update(values)

    def note_read(self, found: Mapping[int, float]) -> None:
        """A value that was written is kept if the reading agrees, since it has no noise."""
        for channel, value in found.items():
            if math.isnan(value):
                self._exact.discard(channel)
            elif self._driver.reads_set_points:
                self.values[channel] = value
                self._exact.add(channel)
            else:
                if channel not in self.values or not self.is_near(channel, value, self.values[channel]):
                    self.values[channel] = value
                self._exact.discard(channel)

    def slack(self, channel: int) -> float:
        """How far a reading may be from what is on."""
        part = _SET_POINT_SLACK if self._driver.reads_set_points else _MEASURED_SLACK
        return part * self._driver.full_scale(channel)

    def is_near(self, channel: int, found: float, expected: float) -> bool:
        return abs(found - expected) <= self.slack(channel)

    def moved(self, found: Mapping[int, float]) -> list[int]:
        """The channels that are not where they are believed to be. NaN contradicts nothing."""
        return [
            channel
            for channel, value in found.items()
            if abs(value - self.values.get(channel, math.nan)) > self.slack(channel)
        ]

    def witness(self) -> int | None:
        """The live output that was written longest ago. If it is still on, no reset has zeroed any."""
        return next((at for at, value in self.values.items() if abs(value) > 2 * self.slack(at)), None)

    def describe_moves(self, found: Mapping[int, float]) -> str | None:
        if not (moved := self.moved(found)):
            return None
        outputs = self._driver.outputs
        if len(moved) > 1 and all(self.is_near(at, value, 0.0) for at, value in found.items()):
            return "all its outputs have gone to zero"
        first = moved[0]
        # A measured zero has noise.
        now = 0.0 if self.is_near(first, found[first], 0.0) else found[first]
        text = f"{outputs[first].label} went from {self.values[first]:.3g} to {now:.3g} {outputs[first].unit}"
        others = [outputs[channel].label for channel in moved[1:]]
        return f"{text}, and {name_some(others)} moved too" if others else text
