"""The Lfiber LF-OSW 1×N switch."""

import re
from collections.abc import Callable

from photonctl.sim_backend.emulators.offers import OfferedUnit
from photonctl.sim_backend.emulators.wire.instrument import Accident, Instrument


class LfiberSwitch(Instrument):
    """Messages stand between < and >, with no line end. Output n is fibre n - 1, and 00 is dark."""

    model = "LF-OSW"

    def __init__(self, choose: Callable[[int], None], outputs: int) -> None:
        super().__init__()
        self._choose = choose
        self._outputs = outputs
        self._position = 0

    def take_command(self, received: bytearray) -> bytes | None:
        command, end, rest = bytes(received).partition(b">")
        if not end:
            return None
        received[:] = rest
        return command[max(command.rfind(b"<"), 0) :] + end

    def answer(self, command: bytes) -> bytes:
        if command == b"<OSW_TYPE_?>":
            return b"<OSW_TYPE_LF-OSW-1X%d-1550-PMF-09-10-R-FA>" % self._outputs
        if command == b"<OSW_OUT_?>":
            return b"<OSW_OUT_%02d>" % self._position
        if not (move := re.fullmatch(rb"<OSW_OUT_(\d\d)>", command)):
            return b""
        if int(move[1]) > self._outputs:
            return b"<OSW_OUT_OVERFLOW>"
        self._move(int(move[1]))
        return b"<OSW_OUT_OK>"

    def accidents(self) -> dict[str, Accident]:
        return {"knob": lambda value: self._move(self._position % self._outputs + 1)}

    def _move(self, position: int) -> None:
        self._position = position
        self._choose(position - 1)


def _unit(choose: Callable[[int], None], outputs: int) -> OfferedUnit:
    return OfferedUnit(LfiberSwitch(choose, outputs), {"driver": "lfiber"}, serial=True)


SWITCHES = {"lfiber": _unit}
