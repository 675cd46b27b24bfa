"""1×N switches whose binary commands begin EF EF: the Sercalo RSC, and a plainer dialect of unknown make.

A frame is two header bytes, the count of the bytes that follow, the address FF, a command, data, and the
sum of all bytes before, modulo 256. The header of a reply tells the dialect. Sercalo's has an error byte
before the data. Frames appear here, and in messages, as lines of hexadecimal.
"""

from contextlib import suppress
from typing import ClassVar, Literal

from photonctl.core.clock import Clock
from photonctl.instruments.driver import exchange
from photonctl.instruments.faults import LinkError
from photonctl.instruments.instrument_specs import InstrumentSpec
from photonctl.instruments.kinds import PortSwitch
from photonctl.instruments.recoded_transport import RecodedTransport
from photonctl.instruments.transport import Framing, Transport
from photonctl.instruments.wire.link import parse, quoted

_COMMAND_HEADER = b"\xef\xef"
_SERCALO_HEADER = b"\xfe\xfe"
_REPLY_HEADERS = (_SERCALO_HEADER, b"\xed\xfa", _COMMAND_HEADER)
_ADDRESS = 0xFF
_IDENTITY = 0x01
_POSITION = 0x02
_SERCALO_SELECT = 0x04
_PLAIN_SELECT = 0x0D
_ERRORS = {1: "bad command", 2: "bad parameter", 3: "the move failed"}
_BAD_CHECKSUM = 4
_HIGHEST_POSITION = 0xFF
_MOST_STRAY_LINES = 8
"""The plain dialect answers a move with up to seven bytes, of unknown layout."""
_POSITION_REPLY = r"(?:FE FE|ED FA|EF EF) 0[45] FF 02 "


class EfEfSpec(InstrumentSpec):
    """A 1×N switch with binary `EF EF` frames, such as a Sercalo RSC. Positions count from 1."""

    driver: Literal["efef-switch"]
    """Selects this driver, which finds the dialect out."""


def _frame(command: int, *data: int) -> str:
    body = _COMMAND_HEADER + bytes([len(data) + 3, _ADDRESS, command, *data])
    return (body + bytes([sum(body) % 256])).hex(" ").upper()


class _HexTransport(RecodedTransport):
    """Frames are cut by their count, since positions 10 and 13 are line ends."""

    def __init__(self, inner: Transport) -> None:
        super().__init__(inner)
        self._frame = bytearray()
        self._was_cut = False

    def to_wire(self, command: bytes) -> bytes:
        # What is left of an earlier reply must not swallow the next.
        self._was_cut |= bool(self._frame)
        self._frame.clear()
        return bytes.fromhex(command.decode("ascii"))

    def to_lines(self, received: bytes) -> bytes:
        text = b""
        for byte in received:
            text += b"\n" * self._was_cut + b"%02X " % byte
            self._was_cut = False
            frame = self._frame
            frame.append(byte)
            is_stray = not any(header.startswith(frame[:2]) for header in _REPLY_HEADERS)
            if is_stray or (len(frame) >= 3 and len(frame) == frame[2] + 3):
                text += b"\n"
                frame.clear()
        return text


class EfEfSwitch(PortSwitch[EfEfSpec]):
    framing: ClassVar[Framing] = Framing(command_end=b"", baud=115200)
    # The one query that both dialects know.
    identity_query = _frame(_POSITION)
    identity_pattern = f"^{_POSITION_REPLY}"

    def __init__(self, name: str, spec: EfEfSpec, transport: Transport, clock: Clock) -> None:
        super().__init__(name, spec, _HexTransport(transport), clock)
        self._is_sercalo = False

    def describe(self, reply: str) -> str:
        self._is_sercalo = bytes.fromhex(reply).startswith(_SERCALO_HEADER)
        self._data(reply, _POSITION)
        if not self._is_sercalo:
            return "EF EF switch"
        text = self._data(self.link.ask(_frame(_IDENTITY)), _IDENTITY).decode("latin-1")
        fields = (text[:10], text[10:20], text[29:])
        return " ".join("".join(filter(str.isprintable, field)).strip("; ") for field in fields)

    def check_channel(self, channel: int) -> None:
        if not 1 <= channel <= _HIGHEST_POSITION:
            raise ValueError(f"its positions count from 1, and a frame holds at most {_HIGHEST_POSITION}")

    @exchange
    def select(self, position: int) -> None:
        """Each move is read back. Neither dialect tells how many outputs the switch has."""
        if self._is_sercalo:
            command = _frame(_SERCALO_SELECT, position)
            self._data(self.link.ask(command), _SERCALO_SELECT)
            reply = self.link.ask(self.identity_query)
        else:
            command = _frame(_PLAIN_SELECT, 0, 0, position)
            reply = self._move_and_ask(command)
        if (found := self._position_in(reply)) != position:
            self.link.command = command
            raise LinkError(f"the switch stays at position {found}")

    def read_position(self) -> int:
        return self._position_in(self.link.ask(self.identity_query))

    def _position_in(self, reply: str) -> int:
        if len(found := self._data(reply, _POSITION)) != 1:
            raise LinkError(f"garbled reply {quoted(reply)}")
        return found[0]

    def _move_and_ask(self, command: str) -> str:
        """The reply to a move is not known, so any will do, or none within `quiet_s`."""
        self.link.send(command)
        with suppress(LinkError):
            self.link.read_line(extra_s=self.spec.quiet_s - self.spec.timeout_s)
        reply = self.link.ask(self.identity_query)
        for _ in range(_MOST_STRAY_LINES):
            with suppress(LinkError):
                return parse(f"{_POSITION_REPLY}.*", reply)[0]
            reply = self.link.read_line()
        return reply

    def _data(self, reply: str, command: int) -> bytes:
        frame = bytes.fromhex(reply)
        is_whole = len(frame) >= 6 + self._is_sercalo and frame[2] == len(frame) - 3
        is_sound = is_whole and frame[-1] == sum(frame[:-1]) % 256
        in_dialect = frame.startswith(_SERCALO_HEADER) == self._is_sercalo
        if not (is_sound and in_dialect and frame[3:5] == bytes([_ADDRESS, command])):
            raise LinkError(f"garbled reply {quoted(reply)}")
        if not self._is_sercalo:
            return frame[5:-1]
        if (error := frame[5]) == _BAD_CHECKSUM:
            raise LinkError("the command arrived garbled")
        if error:
            raise self.refusal(f"it reports error {error}, {_ERRORS.get(error, 'of unknown meaning')}")
        return frame[6:-1]


DRIVERS = {"efef-switch": (EfEfSpec, EfEfSwitch)}
