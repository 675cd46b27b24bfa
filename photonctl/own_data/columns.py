"""Which column of a lab's table holds what, and in which unit."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from photonctl.core.arrays import Indices, Reals
from photonctl.core.chip.description import Chip
from photonctl.core.chip.routes import Routes
from photonctl.core.errors import InputError
from photonctl.core.spelling import closest, name_some, shown
from photonctl.formats.table_file import heading_key
from photonctl.formats.units import Unit, find_unit
from photonctl.own_data.logged_reads import LoggedReads

_BRACKETED_UNIT = re.compile(r"(.+?)\s?[(\[]([^()\[\]]*)[)\]]")
_TRAILING_UNIT = re.compile(r"(.+)[ _/]([^ _/]+)")
_INPUT_KEYS = ("input", "inputport")
_OUTPUT_KEY = re.compile(r"out(?:put)?([0-9]{1,4})(?:(re|im)(?:al|ag)?)?")
_OVERLOAD = 1e30
"""SCPI instruments give 9.9e37 for an overload."""
_OVERLOAD_DB = 10 * np.log10(_OVERLOAD)


class Role(NamedTuple):
    kind: Literal["input", "heater", "power", "re", "im"]
    number: int = 0


class LogColumn(NamedTuple):
    position: int
    heading: str
    role: Role
    unit_text: str

    @property
    def unit(self) -> Unit | None:
        return find_unit(self.unit_text)

    @property
    def in_decibels(self) -> bool:
        return self.unit is not None and self.unit.in_decibels


class HeadingReader:
    def __init__(self, chip: Chip) -> None:
        self._chip = chip
        self._by_key: dict[str, list[int]] = {}
        for index, name in enumerate(chip.heater_names):
            self._by_key.setdefault(heading_key(name), []).append(index)

    def columns(self, headings: Sequence[str]) -> list[LogColumn]:
        """Those that mean something to us."""
        found = (self._column(position, heading) for position, heading in enumerate(headings))
        return [column for column in found if column is not None]

    def _column(self, position: int, heading: str) -> LogColumn | None:
        text = heading.strip()[:300]
        # A heater's own name may end in brackets, or in what looks like a unit.
        readings = [(text, "")]
        if parts := _BRACKETED_UNIT.fullmatch(text):
            readings.append((parts[1], parts[2].strip()))
        elif (parts := _TRAILING_UNIT.fullmatch(text)) and find_unit(parts[2]):
            readings.append((parts[1], parts[2]))
        for role_of in (self._heater_as_typed, self._role):
            for name, unit_text in readings:
                if role := role_of(name):
                    return LogColumn(position, heading, role, unit_text)
        return None

    def _heater_as_typed(self, name: str) -> Role | None:
        index = self._chip.heater_index.get(name.strip().lower())
        return None if index is None else Role("heater", index)

    def _role(self, name: str) -> Role | None:
        key = heading_key(name)
        if key in _INPUT_KEYS:
            return Role("input")
        if output := _OUTPUT_KEY.fullmatch(key):
            kinds: dict[str | None, Literal["power", "re", "im"]] = {None: "power", "re": "re", "im": "im"}
            return Role(kinds[output[2]], int(output[1]))
        heaters = self._by_key.get(key, [])
        return Role("heater", heaters[0]) if len(heaters) == 1 else None


@dataclass(frozen=True)
class LogLayout:
    chip: Chip
    columns: list[LogColumn]
    """The input, then heaters, then the outputs' powers or else their real and then imaginary parts."""

    @classmethod
    def of(cls, chip: Chip, headings: Sequence[str], place: str) -> "LogLayout":
        """Raises `InputError`, which starts with `place`."""
        require_own_names(chip)
        found = HeadingReader(chip).columns(headings)
        by_role: dict[Role, list[LogColumn]] = {}
        for column in found:
            by_role.setdefault(column.role, []).append(column)
        kinds: tuple[Literal["power", "re", "im"], ...] = ("power",)
        if any(role.kind in ("re", "im") for role in by_role):
            kinds = ("re", "im")
        heater_of_channel = np.argsort(Routes.of(chip, chip.rewired).heaters)
        driven = chip.limits().highest[heater_of_channel] > 0
        heaters = [Role("heater", index) for index in range(len(driven))]
        wanted = [
            Role("input"),
            *(role for role in heaters if driven[role.number] or role in by_role),
            *(Role(kind, port) for kind in kinds for port in range(chip.ports)),
        ]
        for column in found:
            if column.role.kind in kinds and column.role.number >= chip.ports:
                problem = (
                    f"the outputs are out0 to out{chip.ports - 1}, so there is no {shown(column.heading)}"
                )
                raise InputError(f"{place}: {problem}")
        if lacking := [_name_of(chip, role) for role in wanted if role not in by_role]:
            known = {column.position for column in found}
            near = closest(lacking[0], [text for at, text in enumerate(headings) if at not in known], 0.7)
            hint = f" (is it {shown(near)}?)" if near else ""
            raise InputError(
                f"{place}: no column for {name_some(lacking)}{hint}. "
                f"The table needs 'input', each heater by its name, and out0 to out{chip.ports - 1}"
            )
        return cls(chip, [_only_column(chip, by_role[role], place) for role in wanted])

    def reads(self, name: str, numbers: Reals, lines: Indices | None) -> LoggedReads:
        """From [row, column], as the file has them."""
        heaters = [at for at, column in enumerate(self.columns) if column.role.kind == "heater"]
        first_output = 1 + len(heaters)
        drives = np.zeros((len(numbers), len(self.chip.heater_names)))
        reads = LoggedReads(name, lines, drives, numbers[:, 0].copy(), numbers[:, first_output:])
        self._require_readings(reads, numbers)
        for at in heaters:
            column = self.columns[at]
            drives[:, column.role.number] = numbers[:, at] * (column.unit.factor if column.unit else 1.0)
        outputs = np.column_stack(
            [_linear(name, self.columns[at], numbers[:, at]) for at in range(first_output, len(self.columns))]
        )
        if self.columns[-1].role.kind == "im":
            outputs = outputs[:, : self.chip.ports] + 1j * outputs[:, self.chip.ports :]
        bare = [self.columns[at].heading for at in heaters if self.columns[at].unit is None]
        which = "all" if len(bare) == len(heaters) else name_some(bare)
        note = f"drives that name no unit ({which}) were taken to be in {self.chip.drive_unit}"
        return LoggedReads(name, lines, drives, reads.inputs, outputs, (note,) if bare else ())

    def _require_readings(self, reads: LoggedReads, numbers: Reals) -> None:
        in_decibels = np.array([column.in_decibels for column in self.columns])
        # No light at all is minus infinity in decibels.
        good = numbers < np.where(in_decibels, _OVERLOAD_DB, _OVERLOAD)
        good &= in_decibels | (numbers > -_OVERLOAD)
        if not good.all():
            row, at = np.unravel_index(np.argmin(good), good.shape)
            heading = shown(self.columns[at].heading)
            found = "blank" if np.isnan(numbers[row, at]) else f"{numbers[row, at]:g}, which is an overload"
            raise reads.error(int(row), f"{heading} is {found}; fill it in, or delete the row")


