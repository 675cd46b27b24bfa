"""1×N switches with binary EF EF frames, in their two dialects. Output n is fibre n - 1."""

from abc import abstractmethod
from collections.abc import Callable

from photonctl.sim_backend.emulators.offers import OfferedUnit, SwitchOffer
from photonctl.sim_backend.emulators.wire.instrument import Accident, Instrument

_HEADER = b"\xef\xef"
_SHORTEST_FRAME = 6
_NO_ERROR = 0
_BAD_COMMAND = 1
_BAD_PARAMETER = 2
_BAD_CHECKSUM = 4


class _FramedSwitch(Instrument):
    reply_header: bytes

    def __init__(self, choose: Callable[[int], None], outputs: int) -> None:
        super().__init__()
        self._choose = choose
        self._outputs = outputs
        self._position = 0

    def take_command(self, received: bytearray) -> bytes | None:
        while received and not _HEADER.startswith(received[:2]):
            del received[0]
        if len(received) < 3 or len(received) < (size := 3 + received[2]):
            return None
        frame = bytes(received[:size])
        del received[:size]
        return frame

    def answer(self, command: bytes) -> bytes:
        if len(command) < _SHORTEST_FRAME or command[3] != 0xFF:
            return b""
        is_sound = sum(command[:-1]) & 0xFF == command[-1]
        if (data := self._carry_out(command[4], command[5:-1], is_sound)) is None:
            return b""
        reply = self.reply_header + bytes([len(data) + 3, 0xFF, command[4]]) + data
        return reply + bytes([sum(reply) & 0xFF])

    def accidents(self) -> dict[str, Accident]:
        return {"knob": lambda value: self._move(self._position % self._outputs + 1)}

    @abstractmethod
    def _carry_out(self, command: int, data: bytes, is_sound: bool) -> bytes | None:
        """What the reply holds between its command and its checksum; None for no reply."""

    def _move(self, position: int) -> None:
        self._position = position
        self._choose(position - 1)


class PlainEfEfSwitch(_FramedSwitch):
    """Output 0 is dark. It says nothing to what it does not understand, and stays put beyond N."""

    model = "EF EF 1xN"
    reply_header = b"\xed\xfa"

    def _carry_out(self, command: int, data: bytes, is_sound: bool) -> bytes | None:
        if is_sound and command == 0x02 and not data:
            return bytes([self._position])
        if not (is_sound and command == 0x0D and len(data) == 3):
            return None
        if data[2] <= self._outputs:
            self._move(data[2])
        return b"\x00"


class SercaloRsc(_FramedSwitch):
    """It refuses output 0, since no source says that it is dark."""

    model = "RSC"
    reply_header = b"\xfe\xfe"

    def _carry_out(self, command: int, data: bytes, is_sound: bool) -> bytes | None:
        if not is_sound:
            return bytes([_BAD_CHECKSUM])
        if command == 0x01:
            kind = f"RSC1x{self._outputs}".ljust(10, ";")
            return bytes([_NO_ERROR]) + f"Sercalo;;;{kind}V1.0;;;;;20210042".encode()
        if command == 0x02:
            return bytes([_NO_ERROR, self._position])
        if command == 0x03:
            self._move(0)
        elif command != 0x04:
            return bytes([_BAD_COMMAND])
        elif len(data) == 1 and 1 <= data[0] <= self._outputs:
            self._move(data[0])
        else:
            return bytes([_BAD_PARAMETER])
        return bytes([_NO_ERROR])


def _offer(dialect: type[PlainEfEfSwitch | SercaloRsc]) -> SwitchOffer:
    return lambda choose, outputs: OfferedUnit(
        dialect(choose, outputs), {"driver": "efef-switch"}, serial=True
    )


SWITCHES = {"efef": _offer(PlainEfEfSwitch), "sercalo-rsc": _offer(SercaloRsc)}
