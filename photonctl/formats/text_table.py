"""A headed table from text, or from a workbook's sheet."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from photonctl.core.arrays import Reals
from photonctl.core.errors import InputError
from photonctl.formats.array_table import array_table
from photonctl.formats.arrays.named_array import NamedArray
from photonctl.formats.headed_table import HeadedTable, NoNumberError, Places
from photonctl.formats.header import Header, Vocabulary, find_header
from photonctl.formats.numbers import NumberStyle, is_number
from photonctl.formats.table_file import Table, TableLines, heading_key
from photonctl.formats.units import without_unit

_SUMMARY = re.compile(r"(?:totals?|sum|mean|average|avg|min|max|std|stdev):?")
_STARTS_WITH_NUMBER = re.compile(r"-?[0-9.]+[,;\t|]")


@dataclass(eq=False)
class _TextCells:
    """Lines are cut only when they are asked for, since cells take ten times the memory of their text."""

    source: TableLines
    headings: tuple[str, ...]
    lines: list[str]
    style: NumberStyle

    def texts(self, column: int) -> list[str]:
        return [self._cell(line, column) for line in self.lines]

    def numbers(self, columns: Sequence[int]) -> Reals:
        values = np.empty((len(self.lines), len(columns)))
        width = max(columns) + 1
        for row, line in enumerate(self.lines):
            cells = self.source.cut(line)
            cells += ("",) * (width - len(cells))
            chosen = [cells[column] for column in columns]
            values[row] = self.style.plain_numbers(chosen) or [
                self._number(cells[column], row, column) for column in columns
            ]
        return values

    def _cell(self, line: str, column: int) -> str:
        delimiter = self.source.delimiter
        is_plain = delimiter != " " and '"' not in line
        cells = line.split(delimiter, column + 1) if is_plain else self.source.cut(line)
        return cells[column].strip() if column < len(cells) else ""

    def _number(self, cell: str, row: int, column: int) -> float:
        try:
            heading = self.headings[column] if column < len(self.headings) else ""
            return self.style.number(without_unit(cell, heading))
        except ValueError as error:
            raise NoNumberError(row, column, str(error)) from None


def text_table(source: TableLines, vocabulary: Vocabulary) -> HeadedTable:
    """Raises `InputError`."""
    sample = source.sample()
    if series := _sideways(sample, len(source.lines), vocabulary):
        return array_table(series, source.name, vocabulary)
    header = find_header(sample, vocabulary)
    body = list(_body(source, header, vocabulary))
    last_line = header.last_line if header else 0
    rows = [row for row in sample.rows if row.line > last_line]
    style = NumberStyle.of((cell for row in rows for cell in row.cells), source.delimiter == ",")
    headings = header.headings if header else ()
    width = max((len(row.cells) for row in rows), default=0)
    return HeadedTable(
        places=Places(source.name, np.array([number for number, _ in body], dtype=np.int64)),
        headings=headings + ("",) * (width - len(headings)),
        row_count=len(body),
        cells=_TextCells(source, headings, [line for _, line in body], style),
        header_line=header.line if header else None,
        comments=sample.comments,
    )


def _body(source: TableLines, header: Header | None, vocabulary: Vocabulary) -> Iterator[tuple[int, str]]:
    """The lines below the header, without its repeats, and without remarks and sums among numbers."""
    header = header or Header((), (), 0)
    repeats = {tuple(map(heading_key, row.cells)) for row in header.rows}
    # A title that only stands where a header would says nothing of the rows' width.
    width = len(header.headings) if header.merit > 1 else None
    can_count = width and source.delimiter != " " and not is_number(header.headings[0])
    for number, line in source.lines:
        if header.rows and number <= header.last_line:
            continue
        # Most lines of a long log need not be cut here.
        if can_count and _STARTS_WITH_NUMBER.match(line) and line.count(source.delimiter) + 1 == width:
            yield number, line
            continue
        cells = source.cut(line)
        if not cells or (heading_key(cells[0]) in {row[0] for row in repeats} and _repeats(cells, repeats)):
            continue
        bare = map(without_unit, cells, header.headings)
        if vocabulary.of_numbers and not any(map(is_number, chain(cells, bare))):
            if len(cells) == width and vocabulary.merit(cells) > 1:
                problem = f"this header differs from that on line {header.line}; give each table its own file"
                raise InputError(f"{source.name}:{number}: {problem}")
            continue
        if vocabulary.of_numbers and _SUMMARY.fullmatch(cells[0].lower()):
            continue
        # A cell with no heading shows that the cells before it may be in the wrong columns.
        if width and len(cells) > width:
            hint = "; decimal commas need semicolons between the cells" if source.delimiter == "," else ""
            raise InputError(f"{source.name}:{number}: {len(cells)} cells, but the header has {width}{hint}")
        yield number, line


def _repeats(cells: Sequence[str], header_rows: set[tuple[str, ...]]) -> bool:
    return tuple(map(heading_key, cells)) in header_rows


def _sideways(sample: Table, line_count: int, vocabulary: Vocabulary) -> list[NamedArray]:
    """The columns of a table that has a row for each, with its heading first. Nothing if it is upright."""
    if not vocabulary.of_numbers or line_count > len(sample.rows):
        return []
    series = [
        row.cells
        for row in sample.rows
        if not is_number(row.cells[0])
        and sum(map(is_number, row.cells[1:])) >= vocabulary.fewest_rows
        and vocabulary.knows(row.cells[0])
    ]
    # In an upright table, the rows of numbers far outnumber the quantities.
    if len(series) < 2 or line_count >= max(map(len, series)) + len(series):
        return []
    return [NamedArray(heading, np.array(cells)) for heading, *cells in series]
