"""SRS SR830 and SR860 lock-in amplifiers. Their commands are alike, but their index numbers differ."""

import cmath
import math
from abc import abstractmethod
from typing import ClassVar, Literal

from photonctl.core.clock import Clock
from photonctl.core.spec import KeyProblemError, Positive
from photonctl.instruments.driver import exchange
from photonctl.instruments.faults import LinkError, OverloadError
from photonctl.instruments.instrument_specs import InstrumentSpec
from photonctl.instruments.kinds import LockIn
from photonctl.instruments.panel import Setting, Settings, on_or_off
from photonctl.instruments.transport import Framing, Transport
from photonctl.instruments.wire.link import NUMBER, parse, parse_integer, parse_number

_SETTLING_TIME_CONSTANTS = (9.3, 11.8, 14.0, 16.0)
"""For one to four filter poles to come within 1e-4 of a step."""
_SLOPES_DB = (6, 12, 18, 24)
_SYNCHRONOUS_PERIODS = 2
"""The synchronous filter averages over a period of the reference, in up to two stages."""
_COMMAND_ERRORS = 0b110000
_UNLOCKED = 0b1000


def _steps(first_decade: int, mantissas: tuple[int, ...], start: int, count: int) -> tuple[float, ...]:
    every = [float(f"{mantissa}e{decade}") for decade in range(first_decade, 6) for mantissa in mantissas]
    return tuple(every[start : start + count])


class LockInSpec(InstrumentSpec):
    """An SRS lock-in amplifier, whose X and Y are one output's I and Q. Set its reference on the panel."""

    driver: Literal["sr830", "sr860"]
    """Selects the model."""
    sensitivity_v: Positive | None = None
    """Full scale, one of the instrument's steps; null keeps the panel's."""
    time_constant_s: Positive | None = None
    """One of the instrument's steps; null keeps the panel's. Each read waits for the filter to settle."""


class _SrsLockIn(LockIn[LockInSpec]):
    sensitivity_header: ClassVar[str]
    sensitivities_v: ClassVar[tuple[float, ...]]
    time_constants_s: ClassVar[tuple[float, ...]]
    snap_query: ClassVar[str]
    """X, Y, R and, where a fourth value can be had, the angle."""
    overload_bits: ClassVar[int]
    offsets_off: ClassVar[tuple[str, ...]]
    """An offset from the panel moves X, Y or R alone, so they would not fit one another."""

    def __init__(self, name: str, spec: LockInSpec, transport: Transport, clock: Clock) -> None:
        super().__init__(name, spec, transport, clock)
        self._sensitivity = _index_of("sensitivity_v", spec.sensitivity_v, self.sensitivities_v)
        self._time_constant = _index_of("time_constant_s", spec.time_constant_s, self.time_constants_s)
        self._full_scale_v = self._settling_s = 0.0

    def configure(self) -> None:
        self.link.ask_integer("*ESR?")  # reading clears it
        with self.changing_settings():
            self._set_up()

    def read_settings(self) -> Settings:
        values = {
            "sensitivity": f"{self._step_of(self.sensitivity_header, self.sensitivities_v):g} V",
            "time constant": f"{self._step_of('OFLT', self.time_constants_s):g} s",
            "filter slope": f"{self._step_of('OFSL', _SLOPES_DB):g} dB/octave",
            "synchronous filter": on_or_off(self.link.ask_flag("SYNC?")),
            "phase": f"{self.link.ask_number('PHAS?'):.2f} degrees",
        }
        values |= {f"offset of {name}": self._read_offset(index) for index, name in enumerate("XYR")}
        return {Setting(name): value for name, value in values.items()}

    def _set_up(self) -> None:
        self._command(*self.offsets_off)
        self._full_scale_v = self._setting(self.sensitivity_header, self._sensitivity, self.sensitivities_v)
        time_constant_s = self._setting("OFLT", self._time_constant, self.time_constants_s)
        self._settling_s = time_constant_s * self._setting("OFSL", None, _SETTLING_TIME_CONSTANTS)
        if self._setting("SYNC", None, (0, 1)):
            self._settling_s += _SYNCHRONOUS_PERIODS / self._reference_hz()

    def settling_s(self) -> float:
        self.connect()
        return self._settling_s

    @exchange
    def read_iq(self) -> complex:
        (x, y, r, *angle_deg), status = self._snap()
        self.link.command = self.snap_query
        if status & self.overload_bits:
            problem = f"overload (status {status}): lower the laser's power, or raise sensitivity_v"
            raise OverloadError(self.name, self.snap_query, problem)
        if status & _UNLOCKED:
            raise self.refusal("it is not locked to its reference", self.snap_query)
        # The numbers have no fixed layout, so the polar form is their checksum. It is sampled 10 us later.
        angle_rad = math.radians(angle_deg[0]) if angle_deg else math.atan2(y, x)
        slack_v = 0.01 * min(r, self._full_scale_v) + 1e-3 * self._full_scale_v
        if not abs(complex(x, y) - cmath.rect(r, angle_rad)) <= slack_v:
            raise LinkError(f"garbled reply: X = {x:g} and Y = {y:g} do not fit its polar form")
        return complex(x, y)

    @abstractmethod
    def _snap(self) -> tuple[list[float], int]:
        """The values of `snap_query`, and the status bits of that moment."""

    @abstractmethod
    def _read_offset(self, index: int) -> str:
        """Of X (0), Y (1) or R (2)."""

    def _step_of(self, header: str, steps: tuple[float, ...]) -> float:
        if (index := self.link.ask_integer(f"{header}?")) >= len(steps):
            raise LinkError(f"garbled reply: there is no step {index}")
        return steps[index]

    def _reference_hz(self) -> float:
        if (frequency_hz := self.link.ask_number("FREQ?")) <= 0:
            raise self.refusal("it is not locked to its reference")
        return frequency_hz

    def _command(self, *commands: str) -> None:
        for command in commands:
            self.link.send(command)
        if (status := self.link.ask_integer("*ESR?")) & _COMMAND_ERRORS:
            raise self.refusal(f"it refuses the command (event status {status})", "; ".join(commands))

    def _setting(self, header: str, index: int | None, values: tuple[float, ...]) -> float:
        if index is not None:
            self._command(f"{header} {index}")
        found = self.link.ask_integer(f"{header}?")
        expected = self.link.ask_integer(f"{header}?") if index is None else index
        if found != expected or found >= len(values):
            raise LinkError(f"the setting reads back as {found}, not {expected}")
        return values[found]


