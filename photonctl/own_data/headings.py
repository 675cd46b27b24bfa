"""What each heading of a lab's table means, after the lab's own names have been put into ours."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Literal, NamedTuple, TypeAlias

from photonctl.core.chip.description import Chip
from photonctl.core.errors import InputError
from photonctl.core.spelling import did_you_mean, shown
from photonctl.formats.table_file import heading_key
from photonctl.formats.units import Heading, Unit, split_unit, unit_splits, with_unit

Part: TypeAlias = Literal["power", "re", "im"]
Kind: TypeAlias = Literal["input", "heater", "output", "time", "date", "drives", "outputs"] | Part
"""`output` names each row's output, where a row has only one. `drives` and `outputs` are whole arrays."""

_WORDS: dict[Kind, str] = {
    "input": "input inputs inputport in inport",
    "output": "output outputport out outport",
    "power": "power opticalpower outputpower reading",
    "re": "re real",
    "im": "im imag",
    "time": "time times t timestamp datetime elapsed elapsedtime unixtime",
    "date": "date",
    "drives": "drives",
    "outputs": "outputs",
}
_KINDS = {word: kind for kind, words in _WORDS.items() for word in words.split()}
_PARTS: dict[str | None, Part] = {None: "power", "re": "re", "im": "im"}
_TEMPERATURE = re.compile(r"T(?:\W+(?:deg ?)?[CK]\W*)?")
_OUTPUT_KEY = re.compile(r"out(?:put)?([0-9]{1,4})(?:(re|im)(?:al|ag)?)?")


class Role(NamedTuple):
    kind: Kind
    number: int | None = None
    """Of the heater, or of the output as the table counts."""


class LogColumn(NamedTuple):
    position: int
    heading: str
    """As the file has it."""
    role: Role
    unit_text: str
    unit: Unit | None


class Renames:
    """Their heading to ours, as `--column` gives them. A `*` in both stands for the same text."""

    def __init__(self, ours_of: Mapping[str, str]) -> None:
        for theirs, ours in ours_of.items():
            if not (isinstance(theirs, str) and isinstance(ours, str) and theirs.strip()):
                raise InputError(f"a column is renamed from text to text, not {theirs!r} to {ours!r}")
        self.given = {theirs.strip(): ours.strip() for theirs, ours in ours_of.items()}
        self._by_lower = {theirs.lower(): theirs for theirs in self.given}
        self._patterns = {
            theirs: re.compile("(.+)".join(map(re.escape, theirs.split("*"))), re.IGNORECASE)
            for theirs in self.given
            if theirs.count("*") == 1
        }

    def find(self, heading: str) -> tuple[str, str] | None:
        """The entry that applies, and the new heading. It keeps its unit, unless the entry gives one."""
        splits = list(unit_splits(heading))
        names = [*(parts.name for parts in splits), heading.strip()]
        # The whole heading comes first only if it is listed, so that a `*` does not take in the unit.
        for name in names[-1:] if names[-1].lower() in self._by_lower else names:
            if found := self._entry(name):
                theirs, ours = found
                keeps_unit = ours and splits and not split_unit(ours).bracketed
                return theirs, with_unit(ours, splits[0].unit_text) if keeps_unit else ours
        return None

    def _entry(self, name: str) -> tuple[str, str] | None:
        if theirs := name if name in self.given else self._by_lower.get(name.lower()):
            return theirs, self.given[theirs]
        for theirs, pattern in self._patterns.items():
            if parts := pattern.fullmatch(name):
                return theirs, self.given[theirs].replace("*", parts[1])
        return None


class HeadingReader:
    def __init__(self, chip: Chip, ours_of: Mapping[str, str]) -> None:
        """Raises `InputError`."""
        require_own_names(chip)
        self.chip = chip
        self._renames = Renames(ours_of)
        self.has_renames = bool(ours_of)
        self._used: set[str] = set()
        self._by_key: dict[str, list[int]] = {}
        for index, name in enumerate(chip.heater_names):
            self._by_key.setdefault(heading_key(name), []).append(index)
        for theirs, ours in self._renames.given.items():
            if ours and "*" not in ours and not self._meaning(ours):
                hint = did_you_mean(ours, ["input", "out0", "time", *chip.heater_names])
                raise InputError(
                    f"--column {theirs}={ours}: {shown(ours)} is not input, time, an output such as out0, "
                    f"or a heater of this chip. Your heading comes first{hint}"
                )

    def knows(self, heading: str) -> bool:
        return self.column(0, heading) is not None

    def columns(self, headings: Sequence[str]) -> list[LogColumn]:
        """Those that mean something to us. One with no heading goes by its number, from 1."""
        found = (self.column(position, text or str(position + 1)) for position, text in enumerate(headings))
        return [column for column in found if column and (headings[column.position] or self.has_renames)]

    def column(self, position: int, heading: str) -> LogColumn | None:
        ours = heading
        if renamed := self._renames.find(heading):
            self._used.add(renamed[0])
            ours = renamed[1]
        if meaning := self._meaning(ours):
            role, parts = meaning
            return LogColumn(position, heading, role, parts.unit_text, parts.unit)
        return None

    def require_renames_used(self) -> None:
        """A slip in one would leave its column out in silence."""
        if unused := [theirs for theirs in self._renames.given if theirs not in self._used]:
            raise InputError(f"--column names {shown(unused[0])}, but no column has that heading")

    def _meaning(self, heading: str) -> tuple[Role, Heading] | None:
        return next(self._meanings(heading.strip()[:300]), None)

    def _meanings(self, heading: str) -> Iterator[tuple[Role, Heading]]:
        splits = [parts for parts in unit_splits(heading) if parts.name]
        # A heater's own name may end in brackets, or in what looks like a unit.
        for parts in (Heading(heading), *splits):
            if (index := self.chip.heater_index.get(parts.name.strip().lower())) is not None:
                yield Role("heater", index), parts
        # A key has no signs, so that of `out0 (%)` would hide its unit.
        for parts in (*splits, Heading(heading)):
            key = heading_key(parts.name)
            if len(heaters := self._by_key.get(key, [])) == 1:
                yield Role("heater", heaters[0]), parts
            elif output := _OUTPUT_KEY.fullmatch(key):
                yield Role(_PARTS[output[2]], int(output[1])), parts
            elif key in _KINDS and not _TEMPERATURE.fullmatch(heading):
                yield Role(_KINDS[key]), parts


def require_own_names(chip: Chip) -> None:
    for name in chip.heater_names:
        if re.fullmatch(r"input|out[0-9]+", name.lower()):
            raise InputError(
                f"a table has a column {shown(name)} of its own, so rename that heater in the YAML"
            )
