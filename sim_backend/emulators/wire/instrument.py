"""What every emulated instrument is to the server: bytes in, bytes out."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import ClassVar, TypeAlias

from photonctl.sim_backend.emulators.faults import FaultPlan

_LINE_END = re.compile(rb"[\r\n]")
_LONGEST_COMMAND = 65536
Accident: TypeAlias = Callable[[float | None], None]
"""It is given the fault's value, if that has one."""


class Instrument(ABC):
    model: str
    own_faults: ClassVar[tuple[str, ...]] = ()
    """Beyond those of its link."""
    greeting: bytes = b""
    """Sent to each new TCP client."""
    line_end: ClassVar[re.Pattern[bytes]] = _LINE_END
    has_bus: ClassVar[bool] = False
    """True if the real one has GPIB or VXI-11."""
    keeps_unread_replies: ClassVar[bool] = False
    """On a bus. One that follows IEEE 488.2 drops them at the next command."""
    on_bus = False
    """Set by the server, for an instrument whose interfaces differ."""

    def __init__(self) -> None:
        self.faults = FaultPlan()

    def take_command(self, received: bytearray) -> bytes | None:
        """Remove the first command from what has been received, if it is complete."""
        while end := self.line_end.search(received):
            line = bytes(received[: end.start()])
            del received[: end.end()]
            if line.strip():
                return line
        return None

    def take_commands(self, received: bytearray) -> Iterator[bytes]:
        while (command := self.take_command(received)) is not None:
            yield command
        if len(received) > _LONGEST_COMMAND:
            received.clear()

    def note_query_error(self, code: int) -> None:  # noqa: B027
        """On a bus, a reply was left unread, or a read found none. `code` is SCPI's."""

    def accidents(self) -> dict[str, Accident]:
        """What can befall it with no command: `reset` (a DAC's outputs and limits), `knob`, `power-knob`."""
        return {}

    def mend(self) -> None:
        self.faults.clear()

    @abstractmethod
    def answer(self, command: bytes) -> bytes:
        """Carry out one command. The reply has its terminator, and is empty if there is none."""
