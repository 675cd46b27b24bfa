"""SCPI as instruments take it: header trees, compound lines, units, the error queue and status."""

import re
from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import ClassVar, TypeAlias

from photonctl.sim_backend.emulators.wire.instrument import Instrument

_MESSAGES = {
    -101: "Invalid character",
    -102: "Syntax error",
    -104: "Data type error",
    -108: "Parameter not allowed",
    -109: "Missing parameter",
    -113: "Undefined header",
    -131: "Invalid suffix",
    -148: "Character data not allowed",
    -200: "Execution error",
    -221: "Settings conflict",
    -222: "Data out of range",
    -230: "Data stale",
    -231: "Data questionable",
    -303: "Module slot empty or slot / channel invalid",
    -350: "Queue overflow",
    -410: "Query INTERRUPTED",
    -420: "Query UNTERMINATED",
    261: "Not able to execute while scan initiated",
}
_QUEUE_DEPTH = 10
_POWER_ON = 128
_EVENT_BITS = {1: 32, 2: 16, 3: 8, 4: 4}
"""By the hundreds of its code: a command, execution, device or query error."""
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:E[+-]?\d{1,3})?)\s*([A-Z/]*)")
_COMMAND = re.compile(r"\s*([^\s?]+\??)\s*(.*?)\s*", re.DOTALL)
_ARGUMENT = re.compile(r"(?:\([^)]*\)|[^,])+")
_KEYWORD = re.compile(r"(\[?):?([A-Z*]+)([a-z]*)(#?)\]?")


class CommandRefusedError(Exception):
    """The instrument does not carry out a command, for the reason that its own code gives."""

    def __init__(self, code: int) -> None:
        super().__init__(code)
        self.code = code


@dataclass(frozen=True)
class Request:
    suffixes: tuple[int | None, ...]
    """The numbers after the header's keywords, as the 2 of SENS2."""
    arguments: tuple[str, ...]
    """In upper case."""

    def text(self, position: int = 0) -> str:
        if position >= len(self.arguments):
            raise CommandRefusedError(-109)
        return self.arguments[position]

    def quantity(self, position: int = 0) -> tuple[float, str]:
        """A number and its unit, which may be empty."""
        if not (match := _NUMBER.fullmatch(self.text(position))):
            raise CommandRefusedError(-104)
        return float(match[1]), match[2]

    def number(
        self, lowest: float, highest: float, units: Mapping[str, float] | None = None, position: int = 0
    ) -> float:
        value, unit = self.quantity(position)
        scales = {"": 1.0, **(units or {})}
        if unit not in scales:
            raise CommandRefusedError(-131)
        return within(value * scales[unit], lowest, highest)

    def flag(self, off: str = "OFF", on: str = "ON") -> bool:
        return self.choice("0", "1", off, on) in ("1", on)

    def choice(self, *choices: str) -> str:
        """The short form of whichever was given, in either form, of choices like `IMMediate`."""
        for choice in choices:
            short = choice.rstrip("abcdefghijklmnopqrstuvwxyz")
            if self.text().lstrip("+") in (short, choice.upper()):
                return short
        raise CommandRefusedError(-222 if _NUMBER.fullmatch(self.text()) else -148)

    def channel_list(self) -> list[int] | None:
        """The last argument, if it is like `(@101,105:110)`."""
        if not self.arguments or not self.arguments[-1].startswith("(@"):
            return None
        channels: list[int] = []
        for part in filter(None, self.arguments[-1][2:].removesuffix(")").replace(" ", "").split(",")):
            if not (match := re.fullmatch(r"(\d{1,3})(?::(\d{1,3}))?", part)):
                raise CommandRefusedError(-102)
            channels += range(int(match[1]), int(match[2] or match[1]) + 1)
        return channels


Handler: TypeAlias = Callable[[Request], str | bytes | None]


def within(value: float, lowest: float, highest: float) -> float:
    slack = 1e-12 * max(abs(lowest), abs(highest))
    if not lowest - slack <= value <= highest + slack:
        raise CommandRefusedError(-222)
    return value


def block(content: bytes) -> bytes:
    size = str(len(content))
    return f"#{len(size)}{size}".encode() + content


