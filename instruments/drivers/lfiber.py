"""Lfiber LF-OSW switches. A message stands between < and >, with no line end."""

from typing import ClassVar, Literal

from photonctl.core.clock import Clock
from photonctl.instruments.driver import exchange
from photonctl.instruments.faults import LinkError
from photonctl.instruments.instrument_specs import InstrumentSpec
from photonctl.instruments.kinds import PortSwitch
from photonctl.instruments.recoded_transport import RecodedTransport
from photonctl.instruments.transport import Framing, Transport
from photonctl.instruments.wire.link import parse

_TYPE = r"<OSW_TYPE_(LF-OSW-([12])X(\d{1,2})(?:-[\w.-]*)?)>"
_MOST_OUTPUTS = 99


class LfiberSpec(InstrumentSpec):
    """An Lfiber LF-OSW 1×N switch, or the first input of a 2×N. Positions count from 1, and 0 is dark."""

    driver: Literal["lfiber"]
    """Selects this driver."""


class _BracketedTransport(RecodedTransport):
    def to_wire(self, command: bytes) -> bytes:
        return command

    def to_lines(self, received: bytes) -> bytes:
        return received.replace(b">", b">\n")


class Lfiber(PortSwitch[LfiberSpec]):
    framing: ClassVar[Framing] = Framing(command_end=b"", reply_end=b">", baud=9600)
    identity_query = "<OSW_TYPE_?>"
    identity_pattern = f"^{_TYPE}$"

    def __init__(self, name: str, spec: LfiberSpec, transport: Transport, clock: Clock) -> None:
        super().__init__(name, spec, _BracketedTransport(transport), clock)
        self._outputs = _MOST_OUTPUTS
        self._second_input = ""

    def describe(self, reply: str) -> str:
        model, inputs, outputs = parse(_TYPE, reply.upper()).groups()
        self._outputs = int(outputs)
        self._second_input = "_00" if inputs == "2" else ""
        return model

    def check_channel(self, channel: int) -> None:
        if not 1 <= channel <= self._outputs:
            raise ValueError(f"its positions are 1 to {self._outputs}")

    @exchange
    def select(self, position: int) -> None:
        """Each move is read back, since OK does not say which digits arrived."""
        wanted = f"{position:02d}{self._second_input}"
        command = f"<OSW_OUT_{wanted}>"
        if parse(r"<OSW_OUT_(OK|OVERFLOW)>", self.link.ask(command))[1] != "OK":
            raise self.refusal(f"it has no position {position}")
        if (found := self._read_outputs()) != wanted:
            self.link.command = command
            raise LinkError(f"the switch stays at position {found}")

    def read_position(self) -> int:
        return int(self._read_outputs()[:2])

    def _read_outputs(self) -> str:
        return parse(r"<OSW_OUT_(\d\d(?:_\d\d)?)>", self.link.ask("<OSW_OUT_?>"))[1]


DRIVERS = {"lfiber": (LfiberSpec, Lfiber)}
