"""What a bench offers beyond the members that every one has. It is found here, once, and nowhere else."""

import re
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any, Protocol

from photonctl.core.arrays import Reals
from photonctl.core.bench.conditions import BenchConditions
from photonctl.core.bench.roles import DriveWatch
from photonctl.core.clock import Clock
from photonctl.core.notes import Note
from photonctl.core.spelling import closest

_REQUIRED = ("vector_source", "set_drives", "set_input", "make_safe")
_READS = ("read_outputs", "read_powers", "set_drop_ports", "read_diagonal")
_INNOCENT = {"lock", "locks"}
"""Everyday names that only happen to look like one of ours."""
_ALIKE = 0.85
"""Two names that agree in this part of their letters differ by a slip: `quantise`, but not `set_drive_v`."""


class SettingsWatch(Protocol):
    """Keeps the instruments' settings right while light is read, and tells what they were."""

    def begin_run(self) -> None:
        """The next read looks at them first."""

    def end_run(self) -> None:
        """Looks once more, if there was a read since the last look."""

    def take_notes(self) -> list[Note]:
        """Of what has been changed since the last call. Does no I/O."""


@dataclass(frozen=True, kw_only=True)
class Capabilities:
    """Each field is the bench's member of that name, or else its default."""

    power_bench: bool = False
    """On a class that has both `read_outputs` and `read_powers`, true if the second works."""
    reports_overload: bool = False
    """True if it raises `SaturationError` itself, which saves the reads that test for it."""
    clock: Clock | None = None
    quantize: Callable[[Reals], Reals] | None = None
    """The drives that its DAC would really put out, so that limits hold after rounding."""
    read_drives: Callable[[], Reals] | None = None
    """The drives that are on now, so that a ramp can start from them."""
    drive_watch: DriveWatch | None = None
    ramps_down: bool = False
    """True if `make_safe` ramps down by itself, from what it reads."""
    ramp_drives: Callable[[Reals], None] | None = None
    """As `set_drives` but without waiting to settle, for the steps of a ramp."""
    max_slew_per_s: float | None = None
    """A slew limit of its own, in drive units. The lower of it and the chip's holds."""
    check_interlock: Callable[[], None] | None = None
    """Raises if it is not safe to heat."""
    read_celsius: Callable[[], float] | None = None
    read_conditions: Callable[[], BenchConditions] | None = None
    """The laser as it is now, and the instruments' identities. It changes no setting."""
    settings_watch: SettingsWatch | None = None
    check_temperature: Callable[[], None] | None = None
    """As `check_interlock`, but it asks only the thermometer, and so may be called from any thread."""
    heater_settle_s: float | None = None
    input_move_s: float | None = None
    """This and the other times are there to order a survey by."""
    manual_input: bool = False
    """True if a person moves the input fibre. A survey then goes through the inputs once."""
    require_movable_input: Callable[[], None] | None = None
    """Raises `InputError` if that person cannot be asked."""
    read_power: Callable[[int], float] | None = None
    """On a power bench with one meter behind a switch, one output's power. `read_powers` is needed too."""
    output_move_s: float | None = None
    snapshot: Callable[[], dict[str, Any]] | None = None
    """Facts about its instruments, as JSON, stored with every run."""
    health: Callable[[], dict[str, str | None]] | None = None
    """For each instrument, None or what is wrong with it."""

    def facts(self) -> dict[str, Any]:
        return self.snapshot() if self.snapshot else {}

    def names(self) -> list[str]:
        """Of the members that the bench has."""
        return [one.name for one in fields(self) if getattr(self, one.name) is not one.default]


def capabilities_of(bench: object) -> Capabilities:
    """A guard has found them already."""
    if isinstance(known := getattr(bench, "offers", None), Capabilities):
        return known
    members = {one.name: getattr(bench, one.name, one.default) for one in fields(Capabilities)}
    if not hasattr(bench, "power_bench"):
        members["power_bench"] = hasattr(bench, "read_powers") and not hasattr(bench, "read_outputs")
    # The thermometer is a role of its own on our benches.
    for name, member in (("read_celsius", "read_celsius"), ("check_temperature", "check")):
        members[name] = members[name] or getattr(getattr(bench, "temperature", None), member, None)
    flags = {one.name: bool(members[one.name]) for one in fields(Capabilities) if one.default is False}
    return Capabilities(**(members | flags))  # type: ignore[arg-type]


def near_misses(bench: object) -> list[str]:
    """A warning for each member that looks like a misspelling of one that the bench lacks."""
    known = {*_REQUIRED, *_READS, *(one.name for one in fields(Capabilities))}
    present = {name for name in dir(bench) if not name.startswith("_")}
    lacking = {_in_plain_order(name): name for name in known - present}
    warnings = []
    for name in sorted(present - known - _INNOCENT):
        if (meant := closest(_in_plain_order(name), lacking, _ALIKE)) is not None:
            warnings.append(f"the bench has `{name}`, which is not used; did you mean `{lacking[meant]}`?")
    return warnings


def _in_plain_order(name: str) -> str:
    """`checkInterlock` and `interlock_check` are both `checkinterlock`."""
    return "".join(sorted(word.lower() for word in re.findall("[A-Z]?[a-z]+|[A-Z]+", name)))
