"""The one place where a table's header is told from its titles, its comments and its rows."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise, zip_longest
from typing import NamedTuple

from photonctl.formats.numbers import is_no_reading, is_number
from photonctl.formats.table_file import Row, Table, heading_key
from photonctl.formats.units import find_unit, with_unit

_LIKE_A_UNIT = re.compile(r"[(\[].{0,12}[)\]]|°?[CK]|[-#]")


@dataclass(frozen=True)
class Vocabulary:
    """What the reader of one kind of table looks for."""

    knows: Callable[[str], bool]
    """Whether a heading means something to it."""
    enough: int
    """A row with this many known headings is a header. More do not count: titles have words too."""
    of_numbers: bool = True
    """Whether every row holds several numbers, so that a row without any is a remark."""

    @property
    def fewest_rows(self) -> int:
        """A shorter run of numbers after a name is a setting, such as a range, and no column."""
        return 5 if self.of_numbers else 1

    def merit(self, headings: Sequence[str]) -> int:
        return min(len({heading_key(cell) for cell in headings if cell and self.knows(cell)}), self.enough)


class Header(NamedTuple):
    headings: tuple[str, ...]
    """With the units of the row below, if there is one."""
    rows: tuple[Row, ...]
    """The row of names, and then that of units, as they stand in the file."""
    merit: int

    @property
    def line(self) -> int:
        return self.rows[0].line

    @property
    def last_line(self) -> int:
        return self.rows[-1].line


def find_header(table: Table, vocabulary: Vocabulary, body_line: int | None = None) -> Header | None:
    """The row or comment that names the most, and of equals the nearest above the body.

    `body_line` is where the rows of numbers begin, if the caller knows. None: nothing stands above them.
    """
    first, middle = _body_lines(table, vocabulary) if body_line is None else (body_line, body_line)
    rows = sorted(row for row in (*table.rows, *table.comments) if row.line < middle)
    # Settings above the header may look like a row of the body, so the body's start only breaks ties.
    rows = [row for row in rows if row.line < first or _numbers_in(row) < 2]
    headers = [Header(row.cells, (row,), vocabulary.merit(row.cells)) for row in rows]
    headers += [
        _with_units(names, units, vocabulary)
        for names, units in pairwise(rows)
        if _is_units(units) and names.cells != units.cells
    ]

    def is_possible(header: Header) -> bool:
        plain = header.line < first and _numbers_in(header.rows[0]) < 2
        return plain or header.merit > 1

    def rank(header: Header) -> tuple[int, ...]:
        above = header.line < first
        return header.merit, above, header.last_line if above else -header.line, len(header.rows)

    best = max(filter(is_possible, headers), key=rank, default=None)
    if best is None:
        return None
    # Logs that were joined, or added to, repeat their header, and no row below the first may be lost.
    return next(one for one in headers if (one.headings, len(one.rows)) == (best.headings, len(best.rows)))


def _body_lines(table: Table, vocabulary: Vocabulary) -> tuple[int, int]:
    """The lines of the body's first row and of its middle one. Past the end, if there is no body."""
    numeric = [row for row in table.rows if _numbers_in(row) > vocabulary.of_numbers]
    if not numeric:
        end = max(row.line for row in (*table.rows, *table.comments)) + 1
        return end, end
    typical = numeric[len(numeric) // 2]
    return next(row.line for row in numeric if _is_like(row, typical)), typical.line


def _is_like(row: Row, typical: Row) -> bool:
    """A line above the table, such as `wavelength, 1550, 0.1`, has words where the table has numbers."""
    for cell, usual in zip_longest(row.cells, typical.cells):
        if usual is None:
            if is_number(cell):
                return False
        elif is_number(usual) and (cell is None or (cell[:1].isalpha() and not is_no_reading(cell))):
            return False
    return True


def _numbers_in(row: Row) -> int:
    """Up to two."""
    numbers = filter(is_number, row.cells)
    return sum(next(numbers, None) is not None for _ in range(2))


def _is_units(row: Row) -> bool:
    cells = [cell for cell in row.cells if cell]
    units = [cell for cell in cells if find_unit(cell) or _LIKE_A_UNIT.fullmatch(cell)]
    return 2 * len(units) > len(cells) and not _numbers_in(row)


def _with_units(names: Row, units: Row, vocabulary: Vocabulary) -> Header:
    headings = tuple(with_unit(*pair) for pair in zip_longest(names.cells, units.cells, fillvalue=""))
    merit = vocabulary.merit(headings)
    # A unit that is not known must be refused, and not lose the row of units its place in the header.
    # Only among numbers, though: in a table of words, a heater `a` would pass for amperes.
    if vocabulary.of_numbers:
        merit = max(merit, vocabulary.merit(names.cells))
    return Header(headings, (names, units), merit)