def require_own_names(chip: Chip) -> None:
    for name in chip.heater_names:
        if re.fullmatch(r"input|out[0-9]+", name.lower()):
            raise InputError(
                f"a table has a column {shown(name)} of its own, so rename that heater in the YAML"
            )


def _name_of(chip: Chip, role: Role) -> str:
    if role.kind == "heater":
        return chip.heater_names[role.number]
    if role.kind == "input":
        return "input"
    return f"out{role.number}" + ("" if role.kind == "power" else f".{role.kind}")


def _only_column(chip: Chip, columns: list[LogColumn], place: str) -> LogColumn:
    """A log may hold both the voltage and the current of a heater. The one that drives it counts."""
    kind = columns[0].role.kind

    def unit_fits(column: LogColumn) -> bool:
        if not column.unit_text or kind == "input":
            return kind != "input" or column.unit is None
        if kind == "heater":
            return column.unit is not None and column.unit.base == chip.drive_unit
        return column.unit is not None and (kind == "power" or column.unit.base in ("V", "A", ""))

    fitting = list(filter(unit_fits, columns))
    if len(fitting) > 1:
        numbers = " and ".join(str(column.position + 1) for column in fitting[:2])
        raise InputError(
            f"{place}: columns {numbers} both give {_name_of(chip, columns[0].role)}; rename one"
        )
    if not fitting:
        unit = chip.drive_unit
        needed = {
            "input": "the input is the number of the lit port",
            "heater": f"this chip has `drive: {chip.heaters.drive}`, so give {unit}, m{unit} or µ{unit}",
            "power": "give W, mW, µW, nW, dBm, dB, a detector's V or A, or no unit",
        }.get(kind, "give the parts of a field in V, in A or with no unit")
        raise InputError(f"{place}: the unit of {shown(columns[0].heading)} cannot be used: {needed}")
    return fitting[0]


def _linear(name: str, column: LogColumn, values: Reals) -> Reals:
    """In watts where the unit allows. Each output has a gain of its own in the fit, so units may differ."""
    if column.unit is not None and column.in_decibels:
        return column.unit.in_base(values)
    if column.role.kind == "power" and values.mean() < 0 and np.mean(values < 0) > 0.5:
        raise InputError(
            f"{name}: {shown(column.heading)} is mostly negative. If it is in decibels, head it "
            f"'out{column.role.number} (dBm)'; if the detector inverts, reverse the sign"
        )
    return values * (column.unit.factor if column.unit else 1.0)
