"""What every emulated instrument is to the server: bytes in, bytes out."""

import re
from abc import ABC, abstractmethod
from typing import ClassVar

from photonctl.sim_backend.emulators.faults import FaultPlan

_LINE_END = re.compile(rb"[\r\n]")


class Instrument(ABC):
    model: str
    own_faults: ClassVar[tuple[str, ...]] = ()
    """Beyond those of its link."""
    greeting: bytes = b""
    """Sent to each new TCP client."""
    line_end: ClassVar[re.Pattern[bytes]] = _LINE_END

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

    def mend(self) -> None:
        self.faults.clear()

    @abstractmethod
    def answer(self, command: bytes) -> bytes:
        """Carry out one command. The reply has its terminator, and is empty if there is none."""
