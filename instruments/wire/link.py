"""Commands and replies on a transport: line framing, strict parsing and the wire trace."""

import math
import re
import time
from collections.abc import Callable

from photonctl.core import deferred_log
from photonctl.core.spelling import shown
from photonctl.instruments.faults import LinkError
from photonctl.instruments.transport import Framing, Transport

NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,3})?"
_LINE_END = re.compile(rb"[\r\n]")
_MAX_REPLY_BYTES = 2**16
_tracing = False


def trace_wire(on: bool) -> None:
    """Log every byte that is sent and received, whatever the log level."""
    global _tracing
    _tracing = on


def quoted(reply: str) -> str:
    """For a message. Stray bytes are escaped, so that none reaches a terminal."""
    return shown(reply.encode("unicode_escape").decode("ascii"))


def parse(pattern: str, reply: str) -> re.Match[str]:
    """The whole reply must fit, or it counts as garbled."""
    if not (match := re.fullmatch(pattern, reply, re.ASCII)):
        raise LinkError(f"garbled reply {quoted(reply)}")
    return match


def parse_number(reply: str) -> float:
    if not math.isfinite(value := float(parse(NUMBER, reply.strip(" "))[0])):
        raise LinkError(f"garbled reply {quoted(reply)}")
    return value


def parse_integer(reply: str) -> int:
    return int(parse(r"\+?\d{1,9}", reply)[0])


class Link:
    """Raises `LinkError`. It has no lock: `Driver` holds one for a whole exchange."""

    def __init__(
        self,
        name: str,
        transport: Transport,
        framing: Framing,
        timeout_s: float,
        quiet_s: float,
        take_unasked: Callable[[str], bool],
    ) -> None:
        self.transport = transport
        self.timeout_s = timeout_s
        self.quiet_s = quiet_s
        self.command = ""
        """The last one sent, for messages."""
        self._name = name
        self._framing = framing
        self._take_unasked = take_unasked
        self._blank = " \t\r\n" + framing.filler
        self._buffer = bytearray()

    def send(self, *commands: str) -> None:
        """Several go out in one write."""
        for command in commands:
            if not (command.isascii() and command.isprintable()):
                raise ValueError(f"a command is one line of plain ASCII, not {command!r}")
        end = self._framing.command_end
        self.send_bytes(end.join(map(str.encode, commands)) + end, commands[-1])

    def send_bytes(self, data: bytes, command: str) -> None:
        self.command = command
        self._trace("wire_sent", data)
        self.transport.send(data)

    def ask(self, command: str, extra_s: float = 0.0) -> str:
        """`extra_s` is the time that the instrument needs for the work itself."""
        self.send(command)
        return self.read_line(extra_s)

    def ask_number(self, command: str, extra_s: float = 0.0) -> float:
        return parse_number(self.ask(command, extra_s))

    def ask_integer(self, command: str, extra_s: float = 0.0) -> int:
        return parse_integer(self.ask(command, extra_s))

    def ask_flag(self, command: str, extra_s: float = 0.0) -> bool:
        return parse(r"\+?([01])", self.ask(command, extra_s))[1] == "1"

    def read_line(self, extra_s: float = 0.0, likely_bytes: int = 0) -> str:
        wait_s = self.timeout_s + extra_s
        deadline_s = time.monotonic() + wait_s
        while (line := self._buffered_line()) is None:
            self._wait_for_more(deadline_s, wait_s, 0 if self._buffer else likely_bytes)
        return line

    def read_block(self, extra_s: float = 0.0) -> bytes:
        """An IEEE 488.2 block, by its count, since its bytes may hold line ends."""
        wait_s = self.timeout_s + extra_s
        deadline_s = time.monotonic() + wait_s

        def take(count: int) -> bytes:
            while len(self._buffer) < count:
                self._wait_for_more(deadline_s, wait_s)
            taken = bytes(self._buffer[:count])
            del self._buffer[:count]
            return taken

        while (start := take(1)) in b"\r\n":
            pass
        digits = int(parse(r"#([1-5])", (start + take(1)).decode("latin-1"))[1])
        return take(int(parse(r"\d+", take(digits).decode("latin-1"))[0]))

    def read_until_quiet(self) -> list[str]:
        """The lines that come before a silence. What is left of an unfinished one stays in the buffer."""
        deadline_s = time.monotonic() + self.timeout_s + 2 * self.quiet_s
        while self._receive(self.quiet_s):
            if time.monotonic() > deadline_s:
                raise LinkError("the instrument does not stop sending")
        return list(iter(self._buffered_line, None))

    def discard_input(self) -> None:
        if self.transport.is_serial:
            self.read_until_quiet()
        self._buffer.clear()

    def require_silence(self) -> None:
        """Anything that waits before a command is sent would be taken for its reply."""
        # On a bus, reading with nothing asked is itself an error.
        if self.transport.is_serial or self.transport.is_socket:
            self._receive(0.0)
        if not self._buffer:
            return
        while (line := self._buffered_line()) is None and (rest := self._text(self._buffer)):
            if not self._receive(self.quiet_s):
                line = rest
                break
        if line is not None:
            raise LinkError(f"{quoted(line)} came unasked")

    def _buffered_line(self) -> str | None:
        while end := _LINE_END.search(self._buffer):
            line = self._text(self._buffer[: end.start()])
            del self._buffer[: end.start() + 1]
            if line and not self._take_unasked(line):
                return line
        return None

    def _wait_for_more(self, deadline_s: float, wait_s: float, likely_bytes: int = 0) -> None:
        # One look is due even past the deadline, if it was this process that was held up.
        left_s = deadline_s - time.monotonic()
        if left_s < -wait_s or not self._receive(max(left_s, 0.0), likely_bytes):
            part = self._text(self._buffer)
            raise LinkError(
                f"reply cut short at {quoted(part)}" if part else f"no reply within {wait_s:.3g} s"
            )

    def _receive(self, timeout_s: float, likely_bytes: int = 0) -> bool:
        data = self.transport.receive(timeout_s, likely_bytes)
        if data:
            self._trace("wire_received", data)
            self._buffer += data
        if len(self._buffer) > _MAX_REPLY_BYTES:
            self._buffer.clear()
            raise LinkError("the instrument does not stop sending")
        return bool(data)

    def _text(self, data: bytearray) -> str:
        return data.decode("latin-1").strip(self._blank)

    def _trace(self, event: str, data: bytes) -> None:
        if _tracing:
            deferred_log.asked_for(event, instrument=self._name, data=data)
