"""A matrix as a table of text, with whatever titles, headers and row labels stand around it."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from photonctl.core.arrays import Complexes
from photonctl.core.errors import InputError
from photonctl.core.mesh.circuit import MAX_PORTS
from photonctl.formats.header import Vocabulary, find_header
from photonctl.formats.table_file import Row, Table
from photonctl.targets.readers.entries import join_words, meant_as_entry, parse_entry, why_not_entry
from photonctl.targets.readers.labels import require_in_order, rows_are_inputs, side_named
from photonctl.targets.readers.sparse_files import axis_named, listed_matrix
from photonctl.targets.readers.variables import (
    MAX_TEXT_ENTRIES,
    Variable,
    counts_up,
    joined_parts,
    part_named,
)

_CORNERS = ("", "#", "index", "row", "in", "input", "out", "output", "port", "mode")
"""What stands above a column of row numbers."""
_WRAPPED = re.compile(r"Columns? [0-9]+(?: (?:through|and|to) [0-9]+)?:?")
_POLAR = re.compile(r"(?<![a-z])(?:phase|angle|arg|phi)(?![a-z])", re.IGNORECASE)
_MATRIX_WORDS = Vocabulary(
    lambda cell: bool(part_named(cell) or _POLAR.search(cell)) or axis_named(cell) is not None,
    enough=4 * MAX_PORTS,
)


@dataclass
class _Line:
    row: Row
    cells: list[str]
    entries: list[complex | None]

    @cached_property
    def numbers(self) -> int:
        return len(self.entries) - self.entries.count(None)

    @property
    def text(self) -> str:
        return " ".join(self.cells)


def read_matrix_table(table: Table) -> Variable:
    if sum(len(row.cells) for row in table.rows) > MAX_TEXT_ENTRIES:
        raise InputError(f"{table.name}: too large: the limit for text is {MAX_TEXT_ENTRIES:,} entries")
    if table.delimiter != " ":
        table = _without_remarks(table)
        return _matrix(table, [list(row.cells) for row in table.rows])
    loose, tight = ([join_words(row.cells, loose) for row in table.rows] for loose in (True, False))
    if loose == tight:
        return _matrix(table, tight)
    # Where `a -bj` can be one entry or two, the reading that gives a square is right.
    found = []
    for cells in (loose, tight):
        try:
            found.append(_matrix(table, cells))
        except InputError:
            if cells is tight and not found:
                raise
        if found and found[-1].values.shape[0] == found[-1].values.shape[1]:
            return found[-1]
    return found[0]


def _without_remarks(table: Table) -> Table:
    """Without the columns right of the numbers that have a heading of their own and hold only words."""
    first = next((at for at, row in enumerate(table.rows) if any(map(_is_entry, row.cells))), 0)
    if not first:
        return table
    header = table.rows[first - 1]
    body = table.rows[first:]
    end = len(header.cells)
    while end > 1 and _heads_remarks(header.cells[end - 1], [row.cell(end - 1) for row in body]):
        end -= 1
    if end == len(header.cells):
        return table

    def cut(row: Row) -> Row:
        return Row(row.line, row.cells[:end] + row.cells[len(header.cells) :])

    return replace(table, rows=(*table.rows[: first - 1], *map(cut, (header, *body))))


def _heads_remarks(heading: str, cells: list[str]) -> bool:
    """A column of the matrix with a slip in every row must not pass for one."""
    if re.search("[0-9]", heading) or part_named(heading) or len(heading) < 2:
        return False
    return not any(cell and (_is_entry(cell) or meant_as_entry(cell)) for cell in cells)


def _is_entry(cell: str) -> bool:
    """Headings such as `j` and `im1` would pass for imaginary numbers."""
    return not cell[:1].isalpha() and parse_entry(cell) is not None


def _matrix(table: Table, cells: list[list[str]]) -> Variable:
    lines = [
        _Line(row, row_cells, list(map(parse_entry, row_cells)))
        for row, row_cells in zip(table.rows, cells, strict=True)
    ]
    cuts = [index for index, line in enumerate(lines) if _WRAPPED.fullmatch(line.text)]
    if not cuts:
        return _block(table, lines)
    # MATLAB shows a wide matrix a few columns at a time.
    pieces = [lines[start + 1 : end] for start, end in zip(cuts, [*cuts[1:], len(lines)], strict=True)]
    blocks = [_block(table, piece).values for piece in pieces]
    if len({len(block) for block in blocks}) > 1:
        raise table.error(lines[cuts[-1]].row, "the groups of columns differ in their number of rows")
    return Variable(np.hstack(blocks))


def _block(table: Table, lines: list[_Line]) -> Variable:
    widths: Counter[tuple[int, int]] = Counter()
    for line in lines:
        labels = next((index for index, entry in enumerate(line.entries) if entry is not None), None)
        if labels is not None and line.numbers == len(line.entries) - labels:
            widths[labels, line.numbers] += line.numbers
    if not widths:
        raise _no_numbers(table, lines)
    # On a tie the later rows win, since a header may be made of numbers.
    labels, width = max(reversed(widths), key=lambda layout: widths[layout])
    body: list[_Line] = []
    for line in lines:
        in_step = body and len(line.cells) == labels + width and 2 * line.numbers > width
        if in_step or _is_data(line, labels, width):
            body.append(line)
    if not body:
        raise _no_numbers(table, lines)
    if len(body) > 1 and _is_size(body[0], len(body) - 1, width):
        del body[0]
    header = [line for line in lines if line.row.line < body[0].row.line][-1:]
    if len(body) > 1 and _is_counted_header(body[0], body[1], labels):
        header = [body.pop(0)]
    for line in body:
        _check_line(table, line, labels, width)
    values = np.array([line.entries[labels:] for line in body], dtype=np.complex128)
    origin = f"lines {body[0].row.line} to {body[-1].row.line}"
    comments = [row for row in table.comments if row.line < body[0].row.line][-1:]
    # Only the nearest row and comment stand over the columns. Either may label the ports.
    above = replace(table, rows=tuple(line.row for line in header), comments=tuple(comments))
    headers = [*above.rows, *above.comments]
    found_header = find_header(above, _MATRIX_WORDS, body[0].row.line)
    names = found_header.rows[0] if found_header else None
    if names and (listed := listed_matrix(table, names, [line.row for line in body], values)):
        return listed

    row_labels = [" ".join(line.cells[:labels]) for line in body]
    require_in_order(table, body[0].row, row_labels)
    for row in headers:
        require_in_order(table, row, row.cells)
    labelled = labels > 0 or counts_up(values[:, 0])
    heads: Sequence[Row | None] = headers
    transposed = any(
        rows_are_inputs(table, row, row_labels, labelled and _has_corner(row, labels + width))
        for row in heads or [None]
    )
    note = "the labels say that the rows are inputs, so the matrix was transposed"
    found = Variable(values, transposed=transposed, origin=origin, notes=(note,) if transposed else ())
    if names and (paired := _paired_by_header(table, names, values)) is not None:
        return replace(found, values=paired, paired=True)
    if (paired := _paired_by_rows(table, lines, body, labels, values)) is not None:
        return replace(found, values=paired, paired=True)
    if header and values.shape[1] > 1 and _heads_labels(header[0], labels, width) and counts_up(values[:, 0]):
        return replace(found, values=values[:, 1:])
    return found


def _has_corner(header: Row | None, cells: int) -> bool:
    return header is not None and len(header.cells) == cells and not re.search("[0-9]", header.cells[0])


def _no_numbers(table: Table, lines: list[_Line]) -> InputError:
    for line in lines:
        for index, (cell, entry) in enumerate(zip(line.cells, line.entries, strict=True)):
            if entry is None and cell and ((index and line.numbers > 1) or meant_as_entry(cell)):
                return table.error(line.row, why_not_entry(cell))
    return InputError(f"{table.name}: no rows of numbers were found; expected a matrix")


def _is_data(line: _Line, labels: int, width: int) -> bool:
    """A row with a slip in it counts, so that it is reported and not passed over as a title."""
    others = [cell for cell, entry in zip(line.cells, line.entries, strict=True) if entry is None][labels:]
    if all(cell.lower() in ("i", "j") for cell in line.cells) and len(line.cells) != labels + width:
        return False
    if not line.numbers:
        return len(others) == width and all(cell and meant_as_entry(cell) for cell in others)
    label = " ".join(line.cells[:labels])
    if len(line.cells) == labels + width and side_named(label) and label[-1].isdigit():
        return True
    if others and all(map(str.isalpha, line.cells)) and not any(map(meant_as_entry, others)):
        return False  # as in the header `i,j,re,im`
    if labels and line.entries[0] is None and line.numbers == 1 < width and not others:
        return not all(cell.isdigit() for cell in line.cells[labels:])  # as in the title `Run 3`
    return all(map(meant_as_entry, others)) or (line.numbers > 2 and line.numbers > 2 * len(others))


def _is_size(line: _Line, rows: int, width: int) -> bool:
    """Some programs start with the number of rows, or of rows and columns."""
    return len(line.cells) != width and line.entries in ([rows], [rows, rows], [rows, width])


def _is_counted_header(first: _Line, second: _Line, labels: int) -> bool:
    """Column numbers, with an empty or named corner above the row labels, as pandas writes them."""
    numbers = np.array([entry for entry in first.entries if entry is not None], dtype=np.complex128)
    if not counts_up(numbers) or len(numbers) + 1 < len(first.cells):
        return False
    corner = len(first.cells) == len(second.cells) - 1 or (first.entries[0] is None and not labels)
    return corner or (labels > 0 and not first.cells[0] and bool(second.cells[0]))


def _heads_labels(header: _Line, labels: int, width: int) -> bool:
    corner = header.cells[0].lower()
    over_numbers = header.entries[0] is None and header.numbers == width - 1 > 1
    named = len(header.cells) == width and (corner in _CORNERS or "\\" in corner or over_numbers)
    return not labels and (named or len(header.cells) == header.numbers == width - 1 > 1)


def _check_line(table: Table, line: _Line, labels: int, width: int) -> None:
    for cell, entry in zip(line.cells[labels:], line.entries[labels:], strict=True):
        if entry is None:
            raise table.error(line.row, why_not_entry(cell))
    if len(line.cells) != labels + width:
        raise table.error(line.row, f"{len(line.cells) - labels} entries, but other rows have {width}")


def _paired_by_header(table: Table, header: Row, values: Complexes) -> Complexes | None:
    width = values.shape[1]
    if len(header.cells) >= width and sum(bool(_POLAR.search(cell)) for cell in header.cells) == width / 2:
        raise table.error(header, "magnitudes and phases are not read; give real and imaginary parts")
    parts = [part for cell in header.cells if (part := part_named(cell))]
    if len(parts) == width - 1 and counts_up(values[:, 0]):
        values = values[:, 1:]
    return _paired(parts, values)


def _paired_by_rows(
    table: Table, lines: list[_Line], body: list[_Line], labels: int, values: Complexes
) -> Complexes | None:
    """From row labels, or from titles such as `Real part` and `Imaginary part` above two blocks."""
    parts = [part_named(" ".join(line.cells[:labels])) for line in body]
    if None in parts:
        numbers = {line.row.line for line in body}
        current = None
        parts = []
        for row in sorted([*(line.row for line in lines), *table.comments]):
            if row.line in numbers:
                parts.append(current)
            else:
                current = part_named(" ".join(row.cells)) or current
    paired = _paired([part for part in parts if part], values.T)
    return None if paired is None else paired.T


def _paired(parts: Sequence[str], values: Complexes) -> Complexes | None:
    if len(parts) != values.shape[1] or 2 * parts.count("real") != len(parts) or values.imag.any():
        return None
    real = np.array(parts) == "real"
    return joined_parts(values[:, real], values[:, ~real])
