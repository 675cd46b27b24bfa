"""A daisy chain of Qontrol Q8 modules."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import ClassVar, Literal

import numpy as np

from photonctl.core import deferred_log
from photonctl.core.arrays import Reals
from photonctl.core.clock import Clock
from photonctl.core.errors import InstrumentError
from photonctl.instruments.driver import exchange
from photonctl.instruments.drivers import qontrol_protocol as protocol
from photonctl.instruments.drivers.qontrol_protocol import FULL_CODE, Quantity
from photonctl.instruments.faults import LinkError
from photonctl.instruments.instrument_specs import InstrumentSpec
from photonctl.instruments.kinds import Alarm, Dac
from photonctl.instruments.transport import Framing, Transport
from photonctl.instruments.wire.link import parse

_MODULE = r"Q8[a-z]*-[0-9A-Fa-f*]{4}"
_LETTER = {Quantity.VOLTAGE: "V", Quantity.CURRENT: "I"}
_UNIT = {Quantity.VOLTAGE: ("V", 1.0), Quantity.CURRENT: ("mA", 1e3)}
_MODULE_CHANNELS = 8
_MOST_NAMED = 3


class QontrolSpec(InstrumentSpec):
    """A daisy chain of Qontrol Q8 modules. Channels count from 0 along the chain."""

    driver: Literal["qontrol"]
    """Selects this driver."""


class Qontrol(Dac[QontrolSpec]):
    framing: ClassVar[Framing] = Framing(baud=115200, filler="\x06\x00")
    identity_query = "id?"
    identity_pattern = f"^{_MODULE}$"
    reads_set_points = False

    def __init__(self, name: str, spec: QontrolSpec, transport: Transport, clock: Clock) -> None:
        super().__init__(name, spec, transport, clock)
        self._module_of: list[int] = []
        self._full_scale = {quantity: np.zeros(0) for quantity in Quantity}
        self._wired_scale: dict[int, float] = {}
        self._alarms: list[Alarm] = []
        self._unsent_bytes = 0

    def preamble(self) -> tuple[str, ...]:
        if self._unsent_bytes:
            # A frame has no end mark. If one was cut short, text would become its drives: zeros are safe.
            self.link.send_bytes(bytes(self._unsent_bytes) + b"\n", "zeros to end a frame")
            self._unsent_bytes = 0
            self.link.read_until_quiet()
        return ()

    def configure(self) -> None:
        self.link.send("nup=0")
        for line in self._lines_until_quiet():
            parse("OK", line)
        counts = self._channel_counts()
        full_scale = {
            quantity: np.repeat(self._ask_all(f"{letter}FULLALL?", quantity, len(counts), steady=0.0), counts)
            for quantity, letter in _LETTER.items()
        }
        if not all(scale.min() > 0 for scale in full_scale.values()):
            raise LinkError("garbled reply: a full scale of zero")
        if self.identity is None:
            for alarm in self._alarms:
                deferred_log.info("old_error_cleared", instrument=self.name, error=alarm.text)
            self._alarms.clear()
        self._module_of = np.repeat(range(len(counts)), counts).tolist()
        self._full_scale = full_scale
        present = [channel for channel in self.outputs if channel < len(self._module_of)]
        self._wired_scale = {at: float(full_scale[self._quantity(at)][at]) for at in present}

    def take_unasked(self, line: str) -> bool:
        error = protocol.ERROR_LINE.fullmatch(line)
        if error is None or int(error[1]) in protocol.REFUSALS | protocol.LINE_FAULTS:
            return False
        code = int(error[1])
        where = ""
        if code in protocol.TRIPS and error[2].isdigit():
            # The number seems to count within a module, so it may be any of these.
            local = int(error[2]) % _MODULE_CHANNELS
            suspects = [out.label for at, out in self.outputs.items() if at % _MODULE_CHANNELS == local]
            where = " on " + (" or ".join(suspects) or f"channel {local} of a module, which is not wired")
        alarm = Alarm(f"{protocol.meaning(code)}{where} ({line})", code in protocol.TRIPS or code == 30)
        if alarm not in self._alarms:
            self._alarms.append(alarm)
        return True

    def alarms(self) -> list[Alarm]:
        with self.held():
            self.talk(lambda: None)  # every exchange starts by taking in what has come unasked
            alarms, self._alarms = self._alarms, []
        return alarms

    def check_channel(self, channel: int) -> None:
        if channel > FULL_CODE:
            raise ValueError(f"its channels end at {FULL_CODE}")
        if self._module_of and channel >= len(self._module_of):
            raise ValueError(f"the chain has only channels 0 to {len(self._module_of) - 1}")

    def check_output(self, channel: int) -> None:
        output = self.outputs[channel]
        if output.lowest < 0:
            raise ValueError(f"it cannot go below zero, and {output.lowest:g} {output.unit} is needed")
        if not self._module_of:
            return
        for needed, quantity in (
            (output.highest, self._quantity(channel)),
            (output.needs_a, Quantity.CURRENT),
        ):
            (unit, scale), full = _UNIT[quantity], self._full_scale[quantity][channel]
            if needed > full:
                raise ValueError(
                    f"its range ends at {full * scale:g} {unit}, below {needed * scale:.4g} {unit}"
                )

    def full_scale(self, channel: int) -> float:
        return self._wired_scale[channel]

    def quantize(self, channels: Sequence[int], values: Reals) -> Reals:
        step = np.array([self._wired_scale[channel] for channel in channels]) / FULL_CODE
        return np.asarray(np.floor(values / step + 1e-6) * step)

    def write(self, values: Mapping[int, float]) -> None:
        self.connect()
        codes = {}
        for channel, value in values.items():
            if (full := self._wired_scale.get(channel)) is None or not 0 <= value <= full * (1 + 1e-12):
                raise self.refusal(f"{value:g} is outside its range", f"set channel {channel}")
            codes[channel] = math.floor(value / full * FULL_CODE + 1e-6)
        self._write_codes(codes)

    def read(self, channels: Sequence[int]) -> Reals:
        quantities = [self._quantity(channel) for channel in channels]
        measured = {quantity: self._measure(quantity) for quantity in sorted(set(quantities))}
        return np.array([measured[quantity][at] for quantity, at in zip(quantities, channels, strict=True)])

    @exchange
    def peek(self, channels: Sequence[int]) -> Reals:
        quantities = [self._quantity(channel) for channel in channels]
        if len(channels) == 1:
            return self._ask_all(f"{_LETTER[quantities[0]]}{channels[0]}?", quantities[0], 1)
        measured = {
            quantity: self._ask_all(f"{_LETTER[quantity].lower()}all?", quantity, len(self._module_of))
            for quantity in sorted(set(quantities))
        }
        return np.array([measured[quantity][at] for quantity, at in zip(quantities, channels, strict=True)])

    def read_back(self, channels: Sequence[int]) -> tuple[Reals, Reals]:
        return self._measure(Quantity.VOLTAGE)[list(channels)], self._measure(Quantity.CURRENT)[
            list(channels)
        ]

    def zero_commands(self) -> list[str | bytes]:
        return [protocol.write_frame(self._quantity(channel), channel, [0]) for channel in self.outputs]

    def has_limits(self) -> bool:
        return True

    @exchange
    def set_up(self, channels: Sequence[int]) -> None:
        for quantity, letter in _LETTER.items():
            unit, scale = _UNIT[quantity]
            wanted = self._wanted_limits(quantity, channels)
            if not (due := self._wrong_limits(quantity, wanted)):
                continue
            for at in due:
                # Rounded up, or a drive at the limit itself could be refused.
                self.link.send(f"{letter}MAX{at}={math.ceil(wanted[at] * scale * 1e4 - 1e-6) / 1e4:.4f}")
                parse("OK", self._reply())
            for at, held in self._wrong_limits(quantity, wanted).items():
                kept = f"{held * scale:.4f} {unit}, not {wanted[at] * scale:.4f} {unit}"
                raise LinkError(f"the limit of channel {at} is {kept}")

    @exchange
    def lost_limits(self, channels: Sequence[int], quickly: bool = False) -> list[int]:
        wanted = {quantity: self._wanted_limits(quantity, channels) for quantity in _LETTER}
        if not quickly:
            return sorted(
                {at for quantity in wanted for at in self._wrong_limits(quantity, wanted[quantity])}
            )
        for quantity, letter in _LETTER.items():
            for at, limit in wanted[quantity].items():
                # A reset puts a limit at the full scale.
                if not self._is_held(quantity, at, limit, self._full_scale[quantity][at]):
                    held = self._ask_all(f"{letter}MAX{at}?", quantity, 1)[0]
                    return [] if self._is_held(quantity, at, limit, held) else [at]
        return []

    def _wanted_limits(self, quantity: Quantity, channels: Sequence[int]) -> dict[int, float]:
        full = self._full_scale[quantity]
        limits = {at: getattr(self.outputs[at], "max_a" if quantity else "max_v") for at in channels}
        return {at: min(limit, full[at]) for at, limit in limits.items() if limit is not None}

    def _wrong_limits(self, quantity: Quantity, wanted: Mapping[int, float]) -> dict[int, float]:
        """What it holds, where that is not what is wanted."""
        held = self._ask_all(f"{_LETTER[quantity]}MAXALL?", quantity, len(self._module_of))
        return {
            at: held[at] for at, limit in wanted.items() if not self._is_held(quantity, at, limit, held[at])
        }

    def _is_held(self, quantity: Quantity, channel: int, wanted: float, held: float) -> bool:
        """The module keeps a limit as a 16-bit code, and shows it with four decimals."""
        slack = 1.5 * self._full_scale[quantity][channel] / FULL_CODE + 2e-4 / _UNIT[quantity][1]
        return bool(abs(held - wanted) <= slack)

    def _channel_counts(self) -> list[int]:
        """Of each module."""
        self.link.send("nupall?")
        try:
            modules = self._lines_until_quiet()
        except InstrumentError:
            modules = []  # older firmware may not know the query
        for position, line in enumerate(modules):
            parse(rf"{_MODULE}: *{position}", line)
        self.link.send("NCHANALL?")
        lines = [self._reply() for _ in modules] or self._lines_until_quiet()
        return [int(parse(r"[1-9]\d?", line)[0]) for line in lines]

    def _names(self, channels: list[int]) -> str:
        """For messages."""
        names = ", ".join(self.outputs[at].label for at in channels[:_MOST_NAMED])
        if len(channels) > _MOST_NAMED:
            names += f" and {len(channels) - _MOST_NAMED} more"
        if len(channels) == 1:
            return f"{names} (channel {channels[0]})"
        return f"{names} (channels {channels[0]} to {channels[-1]})"

    def _quantity(self, channel: int) -> Quantity:
        return Quantity.VOLTAGE if self.outputs[channel].drive == "voltage" else Quantity.CURRENT

    def _runs(self, channels: list[int]) -> Iterator[list[int]]:
        """Neighbours that one frame can set. Two whole modules may share one, as the vendor recorded."""
        runs: list[list[int]] = []
        for channel in channels:
            in_module = runs and self._module_of[runs[-1][-1]] == self._module_of[channel]
            if in_module and self._follows(runs[-1], channel):
                runs[-1].append(channel)
            else:
                runs.append([channel])
        while runs:
            run = runs.pop(0)
            if runs and len(run) == len(runs[0]) == _MODULE_CHANNELS and self._follows(run, runs[0][0]):
                run += runs.pop(0)
            yield run

    def _follows(self, run: list[int], channel: int) -> bool:
        return channel == run[-1] + 1 and self._quantity(channel) == self._quantity(run[-1])

    @exchange
    def _write_codes(self, codes: Mapping[int, int]) -> None:
        # Each frame waits for its OK: if a module's buffer overflowed, other bytes would become drives.
        for run in self._runs(sorted(codes)):
            self._write_run(run, [codes[channel] for channel in run])

    def _write_run(self, run: list[int], codes: list[int]) -> None:
        quantity = self._quantity(run[0])
        frame = protocol.write_frame(quantity, run[0], codes)
        self._unsent_bytes = len(frame)
        self.link.send_bytes(frame, f"set {self._names(run)}")
        self._unsent_bytes = 0
        for _ in {self._module_of[channel] for channel in run}:
            parse("OK", self._reply(len(b"OK\n")))

    @exchange
    def _measure(self, quantity: Quantity) -> Reals:
        # The vendor's recordings show this to be six times as fast as the binary form.
        steady = 0.02 * float(self._full_scale[quantity].max())
        return self._ask_all(f"{_LETTER[quantity].lower()}all?", quantity, len(self._module_of), steady)

    def _ask_all(self, query: str, quantity: Quantity, count: int, steady: float | None = None) -> Reals:
        """With `steady` it asks twice, and allows that much change: +10.5 less a digit is +0.5."""
        unit, scale = _UNIT[quantity]
        self.link.send(query)
        values = np.array(
            [parse(rf"([+-]\d+\.\d{{4}}) {unit}", self._reply())[1] for _ in range(count)], float
        )
        if steady is None:
            return np.asarray(values / scale)
        again = self._ask_all(query, quantity, count)
        if np.abs(values / scale - again).max() > steady:
            raise LinkError("garbled reply: asked twice, it gave other values")
        return np.asarray((values / scale + again) / 2)

    def _lines_until_quiet(self) -> list[str]:
        return [self._reply(), *map(self._checked, self.link.read_until_quiet())]

    def _reply(self, likely_bytes: int = 0) -> str:
        alarms_before = len(self._alarms)
        try:
            return self._checked(self.link.read_line(likely_bytes=likely_bytes))
        except LinkError:
            # A set point past VMAX or IMAX may get an alarm in place of its OK.
            if self.identity is not None and len(self._alarms) > alarms_before:
                raise self.refusal(f"it reports {self._alarms[-1].text}") from None
            raise

    def _checked(self, line: str) -> str:
        if error := protocol.ERROR_LINE.fullmatch(line):
            problem = f"it reports {protocol.meaning(int(error[1]))} ({line})"
            raise LinkError(problem) if int(error[1]) in protocol.LINE_FAULTS else self.refusal(problem)
        return line


DRIVERS = {"qontrol": (QontrolSpec, Qontrol)}
