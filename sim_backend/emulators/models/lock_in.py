"""What the SRS lock-ins share: four-letter commands, the output filter, and status bits for errors."""

import cmath
import math
import re
from abc import abstractmethod
from collections.abc import Callable
from typing import ClassVar, NamedTuple

from photonctl.sim_backend.emulators.optics import Optics
from photonctl.sim_backend.emulators.wire.instrument import Accident, Instrument
from photonctl.sim_backend.emulators.wire.scpi import CommandRefusedError, Request

BAD_VALUE = -222
_BAD_COMMAND = -113
_POWER_ON = 128
_COMMAND = re.compile(r"(\*?[A-Z]+) *(\??) *(.*)")
_QUERY_ERROR = 4
_OVERLOAD_V = 2.0
_POLES = 4
OFFSET_QUANTITIES = 3


class LockInSetting(NamedTuple):
    default: float
    lowest: float
    highest: float
    """An index if this is an `int`."""


class LockInEmulator(Instrument):
    """X and Y are the I and Q of one output of the chip. They follow it through the filter, in real time."""

    own_faults = ("overload",)
    has_bus = True
    settings_table: ClassVar[dict[str, LockInSetting]]
    first_index: ClassVar[int]
    """The index of X."""
    most_snapped: ClassVar[int]
    shortest_time_constant_s: ClassVar[float]

    def __init__(self, identity: str, optics: Optics, channel: int) -> None:
        super().__init__()
        self._optics = optics
        self._channel = channel
        self._poles = [0j] * _POLES
        self._filtered_s = optics.clock.now_s()
        self.settings: dict[str, float] = {}
        self.event_status = _POWER_ON
        self._reset()
        self.handlers: dict[str, Callable[[Request], str | None]] = {
            "*IDN?": lambda request: identity,
            "*RST": lambda request: self._reset(),
            "*CLS": lambda request: self.clear_status(),
            "*ESR?": lambda request: self.read_bits("event_status", request),
            "SNAP?": lambda request: self._read(request, 2, self.most_snapped),
            "OUTP?": lambda request: self._read(request, 1, 1),
        }
        optics.before_change.append(self._follow_light)

    @abstractmethod
    def full_scale_v(self) -> float: ...

    @abstractmethod
    def note_overload(self, overloaded: bool) -> None: ...

    @abstractmethod
    def join(self, replies: list[str]) -> str:
        """The replies to one line, as they are sent."""

    @abstractmethod
    def offset_percent(self, quantity: int) -> float:
        """Of the full scale, taken from X (0), Y (1) or R (2) alone."""

    def accidents(self) -> dict[str, Accident]:
        return {"knob": self._lengthen_time_constant}

    def _lengthen_time_constant(self, value: float | None) -> None:
        """A hundredfold."""
        self._follow_light()
        self.settings["OFLT"] = min(self.settings["OFLT"] + 4, self.settings_table["OFLT"].highest)

    def clear_status(self) -> None:
        self.event_status = 0

    def note_query_error(self, code: int) -> None:
        self.event_status |= _QUERY_ERROR

    def answer(self, command: bytes) -> bytes:
        self._follow_light()
        replies = []
        for part in filter(None, map(str.strip, command.decode("ascii", "replace").upper().split(";"))):
            try:
                if (reply := self._carry_out(part)) is not None:
                    replies.append(reply)
            except CommandRefusedError as refusal:
                self.event_status |= 16 if refusal.code == BAD_VALUE else 32
        return self.join(replies).encode() if replies else b""

    def read_bits(self, register: str, request: Request) -> str:
        """Read and clear a whole register, or the one bit that is asked for."""
        status = getattr(self, register)
        mask = 1 << int(request.number(0, 7)) if request.arguments else 0xFF
        setattr(self, register, status & ~mask)
        return str(int(bool(status & mask)) if request.arguments else status)

    def _reset(self) -> None:
        self.settings = {name: setting.default for name, setting in self.settings_table.items()}

    def _carry_out(self, command: str) -> str | None:
        if not (match := _COMMAND.fullmatch(command)):
            raise CommandRefusedError(_BAD_COMMAND)
        name, mark, arguments = match.groups()
        request = Request((), tuple(map(str.strip, arguments.split(","))) if arguments else ())
        if name + mark in self.handlers:
            return self.handlers[name + mark](request)
        if name not in self.settings:
            raise CommandRefusedError(_BAD_COMMAND)
        if mark:
            return f"{self.settings[name]:g}"
        _, lowest, highest = self.settings_table[name]
        value = request.number(lowest, highest)
        if isinstance(highest, int) and not value.is_integer():
            raise CommandRefusedError(BAD_VALUE)
        self.settings[name] = value
        return None

    def _follow_light(self) -> None:
        """The exact response of equal poles in a row to an input that has been steady since the last call."""
        now_s = self._optics.clock.now_s()
        steady = complex(self._optics.fields()[self._channel])
        decade, step = divmod(int(self.settings["OFLT"]), 2)
        elapsed = (now_s - self._filtered_s) / (self.shortest_time_constant_s * 10**decade * (1, 3)[step])
        weights = [math.exp(-elapsed) * elapsed**order / math.factorial(order) for order in range(_POLES)]
        lags = [value - steady for value in self._poles]
        self._poles = [steady + sum(weights[n - k] * lags[k] for k in range(n + 1)) for n in range(_POLES)]
        self._filtered_s = now_s

    def _read(self, request: Request, fewest: int, most: int) -> str:
        if not fewest <= len(request.arguments) <= most:
            raise CommandRefusedError(BAD_VALUE)
        volts = self._optics.detect_volts(self._channel, self._poles[int(self.settings["OFSL"])])
        volts *= cmath.rect(1, -math.radians(self.settings["PHAS"]))
        if self.faults.strikes("overload"):
            volts = complex(_OVERLOAD_V, volts.imag)
        # An overloaded output gives a plausible number: only the status tells.
        full_v = self.full_scale_v()
        self.note_overload(max(abs(volts.real), abs(volts.imag)) > full_v)
        volts = complex(*(min(max(part, -1.09 * full_v), 1.09 * full_v) for part in (volts.real, volts.imag)))
        values = [
            value - full_v * self.offset_percent(quantity) / 100
            for quantity, value in enumerate((volts.real, volts.imag, abs(volts)))
        ]
        values.append(math.degrees(cmath.phase(volts)))
        indices = [self.index_of(request, position) for position in range(len(request.arguments))]
        return ",".join(f"{values[index]:.6g}" for index in indices)

    def index_of(self, request: Request, position: int) -> int:
        first = self.first_index
        return int(request.number(first, first + 3, position=position)) - first
