"""Tables of text as spreadsheets, instruments and scripts save them."""

import csv
import math
import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from photonctl.core.errors import InputError
from photonctl.core.spelling import closest, plain_signs, shown
from photonctl.formats.text_file import read_text

MAX_TABLE_BYTES = 16 * 2**20
MAX_LINES = 300_000

# A spreadsheet's error value, such as #N/A, is a cell and no comment.
_COMMENT = re.compile(r'\s*("?)(?:#(?![A-Z/0]{3,}[!?]|N/A|#{3,}[,;\t])|%|//)+ *')
_END_COMMENT = re.compile(r'\s(?:#(?!N/A|[A-Z/0]{3,}[!?])|%|//) ?[^\W\d][^"]*$')
_DECLARED = re.compile(r'"?sep=(.)"?[,;\s]*', re.IGNORECASE)
_SPACED_CELL = re.compile(r'"([^"]*)"|(\S+)')
_UNIT_AFTER_SPACE = re.compile(r"(?<=\w) (?=[(\[][^\d\s]{1,8}[)\]])")
_NUMBER = re.compile(r"[+-]?(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:[eE][+-]?[0-9]+)?")
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}([.,' ])[0-9]{3}(?:\1[0-9]{3})*(?:(?!\1)[.,][0-9]+)?")
_EITHER_WAY = re.compile(r"[+-]?[1-9][0-9]{0,2}([.,])[0-9]{3}")


class Row(NamedTuple):
    line: int
    """Counted from 1."""
    cells: tuple[str, ...]
    """Trimmed and unquoted, without the empty ones at the end."""

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True)
class Table:
    name: str
    delimiter: str
    """A space stands for any run of blanks."""
    rows: tuple[Row, ...]
    """Titles and the header too, but no empty rows or comments."""
    comments: tuple[Row, ...]
    """Split like rows, since `numpy.savetxt` writes its header as a comment."""
    row_name: str = "line"
    """What `Row.line` counts, in a table that was made from another layout."""

    def error(self, row: Row, problem: str) -> InputError:
        place = row.line if self.row_name == "line" else f" {self.row_name} {row.line}"
        return InputError(f"{self.name}:{place}: {problem}")

    def under(self, is_header: Callable[[Row], bool]) -> tuple[Row, list[Row]] | None:
        """The first row that passes for the header, and the rows below it. What stands above is a title."""
        for header in (*self.rows[:200], *self.comments[:200]):
            if is_header(header):
                below = [row for row in self.rows if row.line > header.line]
                return header, [row for row in below if row.cells != header.cells]
        return None

    def by_headings(
        self, headings: Mapping[str, Sequence[str]], optional: Sequence[str] = ()
    ) -> tuple[dict[str, int], list[Row]]:
        """The column of each key, and the rows below the header.

        `headings` gives the other names that each key may go by. Case, spaces and punctuation are ignored.
        """
        keys = {heading_key(name): key for key, names in headings.items() for name in (key, *names)}
        required = [key for key in headings if key not in optional]

        def found(row: Row) -> list[str]:
            return [keys[word] for word in map(heading_key, row.cells) if word in keys]

        parts = self.under(lambda row: set(required) <= set(found(row)))
        if parts is None:
            best = max(self.rows[:200], key=lambda row: len(found(row)))
            lacking = next(key for key in required if key not in found(best))
            near = closest(lacking, [cell for cell in best.cells if heading_key(cell) not in keys])
            hint = f"; is it {shown(near)}?" if near else ""
            raise self.error(best, f"no column '{lacking}': the header must name {', '.join(required)}{hint}")
        header, rows = parts
        columns: dict[str, int] = {}
        for column, cell in enumerate(header.cells):
            if (key := keys.get(heading_key(cell))) and columns.setdefault(key, column) != column:
                raise self.error(header, f"two columns give '{key}'")
        self.check_widths(header, rows)
        return columns, rows

    def check_widths(self, header: Row, rows: Sequence[Row]) -> None:
        """A cell with no heading shows that the cells before it may be in the wrong columns."""
        for row in rows:
            if len(row.cells) > len(header.cells):
                problem = f"{len(row.cells)} cells, but the header has {len(header.cells)}"
                hint = "; decimal commas need semicolons between the cells" if self.delimiter == "," else ""
                raise self.error(row, problem + hint)

    def number(self, row: Row, column: int) -> float:
        """A finite number, with a decimal point or comma. Raises `InputError` with the line."""
        text = plain_signs(row.cell(column))
        if either := _EITHER_WAY.fullmatch(text):
            usual = {"."} if self.delimiter == "," else {".", ","}
            if either[1] not in (self._decimal_marks or usual):
                problem = f"'{text}' could be a decimal or thousands; write it like the other numbers"
                raise self.error(row, problem)
        elif grouped := _GROUPED.fullmatch(text):
            text = text.replace(grouped[1], "")
        if not _NUMBER.fullmatch(text) or not math.isfinite(value := float(text.replace(",", "."))):
            found = shown(text) if text else "an empty cell"
            raise self.error(row, f"expected a number in column {column + 1}, not {found}")
        return value

    def plain_numbers(self, cells: Sequence[str]) -> list[float] | None:
        """A fast path for `number`. None unless all are finite numbers in the table's usual form."""
        text = "\n".join(cells)
        if self._decimal_marks == {","}:
            if "." in text:
                return None
            cells = text.replace(",", ".").split("\n")
        # `float` alone would also take 1_000, nan and the digits of other scripts.
        if "_" in text or not text.isascii():
            return None
        try:
            values = list(map(float, cells))
        except ValueError:
            return None
        return values if math.isfinite(sum(values)) else None

    def whole_number(self, row: Row, column: int) -> int:
        """A spreadsheet may write 3 as 3.0."""
        value = self.number(row, column)
        if not value.is_integer():
            raise self.error(row, f"expected a whole number in column {column + 1}, not {value:g}")
        return int(value)

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """Those of the numbers that can be read in one way only."""
        cells = (plain_signs(cell) for row in self.rows[-2000:] for cell in row.cells)
        clear = "".join(cell for cell in cells if _NUMBER.fullmatch(cell) and not _EITHER_WAY.fullmatch(cell))
        return {mark for mark in ".," if mark in clear}


def read_table(path: Path, max_bytes: int = MAX_TABLE_BYTES) -> Table:
    """Raises `InputError`, also for a file with no rows."""
    return parse_table(read_text(path, max_bytes), str(path))


@dataclass(frozen=True)
class TableLines:
    """A table before it is cut into cells, which take about ten times the memory of their text."""

    name: str
    delimiter: str
    lines: list[tuple[int, str]]
    comments: list[tuple[int, str]]

    def rows(self) -> Iterator[Row]:
        return self._cut(self.lines)

    def table(self, most_rows: int | None = None) -> Table:
        rows = tuple(self._cut(self.lines[:most_rows]))
        if not rows:
            raise InputError(f"{self.name}: the file is empty")
        return Table(self.name, self.delimiter, rows, tuple(self._cut(self.comments[:most_rows])))

    def _cut(self, lines: list[tuple[int, str]]) -> Iterator[Row]:
        try:
            for number, line in lines:
                if cells := _split(line, self.delimiter):
                    yield Row(number, cells)
        except csv.Error as error:
            raise InputError(f"{self.name}: not a table: {error}") from None


def parse_table(text: str, name: str) -> Table:
    return table_lines(text, name).table()


def table_lines(text: str, name: str) -> TableLines:
    """Finds whether tabs, semicolons, bars, commas or spaces stand between the cells."""
    if text.count("\n") > MAX_LINES:
        raise InputError(f"{name}: too long: the limit is {MAX_LINES:,} lines")
    delimiter: str | None = None
    lines: list[tuple[int, str]] = []
    comments: list[tuple[int, str]] = []
    for number, line in _logical_lines(text):
        if not lines and (declared := _DECLARED.fullmatch(line)):
            delimiter = declared[1]
        elif mark := _COMMENT.match(line):
            comments.append((number, mark[1] + line[mark.end() :]))
        elif line.strip(' \t,;|"') and not (
            line.lstrip().startswith(("-", "=", "|", "+")) and _is_rule(line)
        ):
            lines.append((number, _without_end_comment(line)))
    if not lines:
        raise InputError(f"{name}: the file {'holds only comments' if comments else 'is empty'}")
    between = delimiter or _find_delimiter([line for _, line in lines[-40:]])
    return TableLines(name, between, lines, comments)


def is_number(cell: str) -> bool:
    cell = plain_signs(cell)
    return bool(_NUMBER.fullmatch(cell) or _GROUPED.fullmatch(cell))


def heading_key(cell: str) -> str:
    return re.sub(r"[\W_]+", "", cell.casefold())


def as_text(cell: str) -> str:
    """For writing. A spreadsheet would take a cell that starts with one of these for a formula."""
    return f"'{cell}" if cell.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r", "\n")) else cell


def _is_rule(line: str) -> bool:
    return not line.strip(" \t-=|:+") and ("---" in line or "===" in line)


def _without_end_comment(line: str) -> str:
    if "#" not in line and "%" not in line and "//" not in line:
        return line
    tail = max(line.rfind('"'), 0)
    comment = _END_COMMENT.search(line, tail)
    return line[: comment.start()] if comment else line


def _logical_lines(text: str) -> list[tuple[int, str]]:
    """A quoted cell may hold a few line breaks. A quote that is never closed stays within its line."""
    lines = text.replace("\xa0", " ").replace("\u202f", " ").split("\n")
    joined = []
    index = 0
    while index < len(lines):
        end = index
        if lines[index].count('"') % 2 and re.search(r'(?:^|[,;\t])"[^"]*$', lines[index]):
            ahead = range(index + 1, min(index + 4, len(lines)))
            closing = (later for later in ahead if re.match(r'(?:[^"]|"")*"(?:[,;\t]|$)', lines[later]))
            end = next(closing, index)
        joined.append((index + 1, " ".join(lines[index : end + 1])))
        index = end + 1
    return joined


def _find_delimiter(lines: list[str]) -> str:
    """From the last lines, since titles come first. Commas come late: they may be decimal marks."""
    bare = [re.sub(r'"[^"]*"', "x", line[:4000]) for line in lines]
    with_digits = [line for line in bare if re.search("[0-9]", line)] or bare
    # A title may hold digits too, but fewer than a row of numbers does.
    weights = [1 + min(len(re.findall("[0-9]+", line)), 8) for line in with_digits]
    votes: Counter[str] = Counter()
    for line, weight in zip(with_digits, weights, strict=True):
        votes[_delimiter_of(line)] += weight
    del votes[""]
    return max(votes, key=lambda mark: votes[mark], default=",")


def _delimiter_of(line: str) -> str:
    inner = line.strip(" \t,;|")
    if "\t" in inner and not re.search(r"[,;]\t|\t[,;](?![0-9])", inner):
        # Numbers that were lined up by hand have tabs between some and spaces between others.
        cells = [cell.split() for cell in inner.split("\t") if not is_number(cell.strip())]
        return " " if any(len(words) > 1 and all(map(is_number, words)) for words in cells) else "\t"
    for mark in ";|":
        if mark in inner:
            return mark
    if "," in inner:
        words = inner.split()
        decimal = len(words) > 1 and not re.search(r",(?![0-9])|(?<![0-9]),|,[^ ]*\.|\.[^ ]*,", inner)
        numbers = all(re.match(r"[-+−(]*[0-9]|[-+−ij]$", word) for word in words[1:])
        return " " if decimal and numbers and not re.search(r",[0-9]+,", inner) else ","
    return " " if " " in inner else ""


def _split(line: str, delimiter: str) -> tuple[str, ...]:
    if delimiter == " ":
        # `Voltage (V)` is one heading.
        line = _UNIT_AFTER_SPACE.sub("\0", line) if "(" in line or "[" in line else line
        cells = [(quoted or bare).replace("\0", " ") for quoted, bare in _SPACED_CELL.findall(line)]
    elif '"' in line:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(delimiter)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return tuple(cells)
