"""The Keysight 34970A and 34972A: a scanning voltmeter, and relays."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from photonctl.core.arrays import Reals
from photonctl.core.spec import KeyProblemError, Number
from photonctl.instruments.driver import exchange
from photonctl.instruments.faults import LinkError, OverloadError
from photonctl.instruments.instrument_specs import InstrumentSpec
from photonctl.instruments.kinds import Relays, Voltmeter
from photonctl.instruments.scpi import OVERLOAD, ScpiDriver
from photonctl.instruments.transport import Framing
from photonctl.instruments.wire.link import parse, quoted

# A fixed layout, so a reading that has lost or gained a character does not pass.
_READING = r"[+-]\d\.\d{8}E[+-]\d\d"
_MAINS_CYCLE_S = 0.02
_RELAY_S = 0.02


class Keysight34970aSpec(InstrumentSpec):
    """A Keysight 34970A or 34972A. A channel is a slot digit and two more, as in 101."""

    driver: Literal["keysight-34970a"]
    """Selects this driver."""
    range_v: Annotated[Number, Field(gt=0, le=300)] | None = None
    """Range of the voltmeter; null lets it choose, which is slower."""
    nplc: Number = 1.0
    """Mains cycles that one reading takes: 0.02, 0.2, 1, 2, 10, 20, 100 or 200."""

    @model_validator(mode="after")
    def _check_nplc(self) -> Self:
        if self.nplc not in (0.02, 0.2, 1, 2, 10, 20, 100, 200):
            raise KeyProblemError(("nplc",), "expected 0.02, 0.2, 1, 2, 10, 20, 100 or 200")
        return self


class Keysight34970a(
    ScpiDriver[Keysight34970aSpec], Voltmeter[Keysight34970aSpec], Relays[Keysight34970aSpec]
):
    framing: ClassVar[Framing] = Framing(baud=57600, xon_xoff=True)
    identity_pattern = r", *3497[02]A"
    _configured: frozenset[int] = frozenset()
    _scan_list: tuple[int, ...] = ()

    def configure(self) -> None:
        # It resumes a scan after power-up, and refuses every setting while one runs.
        self.link.send("ABOR")
        super().configure()
        self._configured = frozenset()
        self._scan_list = ()

    def check_channel(self, channel: int) -> None:
        if channel // 100 not in (1, 2, 3) or not 1 <= channel % 100 <= 48:
            raise ValueError("a channel is a slot from 1 to 3 and two more digits, as in 101")

    def check_beside(self, relay: int, measured: Sequence[int]) -> None:
        if any(channel // 100 == relay // 100 for channel in measured):
            raise ValueError(f"slot {relay // 100} is also scanned, and a scan would open its relays")

    @exchange
    def read_volts(self, channels: Sequence[int]) -> Reals:
        # It scans in ascending order, whatever the order asked.
        scanned = tuple(sorted(channels))
        self._prepare_scan(scanned)
        # With auto-zero on, each reading takes twice its integration time.
        reply = self.link.ask("READ?", len(scanned) * (2 * self.spec.nplc * _MAINS_CYCLE_S + _RELAY_S))
        readings = [float(parse(_READING, field.strip(" "))[0]) for field in reply.split(",")]
        if len(readings) != len(scanned):
            raise LinkError(f"garbled reply {quoted(reply)}: {len(readings)} readings, not {len(scanned)}")
        self.check_errors("READ?")
        volts = dict(zip(scanned, readings, strict=True))
        for channel, value in volts.items():
            if abs(value) > OVERLOAD:
                problem = f"overload on channel {channel}: lower the laser's power, or raise range_v"
                raise OverloadError(self.name, "READ?", problem)
        return np.array([volts[channel] for channel in channels])

    @exchange
    def set_closed(self, closed: Mapping[int, bool]) -> None:
        for verb, state in (("OPEN", False), ("CLOS", True)):
            if channels := [channel for channel, wanted in closed.items() if wanted == state]:
                self.command(f"ROUT:{verb} {_listed(channels)}")
        # One at a time, since only that reply's layout is documented.
        for channel, wanted in closed.items():
            if self.link.ask_flag(f"ROUT:CLOS? (@{channel})") != wanted:
                raise LinkError(f"relay {channel} has not {'closed' if wanted else 'opened'}")

    def _prepare_scan(self, scanned: tuple[int, ...]) -> None:
        if scanned == self._scan_list:
            return
        listed = _listed(scanned)
        if self._configured.issuperset(scanned):
            self.command(f"ROUT:SCAN {listed}")
        else:
            # CONF replaces the scan list, and resets the integration time and the reading format.
            range_v = "AUTO" if self.spec.range_v is None else f"{self.spec.range_v:g}"
            self.command(f"CONF:VOLT:DC {range_v},{listed}")
            self.command(f"VOLT:DC:NPLC {self.spec.nplc:g},{listed}")
            self.command("TRIG:SOUR IMM", "TRIG:COUN 1")
            self._configured = self._configured.union(scanned)
        self._scan_list = scanned


def _listed(channels: Iterable[int]) -> str:
    """With ranges, which keep the line short for a serial port without flow control."""
    parts = []
    for _, group in groupby(enumerate(sorted(channels)), lambda placed: placed[1] - placed[0]):
        run = [channel for _, channel in group]
        parts.append(f"{run[0]}:{run[-1]}" if len(run) > 1 else str(run[0]))
    return f"(@{','.join(parts)})"


DRIVERS = {"keysight-34970a": (Keysight34970aSpec, Keysight34970a)}
