"""Faults that an emulator can be told to have, and what they do to its replies."""

import random
import re
from dataclasses import dataclass

from photonctl.core.errors import InputError
from photonctl.core.spelling import did_you_mean

LINK_FAULTS = ("late", "partial", "garbled", "disconnect")
"""Every instrument can have these."""
FAULT_KINDS = (*LINK_FAULTS, "overload", "over-current", "over-temperature")
ACCIDENT_KINDS = ("reset", "power-cut", "knob", "power-knob", "lost-fibre", "set-point")
"""These happen once, with no command needed, and may have a value."""
_VALUE_SPANS = {"lost-fibre": (0, 300), "power-knob": (-60, 30), "set-point": (-50, 200), "knob": (0, 1e5)}
# No digits: none of these protocols has a checksum, so no driver could tell one digit from another.
_NOISE = b"\x00\x07\x1b_?x~\x80\xb5\xfe\xff"
_WRITTEN = re.compile(
    r"([^:=]+)(?:=(-?[0-9]{1,9}(?:\.[0-9]{1,9})?))?:([^:]+)(?::([0-9]{1,9})(?::([0-9]{1,9}|always))?)?"
)


@dataclass(frozen=True)
class Fault:
    kind: str
    instrument: str
    after: int = 0
    """Commands that the instrument takes, from now, before the fault begins."""
    times: int | None = 1
    """Replies, connections or readings that it spoils; None is all of them."""
    value: float | None = None
    """Where a knob or a set point is turned to, or a fibre's loss in dB. None takes the kind's own."""

    def __post_init__(self) -> None:
        if self.kind not in (kinds := FAULT_KINDS + ACCIDENT_KINDS):
            hint = did_you_mean(self.kind, kinds)
            raise InputError(f"there is no fault '{self.kind}'{hint} (faults: {', '.join(kinds)})")
        if self.kind in ACCIDENT_KINDS and self.times != 1:
            raise InputError(f"the fault {self.kind} happens once, so it takes no number of times")
        if self.value is not None:
            if self.kind not in _VALUE_SPANS:
                raise InputError(f"the fault {self.kind} takes no value")
            lowest, highest = _VALUE_SPANS[self.kind]
            if not lowest <= self.value <= highest:
                raise InputError(f"the value of {self.kind} is from {lowest:g} to {highest:g}")
        if self.after < 0 or (self.times is not None and self.times < 1):
            raise InputError("a fault begins after 0 or more commands, and strikes at least once")

    @classmethod
    def parse(cls, text: str) -> "Fault":
        if not (match := _WRITTEN.fullmatch(text)):
            form = "KIND:INSTRUMENT[:AFTER[:TIMES]], as in garbled:laser:20:always or knob=1560:laser"
            raise InputError(f"'{text}' is not a fault: write {form}")
        kind, value, instrument, after, times = match.groups()
        count = None if times == "always" else int(times or 1)
        return cls(kind, instrument, int(after or 0), count, None if value is None else float(value))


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
