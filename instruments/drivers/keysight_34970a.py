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
from photonctl.instruments.panel import Setting, Settings
from photonctl.instruments.scpi import OVERLOAD, ScpiDriver
from photonctl.instruments.transport import Framing
from photonctl.instruments.wire.link import NUMBER, parse, quoted

# A fixed layout, so a reading that has lost or gained a character does not pass.
_READING = r"[+-]\d\.\d{8}E[+-]\d\d"
_MAINS_CYCLE_S = 0.02
_RELAY_S = 0.02
_SCAN_LIST = Setting("scan list")
_VOLTS = "VOLT"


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
    _relays: Mapping[int, bool] = {}
    """True for each that was last closed, and false for each that was last opened."""

    def configure(self) -> None:
        # It resumes a scan after power-up, and refuses every setting while one runs.
        self.link.send("ABOR")
        super().configure()
        self._configured = frozenset()
        self._scan_list = ()

    def read_settings(self) -> Settings:
        return {**self._read_scan_settings(sorted(self._configured)), **self._read_relays()}

    def restore_settings(self) -> None:
        configured = tuple(sorted(self._configured))
        self._configured = frozenset()
        if configured:
            self.talk(lambda: self._configure_scan(configured))
        with self.held():
            self.panel.note_found(self.talk(self._read_relays))
            self.set_closed(self._relays)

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
        others = {channel: state for channel, state in self._relays.items() if channel not in closed}
        self._relays = others
        for verb, state in (("OPEN", False), ("CLOS", True)):
            if channels := [channel for channel, wanted in closed.items() if wanted == state]:
                self.command(f"ROUT:{verb} {_listed(channels)}")
        # One at a time, since only that reply's layout is documented.
        for channel, wanted in closed.items():
            if self.link.ask_flag(f"ROUT:CLOS? (@{channel})") != wanted:
                raise LinkError(f"relay {channel} has not {'closed' if wanted else 'opened'}")
        self._relays = {**others, **closed}
        self.panel.note_moved(_relay_settings(closed))

    def _prepare_scan(self, scanned: tuple[int, ...]) -> None:
        if scanned == self._scan_list:
            return
        if not self._configured.issuperset(scanned):
            return self._configure_scan(scanned)
        self.command(f"ROUT:SCAN {_listed(scanned)}")
        self._scan_list = scanned
        self.panel.note_moved({_SCAN_LIST: _listed(scanned)})

    def _configure_scan(self, scanned: tuple[int, ...]) -> None:
        listed = _listed(scanned)
        is_first = self.panel.left(_SCAN_LIST) is None
        self.panel.note_found(self._read_scan_settings(scanned))
        # CONF replaces the scan list, and resets the integration time and the reading format.
        range_v = "AUTO" if self.spec.range_v is None else f"{self.spec.range_v:g}"
        self.command(f"CONF:VOLT:DC {range_v},{listed}")
        self.command(f"VOLT:DC:NPLC {self.spec.nplc:g},{listed}")
        self.command("TRIG:SOUR IMM", "TRIG:COUN 1")
        settings = self._read_scan_settings(scanned)
        if not is_first:
            self.panel.note_moved({_SCAN_LIST: settings.pop(_SCAN_LIST)})
        self.panel.note_set(settings)
        self._configured = self._configured.union(scanned)
        self._scan_list = scanned

    def _read_scan_settings(self, channels: Sequence[int]) -> dict[Setting, str]:
        if not channels:
            return {}
        scanned = parse(r"#\d+\(@((?:\d{3},?)*)\)", self.link.ask("ROUT:SCAN?"))[1]
        settings = {_SCAN_LIST: _listed(map(int, scanned.split(","))) if scanned else "empty"}
        functions = self._ask_each("FUNC?", channels, r'"([A-Z:]{3,12})"')
        settings |= {Setting("function", channel): function for channel, function in functions.items()}
        # A channel that measures something else does not answer for its volts.
        if in_volts := [channel for channel in channels if functions[channel] == _VOLTS]:
            automatic = self._ask_each("VOLT:DC:RANG:AUTO?", in_volts, "([01])")
            ranges_v = self._ask_each("VOLT:DC:RANG?", in_volts, f"({NUMBER})")
            cycles = self._ask_each("VOLT:DC:NPLC?", in_volts, f"({NUMBER})")
            for at in in_volts:
                fixed = f"{float(ranges_v[at]):g} V"
                settings[Setting("range", at)] = "automatic" if automatic[at] == "1" else fixed
                settings[Setting("integration time", at)] = f"{float(cycles[at]):g} NPLC"
        return settings

    def _read_relays(self) -> Settings:
        return _relay_settings({at: self.link.ask_flag(f"ROUT:CLOS? (@{at})") for at in self._relays})

    def _ask_each(self, query: str, channels: Sequence[int], pattern: str) -> dict[int, str]:
        """`channels` ascend. Gives the first group of the pattern for each."""
        reply = self.link.ask(f"{query} {_listed(channels)}")
        if len(fields := reply.split(",")) != len(channels):
            raise LinkError(f"garbled reply {quoted(reply)}: {len(fields)} values, not {len(channels)}")
        return {at: parse(pattern, field.strip(" "))[1] for at, field in zip(channels, fields, strict=True)}


def _relay_settings(closed: Mapping[int, bool]) -> Settings:
    return {Setting("relay", at): "closed" if state else "open" for at, state in closed.items()}


def _listed(channels: Iterable[int]) -> str:
    """With ranges, which keep the line short for a serial port without flow control."""
    parts = []
    for _, group in groupby(enumerate(sorted(channels)), lambda placed: placed[1] - placed[0]):
        run = [channel for _, channel in group]
        parts.append(f"{run[0]}:{run[-1]}" if len(run) > 1 else str(run[0]))
    return f"(@{','.join(parts)})"


DRIVERS = {"keysight-34970a": (Keysight34970aSpec, Keysight34970a)}
