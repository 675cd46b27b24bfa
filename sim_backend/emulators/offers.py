"""What a file in `models/` offers to the emulated rack: a way to build its instrument for one job.

The file lists its offers, under the names that `Equipment` chooses by, in a table for each job: `DACS`,
`LASERS`, `SWITCHES`, `LOCK_INS`, `VOLTMETERS` or `METERS`.
"""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from photonctl.core.chip.heater_law import DriveKind
from photonctl.sim_backend.emulators.loads import LoadedOutput
from photonctl.sim_backend.emulators.optics import Optics
from photonctl.sim_backend.emulators.wire.instrument import Instrument


class LibraryInstrument(Instrument):
    """One that is reached through its maker's library, and not over a wire."""

    @abstractmethod
    def fault_kinds(self) -> tuple[str, ...]:
        """All that it can have."""

    @staticmethod
    @abstractmethod
    def installed(
        devices: Mapping[str, Any], working: Callable[[], AbstractContextManager[object]]
    ) -> AbstractContextManager[object]:
        """Within this, the library finds these devices by address. Each call is made inside `working()`."""

    def answer(self, command: bytes) -> bytes:
        raise TypeError(f"{self.model} has no wire")


@dataclass
class OfferedUnit:
    instrument: Instrument
    keys: dict[str, Any]
    """Of its entry under `instruments:`, but for its address."""
    serial: bool = False


@dataclass(frozen=True)
class DacOffer:
    build: Callable[[Sequence[LoadedOutput], np.random.Generator, float], OfferedUnit]
    """From its outputs, the noise of its read-back, and the most milliamps that a heater takes."""
    channels: range
    """Of the largest unit."""
    module_channels: int
    """A unit has a whole number of modules."""
    most_v: float
    most_ma: float
    drives: tuple[DriveKind, ...] = ("voltage",)


@dataclass(frozen=True)
class VoltmeterOffer:
    build: Callable[
        [Callable[[list[int]], list[float]], dict[int, Callable[[bool], None]], bool], OfferedUnit
    ]
    """From what samples some channels, what each relay moves, and whether serial ports can be had."""
    channels: Sequence[int]
    relays: Sequence[int] = ()


@dataclass(frozen=True)
class MeterOffer:
    build: Callable[[int, Callable[[], list[float]]], OfferedUnit]
    """From the number of ports in use, and what gives the watts on them."""
    channels: Sequence[int]
    plug_in: Callable[[OfferedUnit, int, Callable[[], list[float]]], OfferedUnit] | None = None
    """As `build`, but into the laser of the same name, where the rack has that."""


LaserOffer: TypeAlias = Callable[[Optics], OfferedUnit]
LockInOffer: TypeAlias = Callable[[Optics, int], OfferedUnit]
"""From the optics and the receiver's channel."""
SwitchOffer: TypeAlias = Callable[[Callable[[int], None], int], OfferedUnit]
"""From what it calls with the fibre that it has chosen (from 0; -1 for none), and the number of fibres."""
