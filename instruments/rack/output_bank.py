"""A vector of DAC outputs that may span several units."""

import threading
from collections.abc import Callable, Mapping, Sequence
from contextvars import copy_context
from functools import partial

import numpy as np

from photonctl.core.arrays import Reals
from photonctl.core.cleanup import attempt_all
from photonctl.core.errors import HardwareError
from photonctl.instruments.rack.dac_unit import DacUnit
from photonctl.instruments.rack.pins import group_pins


class OutputBank:
    """It fills the role of the phase-shifter DAC, and drives modulators and switches too."""

    def __init__(self, pins: Sequence[str], units: Mapping[str, DacUnit]) -> None:
        self._size = len(pins)
        self._parts = [(units[name], places, channels) for name, places, channels in group_pins(pins)]
        self.units = [unit for unit, _, _ in self._parts]

    def quantize(self, values: Reals) -> Reals:
        """It may connect, since the step depends on the hardware's full scale."""
        rounded = np.empty(self._size)
        for unit, places, channels in self._parts:
            rounded[places] = unit.quantize(channels, values[places])
        return rounded

    def write(self, values: Reals) -> None:
        self.move(values)

    def move(self, values: Reals) -> bool:
        """As `write`, and tells whether any output changed."""
        stops = [unit.stops for unit in self.units]
        moved = False
        for (unit, places, channels), earlier in zip(self._parts, stops, strict=True):
            moved |= unit.write(channels, values[places], earlier)
        return moved

    def read_drives(self) -> Reals:
        drives = np.empty(self._size)
        for unit, places, channels in self._parts:
            drives[places] = unit.read(channels)
        return drives

    def look(self) -> str | None:
        """See `DacUnit.look`."""
        return look_at(self.units)

    def glance(self) -> None:
        for unit in self.units:
            unit.glance()

    def slack(self) -> float:
        """The most by which a reading may miss what is on."""
        return max(unit.memory.slack(at) for unit, _, channels in self._parts for at in channels)

    def read_back(self) -> tuple[Reals, Reals]:
        """Measured volts and amperes; NaN where a unit cannot measure."""
        volts = np.empty(self._size)
        amperes = np.empty(self._size)
        for unit, places, channels in self._parts:
            unit.prepare()
            volts[places], amperes[places] = unit.driver.read_back(channels)
        return volts, amperes

    def make_safe(self) -> None:
        attempt_together([unit.make_safe for unit in self.units])


def look_at(units: Sequence[DacUnit]) -> str | None:
    return "; ".join(filter(None, [unit.look() for unit in units])) or None


def attempt_together(steps: Sequence[Callable[[], object]]) -> None:
    """As `attempt_all`, but at once, so that an instrument that hangs keeps no other waiting.

    Every step must end by itself, as an exchange does.
    """
    failures: dict[int, Exception] = {}

    def attempt(position: int) -> None:
        try:
            steps[position]()
        except Exception as failure:
            failures[position] = failure

    def report(position: int) -> None:
        raise failures[position]

    threads = []
    for position in range(len(steps)):
        # In the caller's context, so that a log which the caller defers is deferred here too.
        thread = threading.Thread(target=copy_context().run, args=(attempt, position), name="photonctl-rack")
        try:
            thread.start()
            threads.append(thread)
        except RuntimeError:  # no thread starts while the interpreter exits
            attempt(position)
    for thread in threads:
        thread.join()
    if len(failures) == 1 and isinstance(only := failures[min(failures)], HardwareError):
        raise only  # as it is, so that callers can see which instrument it names
    attempt_all(partial(report, position) for position in sorted(failures))
