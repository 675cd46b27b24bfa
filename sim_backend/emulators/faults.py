"""Faults that an emulator can be told to have, and what they do to its replies."""

import random
import re
from dataclasses import dataclass

from photonctl.core.errors import InputError
from photonctl.core.spelling import did_you_mean

LINK_FAULTS = ("late", "partial", "garbled", "disconnect")
"""Every instrument can have these."""
FAULT_KINDS = (*LINK_FAULTS, "overload", "over-current", "over-temperature")
# No digits: none of these protocols has a checksum, so no driver could tell one digit from another.
_NOISE = b"\x00\x07\x1b_?x~\x80\xb5\xfe\xff"
_WRITTEN = re.compile(r"([^:]+):([^:]+)(?::([0-9]{1,9})(?::([0-9]{1,9}|always))?)?")


@dataclass(frozen=True)
class Fault:
    kind: str
    instrument: str
    after: int = 0
    """Commands that the instrument takes, from now, before the fault begins."""
    times: int | None = 1
    """Replies, connections or readings that it spoils; None is all of them."""

    def __post_init__(self) -> None:
        if self.kind not in FAULT_KINDS:
            hint = did_you_mean(self.kind, FAULT_KINDS)
            raise InputError(f"there is no fault '{self.kind}'{hint} (faults: {', '.join(FAULT_KINDS)})")
        if self.after < 0 or (self.times is not None and self.times < 1):
            raise InputError("a fault begins after 0 or more commands, and strikes at least once")

    @classmethod
    def parse(cls, text: str) -> "Fault":
        if not (match := _WRITTEN.fullmatch(text)):
            form = "KIND:INSTRUMENT[:AFTER[:TIMES]], as in garbled:laser:20:always"
            raise InputError(f"'{text}' is not a fault: write {form}")
        kind, instrument, after, times = match.groups()
        return cls(kind, instrument, int(after or 0), None if times == "always" else int(times or 1))


class FaultPlan:
    """The faults in store for one instrument."""

    def __init__(self) -> None:
        self.commands = 0
        """How many the instrument has taken."""
        self.struck: list[str] = []
        """The kind of each fault that has happened."""
        self._waiting: list[_Waiting] = []

    def add(self, fault: Fault) -> None:
        left = float("inf") if fault.times is None else fault.times
        self._waiting.append(_Waiting(fault.kind, self.commands + fault.after, left))

    def clear(self) -> None:
        self._waiting.clear()

    def is_lasting(self, kind: str) -> bool:
        """True if this fault has begun and will never end."""
        return (waiting := self._due(kind)) is not None and waiting.left == float("inf")

    def strikes(self, kind: str) -> bool:
        """True if this fault happens now, which uses it up once."""
        if (waiting := self._due(kind)) is None:
            return False
        waiting.left -= 1
        self.struck.append(kind)
        return True

    def _due(self, kind: str) -> "_Waiting | None":
        for waiting in self._waiting:
            if waiting.kind == kind and waiting.left and self.commands > waiting.after:
                return waiting
        return None


@dataclass
class _Waiting:
    kind: str
    after: int
    left: float


def garble(reply: bytes, chance: random.Random) -> bytes:
    """Line noise in place of one byte. In a block it hits the header: any bytes are valid data."""
    position = chance.randrange(2 if reply.startswith(b"#") else len(reply))
    return reply[:position] + bytes([chance.choice(_NOISE)]) + reply[position + 1 :]