class ScpiInstrument(Instrument):
    """Sets get no reply, and neither does a query that is refused."""

    terminator: bytes = b"\n"
    error_format: ClassVar[str] = '{code:+d},"{message}"'

    def __init__(self, identity: str) -> None:
        super().__init__()
        self.event_status = _POWER_ON
        self._errors: list[int] = []
        self._handlers: list[tuple[re.Pattern[str], Handler]] = []
        self.define(
            {
                "*IDN?": lambda request: identity,
                "*RST": lambda request: self.reset(),
                "*CLS": self._clear_status,
                "*ESR?": self._read_event_status,
                "*OPC?": lambda request: "1",
                "*WAI": lambda request: None,
                "SYSTem:ERRor[:NEXT]?": lambda request: self.next_error(),
                "SYSTem:ERRor:COUNt?": lambda request: str(len(self._errors)),
            }
        )

    @abstractmethod
    def reset(self) -> None:
        """Go back to the settings of `*RST`."""

    def define(self, handlers: Mapping[str, Handler]) -> None:
        """Headers are as in a manual, with # for a number: `[SOURce#]:POWer:STATe?`. The last wins."""
        self._handlers[:0] = [(_compile(header), handler) for header, handler in handlers.items()]

    def define_setting(
        self,
        header: str,
        attribute: str,
        parse: Callable[[Request], object],
        show: Callable[..., str] = str,
    ) -> None:
        """A command that sets an attribute, and the query that reads it."""
        self.define(
            {
                header: lambda request: setattr(self, attribute, parse(request)),
                f"{header}?": lambda request: show(getattr(self, attribute)),
            }
        )

    def answer(self, command: bytes) -> bytes:
        replies: list[bytes] = []
        path = ""
        try:
            if not command.isascii():
                raise CommandRefusedError(-101)
            for part in filter(str.strip, command.decode().upper().split(";")):
                if not (match := _COMMAND.fullmatch(part)):
                    raise CommandRefusedError(-102)
                header = match[1] if match[1].startswith(":") else f"{path}:{match[1]}"
                if match[1].startswith("*"):
                    header = f":{match[1]}"
                else:
                    path = header.rpartition(":")[0]
                if (reply := self._carry_out(header, match[2])) is not None:
                    replies.append(reply.encode() if isinstance(reply, str) else reply)
        except CommandRefusedError as refusal:
            self.queue_error(refusal.code)
        return b";".join(replies) + self.terminator if replies else b""

    def queue_error(self, code: int) -> None:
        self.event_status |= _EVENT_BITS.get(-code // 100, _EVENT_BITS[3])
        self._errors[_QUEUE_DEPTH - 1 :] = [code if len(self._errors) < _QUEUE_DEPTH else -350]

    def note_query_error(self, code: int) -> None:
        self.queue_error(code)

    def next_error(self) -> str:
        code = self._errors.pop(0) if self._errors else 0
        return self.error_format.format(code=code, message=_MESSAGES.get(code, "No error"))

    def all_errors(self) -> str:
        return ",".join(self.next_error() for _ in range(max(len(self._errors), 1)))

    def _carry_out(self, header: str, arguments: str) -> str | bytes | None:
        for pattern, handler in self._handlers:
            if match := pattern.fullmatch(header):
                suffixes = tuple(int(digits) if digits else None for digits in match.groups())
                return handler(Request(suffixes, tuple(map(str.strip, _ARGUMENT.findall(arguments)))))
        raise CommandRefusedError(-113)

    def _clear_status(self, request: Request) -> None:
        self._errors.clear()
        self.event_status = 0

    def _read_event_status(self, request: Request) -> str:
        status, self.event_status = self.event_status, 0
        return f"{status:+d}"


def _compile(header: str) -> re.Pattern[str]:
    pattern = ""
    for optional, short, rest, numbered in _KEYWORD.findall(header):
        node = f":{re.escape(short)}(?:{rest.upper()})?" + (r"(\d{0,4})" if numbered else "")
        pattern += f"(?:{node})?" if optional else node
    return re.compile(pattern + (r"\?" if header.endswith("?") else ""))
