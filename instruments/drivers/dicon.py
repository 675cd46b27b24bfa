"""The DiCon MEMS 1×N switch module."""

from typing import ClassVar, Literal

from photonctl.instruments.driver import exchange
from photonctl.instruments.faults import LinkError
from photonctl.instruments.instrument_specs import InstrumentSpec
from photonctl.instruments.kinds import PortSwitch
from photonctl.instruments.transport import Framing
from photonctl.instruments.wire.link import parse


class DiconSpec(InstrumentSpec):
    """A DiCon MEMS 1×N switch. Positions count from 1."""

    driver: Literal["dicon"]
    """Selects this driver."""


class Dicon(PortSwitch[DiconSpec]):
    framing: ClassVar[Framing] = Framing(command_end=b"\r", filler=">", baud=115200)
    # The layout of the reply to ID? is not known, so the configuration is what is recognised.
    identity_query = "CF?"
    identity_pattern = r"^1 *, *\d{1,3}$"
    _outputs: int | None = None

    def describe(self, reply: str) -> str:
        self._outputs = int(reply.split(",")[1])
        return self.link.ask("ID?")

    def take_unasked(self, line: str) -> bool:
        """A module may have its echo on."""
        return line in ("CF?", "ID?", "I1?") or line.startswith("I1 ")

    def check_channel(self, channel: int) -> None:
        if channel < 1 or (self._outputs is not None and channel > self._outputs):
            raise ValueError(f"its positions are 1 to {self._outputs or 'N'}")

    @exchange
    def select(self, position: int) -> None:
        """The module says nothing to a move, good or bad, so each is read back."""
        command = f"I1 {position:d}"
        self.link.send(command)
        if (found := self.read_position()) != position:
            self.link.command = command
            raise LinkError(f"the switch stays at position {found}")

    def read_position(self) -> int:
        return int(parse(r"(\d{1,3})(?: *,[ -~]*)?", self.link.ask("I1?"))[1])


DRIVERS = {"dicon": (DiconSpec, Dicon)}
