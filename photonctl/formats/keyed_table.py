"""A short table whose columns go by a few fixed names, read row by row: a pin map, a circuit, positions."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike

from photonctl.core.errors import InputError
from photonctl.core.spelling import closest, shown
from photonctl.formats.headed_table import HeadedTable
from photonctl.formats.header import Vocabulary
from photonctl.formats.table_file import heading_key
from photonctl.formats.tables import Limits, TableFile, open_table
from photonctl.formats.text_file import UNREADABLE, WRONG_ENCODING
from photonctl.formats.units import split_unit


class KeyedTable:
    """`headings` gives the other names that each key may go by. Case, spaces and punctuation are ignored.

    A key that ends in a unit, such as `x_um`, takes a heading in any unit of its kind, such as `x (mm)`.
    """

    def __init__(
        self, file: TableFile, headings: Mapping[str, Sequence[str]], optional: Sequence[str] = ()
    ) -> None:
        self._keys = {heading_key(name): key for key, names in headings.items() for name in (key, *names)}
        required = [key for key in headings if key not in optional]
        vocabulary = Vocabulary(lambda text: self._key_of(text) is not None, len(required), of_numbers=False)
        self.table: HeadedTable = file.table(vocabulary)
        self.columns: dict[str, int] = {}
        self.factors: dict[str, float] = {}
        for column, heading in enumerate(self.table.headings):
            if found := self._key_of(heading):
                key, self.factors[key] = found
                if self.columns.setdefault(key, column) != column:
                    raise self.table.header_error(f"two columns give '{key}'")
        if lacking := [key for key in required if key not in self.columns]:
            near = closest(lacking[0], [text for text in self.table.headings if not self._key_of(text)])
            hint = f"; is it {shown(near)}?" if near else ""
            problem = f"no column '{lacking[0]}': the header must name {', '.join(required)}{hint}"
            raise self.table.header_error(problem)
        self.texts = {key: self.table.texts(column) for key, column in self.columns.items()}

    def __len__(self) -> int:
        return self.table.row_count

    def __iter__(self) -> Iterator["KeyedRow"]:
        return (KeyedRow(self, index) for index in range(len(self)))

    def _key_of(self, heading: str) -> tuple[str, float] | None:
        """The key, and what makes the column's numbers of the key's unit."""
        name, _, unit, _ = split_unit(heading)
        for key in set(self._keys.values()) if unit else ():
            wanted = split_unit(key)
            is_named = (
                heading_key(name) == heading_key(wanted.name) or self._keys.get(heading_key(name)) == key
            )
            if is_named and unit and wanted.unit and wanted.unit.base == unit.base:
                return key, unit.factor / wanted.unit.factor
        as_typed = self._keys.get(heading_key(heading))
        return None if as_typed is None else (as_typed, 1.0)


@dataclass(frozen=True)
class KeyedRow:
    """Its methods raise `InputError`, with the row's place."""

    owner: KeyedTable
    index: int

    @property
    def place(self) -> str:
        return self.owner.table.places.of(self.index)

    def error(self, problem: str) -> InputError:
        return self.owner.table.error(self.index, problem)

    def has(self, key: str) -> bool:
        return key in self.owner.texts and bool(self.owner.texts[key][self.index])

    def text(self, key: str) -> str:
        text = self.owner.texts[key][self.index] if key in self.owner.texts else ""
        if UNREADABLE in text:
            raise self.error(f"the {key} {shown(text)} cannot be read: {WRONG_ENCODING}")
        return text

    def number(self, key: str) -> float:
        text = self.text(key)
        try:
            value = self.owner.table.cells.style.number(text)
        except ValueError as error:
            raise self.error(f"{error} (under '{key}')") from None
        if not math.isfinite(value):
            raise self.error(
                f"expected a number, not {shown(text) if text else 'an empty cell'} (under '{key}')"
            )
        return value * self.owner.factors[key]

    def whole_number(self, key: str) -> int:
        """A spreadsheet may write 3 as 3.0."""
        value = self.number(key)
        if not value.is_integer():
            raise self.error(f"expected a whole number, not {value:g} (under '{key}')")
        return int(value)


def read_keyed_table(
    path: str | PathLike[str], headings: Mapping[str, Sequence[str]], optional: Sequence[str] = ()
) -> KeyedTable:
    """Raises `InputError`."""
    return KeyedTable(open_table(path, Limits()), headings, optional)
