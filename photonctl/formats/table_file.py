"""Text into rows and cells, as spreadsheets, instruments and scripts save them."""

import csv
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import accumulate, takewhile
from typing import NamedTuple

from photonctl.core.errors import InputError
from photonctl.formats.numbers import is_number

MAX_LINES = 300_000

# A spreadsheet's error value, such as #N/A, is a cell and no comment.
_COMMENT = re.compile(r'\s*("?)(?:#(?![A-Z/0]{3,}[!?]|N/A|#{3,}[,;\t])|%|//)+ *')
_END_COMMENT = re.compile(r'\s(?:#(?!N/A|[A-Z/0]{3,}[!?])|%|//) ?[^\W\d][^"]*$')
_DECLARED = re.compile(r'"?sep=(.)"?[,;\s]*', re.IGNORECASE)
_SPACED_CELL = re.compile(r'"([^"]*)"|(\S+)')
_UNIT_AFTER_SPACE = re.compile(r"(?<=\w) (?=[(\[][^\d\s]{1,8}[)\]])")
_SAMPLE_CHARACTERS = 2**17
_HEAD_LINES = 200
"""A header stands among these, or among as many more as make up the sample's characters."""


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

    def error(self, row: Row, problem: str) -> InputError:
        return InputError(f"{self.name}:{row.line}: {problem}")


@dataclass(frozen=True)
class TableLines:
    """A table before it is cut into cells, which take about ten times the memory of their text."""

    name: str
    delimiter: str
    lines: list[tuple[int, str]]
    comments: list[tuple[int, str]]

    def table(self) -> Table:
        return self._table(self.lines, self.comments)

    def sample(self) -> Table:
        """The first and the last lines, which show the header and how the numbers are written."""
        head = max(_lines_in_sample(self.lines), _HEAD_LINES)
        tail = max(len(self.lines) - _lines_in_sample(reversed(self.lines)), head)
        comments = max(_lines_in_sample(self.comments), _HEAD_LINES)
        return self._table(self.lines[:head] + self.lines[tail:], self.comments[:comments])

    def cut(self, line: str) -> tuple[str, ...]:
        try:
            return _split(line, self.delimiter)
        except csv.Error as error:
            raise InputError(f"{self.name}: not a table: {error}") from None

    def _table(self, lines: list[tuple[int, str]], comments: list[tuple[int, str]]) -> Table:
        if not (rows := self._rows(lines)):
            raise InputError(f"{self.name}: the file is empty")
        return Table(self.name, self.delimiter, rows, self._rows(comments))

    def _rows(self, lines: list[tuple[int, str]]) -> tuple[Row, ...]:
        return tuple(Row(number, cells) for number, line in lines if (cells := self.cut(line)))


def _lines_in_sample(lines: Iterable[tuple[int, str]]) -> int:
    ends = accumulate(len(line) for _, line in lines)
    return sum(1 for _ in takewhile(lambda end: end <= _SAMPLE_CHARACTERS, ends))


def table_lines(text: str, name: str, delimiter: str | None = None) -> TableLines:
    """Finds whether tabs, semicolons, bars, commas or spaces stand between the cells."""
    if text.count("\n") > MAX_LINES:
        raise InputError(f"{name}: too long: the limit is {MAX_LINES:,} lines")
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
