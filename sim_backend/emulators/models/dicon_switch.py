"""The DiCon MEMS 1×N switch."""

import re
from collections.abc import Callable

from photonctl.sim_backend.emulators.offers import OfferedUnit
from photonctl.sim_backend.emulators.wire.instrument import Accident, Instrument

_NO_ERROR = "+0"
_INVALID_COMMAND = "ERR0001"
_OUT_OF_RANGE = "ERR0002"


class DiconSwitch(Instrument):
    """Output n is fibre n - 1. A set is answered by the prompt alone, even a refused one."""

    model = "MEMS 1xN"
    line_end = re.compile(rb"\r")

    def __init__(self, choose: Callable[[int], None], outputs: int) -> None:
        super().__init__()
        self._choose = choose
        self._outputs = outputs
        self._position = 0
        self._error = _NO_ERROR

    def answer(self, command: bytes) -> bytes:
        text = command.decode("ascii", "replace").strip().upper()
        values = {
            "ID?": f"DiCon Fiberoptics Inc,MS1x{self._outputs},FW97198 Rev.C4,60A0EM2D0001",
            "CF?": f"1,{self._outputs}",
            "I1?": str(self._position),
            "ER?": self._error,
        }
        if text in values:
            return f"\n{values[text]}\r\n>".encode()
        self._error = _NO_ERROR
        if move := re.fullmatch(r"I1 +(\d{1,4})|PK", text):
            self._move(int(move[1] or 0))
        elif text != "EO 0":
            self._error = _INVALID_COMMAND
        return b"\r\n>"

    def accidents(self) -> dict[str, Accident]:
        return {"knob": lambda value: self._move(self._position % self._outputs + 1)}

    def _move(self, position: int) -> None:
        if position > self._outputs:
            self._error = _OUT_OF_RANGE
        else:
            self._position = position
            self._choose(position - 1)


def _unit(choose: Callable[[int], None], outputs: int) -> OfferedUnit:
    return OfferedUnit(DiconSwitch(choose, outputs), {"driver": "dicon"}, serial=True)


SWITCHES = {"dicon": _unit}
