"""DAC outputs, what is wired to them, and the log of every drive that they are asked for."""

import math
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from photonctl.core.chip.heater_law import RUNAWAY_FLOOR, DriveKind

_OPEN_OHM = 1e9
_KEPT_DRIVES = 200_000
# A set point that is sent as decimal text may be rounded up in its last place.
_TEXT_ROUNDING = 1 + 1e-7


@dataclass(frozen=True)
class Load:
    """A heater, a modulator or a switch. By default, nothing at all."""

    name: str = "unwired"
    drive: DriveKind = "voltage"
    lowest: float = 0.0
    highest: float = 0.0
    """With `lowest`, what it may be asked for, in volts or amperes."""
    cold_ohm: float = _OPEN_OHM
    gamma_per_mw: float = 0.0
    apply: Callable[[float], None] = lambda value: None
    ground_v: Callable[[], float] = lambda: 0.0
    """How far the ground wire that it shares has raised its far end."""

    def allows(self, drive: DriveKind, value: float) -> bool:
        inside = self.lowest * _TEXT_ROUNDING <= value <= self.highest * _TEXT_ROUNDING
        return value == 0 or (drive == self.drive and inside)

    def operating_point(self, drive: DriveKind, value: float) -> tuple[float, float]:
        """Volts and amperes, with R = R0 (1 + gamma P)."""
        gamma_per_w = 1e3 * self.gamma_per_mw
        if drive == "voltage":
            warm_ohm = self.cold_ohm * (1 + math.sqrt(1 + 4 * gamma_per_w * value**2 / self.cold_ohm)) / 2
            return value, value / warm_ohm
        return value * self.cold_ohm / max(1 - gamma_per_w * self.cold_ohm * value**2, RUNAWAY_FLOOR), value


class Drive(NamedTuple):
    """A set point that a DAC was sent, whether or not it took it."""

    time_s: float
    """Since the rack was built."""
    pin: str
    load: str
    unit: str
    value: float
    past_limit: bool
    hardware_limits: tuple[float, float] = (math.inf, math.inf)
    """The volts and amperes at which the DAC would have held that output."""


class DriveLog:
    def __init__(self) -> None:
        self.drives: deque[Drive] = deque(maxlen=_KEPT_DRIVES)
        """The latest."""
        self.count = self.count_past_limit = 0
        self.listeners: list[Callable[[Drive], None]] = []
        self._started_s = time.monotonic()

    def add(self, pin: str, load: Load, drive: DriveKind, value: float, limits: tuple[float, float]) -> None:
        time_s = time.monotonic() - self._started_s
        unit = "V" if drive == "voltage" else "A"
        entry = Drive(time_s, pin, load.name, unit, value, not load.allows(drive, value), limits)
        self.drives.append(entry)
        self.count += 1
        self.count_past_limit += entry.past_limit
        for listener in self.listeners:
            listener(entry)


class LoadedOutput:
    """One channel of a DAC."""

    def __init__(self, pin: str, load: Load, log: DriveLog) -> None:
        self.pin = pin
        self.load = load
        self._log = log
        self._volts = self._amperes = 0.0
        self._most_v = self._most_a = math.inf

    def note(self, drive: DriveKind, value: float) -> None:
        """Log a set point before the DAC judges it, so that a hardware limit cannot hide a client's fault."""
        self._log.add(self.pin, self.load, drive, value, self.hardware_limits)

    @property
    def hardware_limits(self) -> tuple[float, float]:
        return self._most_v, self._most_a

    def put(self, drive: DriveKind, value: float, most_v: float, most_a: float) -> DriveKind | None:
        """Drive the load. Tells which of the two limits holds it back, if one does."""
        held: DriveKind | None = None
        volts, amperes = self.load.operating_point(drive, value)
        if abs(volts) > most_v:
            held, (volts, amperes) = (
                "voltage",
                self.load.operating_point("voltage", math.copysign(most_v, value)),
            )
        if abs(amperes) > most_a:
            held, (volts, amperes) = (
                "current",
                self.load.operating_point("current", math.copysign(most_a, value)),
            )
        self._volts = volts
        self._amperes = amperes
        self._most_v = most_v
        self._most_a = most_a
        self.load.apply(volts if self.load.drive == "voltage" else amperes)
        return held

    def turn_by_hand(self, part: float | None) -> float:
        """To a part of what is on it, by default none. Gives the volts or amperes. No client sent that."""
        drive = self.load.drive
        value = min(part or 0.0, 1.0) * (self._volts if drive == "voltage" else self._amperes)
        self.put(drive, value, self._most_v, self._most_a)
        return value

    def level(self) -> float:
        """The size of what is on it, in the unit of its load."""
        return abs(self._volts if self.load.drive == "voltage" else self._amperes)

    def is_live(self) -> bool:
        return bool(self._volts or self._amperes)

    def measure(self) -> tuple[float, float]:
        """Volts and amperes at the DAC, without noise. Current flows back into an idle voltage output."""
        if not (ground_v := self.load.ground_v()):
            return self._volts, self._amperes
        if self.load.drive == "current":
            return min(self._volts + ground_v, self._most_v), self._amperes
        amperes = self.load.operating_point("voltage", self._volts - ground_v)[1]
        return self._volts, math.copysign(min(abs(amperes), self._most_a), amperes)