class Sr830(_SrsLockIn):
    framing: ClassVar[Framing] = Framing(reply_end=b"\r")
    identity_pattern = r"SR830,"
    sensitivity_header = "SENS"
    sensitivities_v = _steps(-9, (1, 2, 5), 1, 27)
    time_constants_s = _steps(-5, (1, 3), 0, 20)
    snap_query = "SNAP? 1,2,3,4"
    overload_bits = 0b111
    offsets_off = ("OEXP 1,0,0", "OEXP 2,0,0", "OEXP 3,0,0")

    def preamble(self) -> tuple[str, ...]:
        """It answers on one interface only. A raw socket is taken to lead to its serial port."""
        on_gpib = not (self.link.transport.is_serial or self.link.transport.is_socket)
        return (f"OUTX {int(on_gpib)}",)

    def _read_offset(self, index: int) -> str:
        percent, expansion = parse(f"({NUMBER}) *, *([012])", self.link.ask(f"OEXP? {index + 1}")).groups()
        return f"{float(percent):g} %" + ("", ", expanded by 10", ", expanded by 100")[int(expansion)]

    def _snap(self) -> tuple[list[float], int]:
        # The status latches. It is read first too, since an overload while the light changed does not count.
        self.link.ask_integer(f"LIAS?;{self.snap_query};LIAS?")
        return _numbers(self.link.read_line(), 4), parse_integer(self.link.read_line())


class Sr860(_SrsLockIn):
    framing: ClassVar[Framing] = Framing(baud=115200)
    identity_pattern = r"SR86(0|5A?),"
    sensitivity_header = "SCAL"
    sensitivities_v = _steps(-9, (1, 2, 5), 0, 28)[::-1]
    time_constants_s = _steps(-6, (1, 3), 0, 22)
    snap_query = "SNAP? 0,1,2"
    overload_bits = 0b10011
    offsets_off = ("COFA 0,0", "COFA 1,0", "COFA 2,0")

    def _read_offset(self, index: int) -> str:
        return on_or_off(self.link.ask_flag(f"COFA? {index}"))

    def _snap(self) -> tuple[list[float], int]:
        link = self.link
        # On a bus, a second query would cancel the first one's reply.
        if not link.transport.is_socket:
            return _numbers(link.ask(self.snap_query), 3), link.ask_integer("CUROVLDSTAT?")
        link.send(self.snap_query, "CUROVLDSTAT?")
        link.command = self.snap_query
        return _numbers(link.read_line(), 3), parse_integer(link.read_line())


def _numbers(reply: str, count: int) -> list[float]:
    return list(map(parse_number, parse(",".join([f" *({NUMBER}) *"] * count), reply).groups()))


def _index_of(key: str, value: float | None, steps: tuple[float, ...]) -> int | None:
    if value is None:
        return None
    index = min(range(len(steps)), key=lambda index: abs(math.log(steps[index] / value)))
    if not math.isclose(steps[index], value, rel_tol=1e-6):
        raise KeyProblemError(
            (key,), f"this is not one of the instrument's steps; the nearest is {steps[index]:g}"
        )
    return index


DRIVERS = {"sr830": (LockInSpec, Sr830), "sr860": (LockInSpec, Sr860)}
