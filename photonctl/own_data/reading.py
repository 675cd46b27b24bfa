"""A lab's table of reads, from text or from NumPy's `.npz`."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from photonctl.core.chip.description import Chip
from photonctl.core.errors import InputError
from photonctl.core.spelling import plain_signs, shown
from photonctl.formats.table_file import Row, Table, TableLines, is_number, table_lines
from photonctl.formats.text_file import decode_text, read_bytes
from photonctl.formats.units import find_unit
from photonctl.own_data.columns import HeadingReader, LogColumn, LogLayout
from photonctl.own_data.logged_reads import LoggedReads
from photonctl.targets.readers.numpy_files import NPY_START, ZIP_STARTS, read_npz

MAX_LOG_BYTES = 512 * 2**20
"""30,000 rows of 600 heaters take 450 MiB at the 25 characters a number that `numpy.savetxt` writes."""
MAX_LOG_NUMBERS = 2**25
_HEAD_ROWS = 200
"""The header stands among these, and they show the table's decimal mark."""
_WHOLE_ARRAY = re.compile(r"(drives|outputs)((?:[ _(\[].*)?)", re.IGNORECASE)


def read_log(chip: Chip, path: Path) -> LoggedReads:
    """Raises `InputError`, with the line where there is one."""
    name = str(path)
    data = read_bytes(path, MAX_LOG_BYTES)
    if data.startswith(NPY_START):
        raise InputError(
            f"{name}: one array names no columns; use numpy.savez with input, drives and outputs"
        )
    if data.startswith(ZIP_STARTS):
        return _from_arrays(chip, data, name)
    text = decode_text(data, name)
    # Each form of a large file is let go as soon as the next is there.
    del data
    lines = table_lines(text, name)
    del text
    return _from_text(chip, lines)


def _from_text(chip: Chip, lines: TableLines) -> LoggedReads:
    head = lines.table(_HEAD_ROWS)
    reader = HeadingReader(chip)
    worded = [row for row in (*head.rows, *head.comments) if not _is_data(row)]
    header = max(worded or head.rows[:1], key=lambda row: len(reader.columns(row.cells)))
    headings = list(header.cells)
    below = next((row for row in head.rows if row.line > header.line), header)
    units = below if _is_units(below) else header
    if units is not header:
        headings = [_with_unit(text, units.cell(at).strip("()[]-")) for at, text in enumerate(headings)]
    layout = LogLayout.of(chip, headings, f"{head.name}:{header.line}")
    if len(lines.lines) * len(layout.columns) > MAX_LOG_NUMBERS:
        raise InputError(f"{head.name}: too large: the limit is {MAX_LOG_NUMBERS:,} numbers")

    positions = [column.position for column in layout.columns]
    last_position = max(positions)
    numbers = np.empty((len(lines.lines), len(positions)))
    line_numbers: list[int] = []
    for row in lines.rows():
        # Logs that were joined, or added to, repeat their header.
        if row.line <= units.line or row.cells in (header.cells, units.cells):
            continue
        head.check_widths(header, [row])
        whole = len(row.cells) > last_position
        plain = head.plain_numbers([row.cells[at] for at in positions]) if whole else None
        numbers[len(line_numbers)] = plain or [_number(head, row, column) for column in layout.columns]
        line_numbers.append(row.line)
    if not line_numbers:
        raise head.error(header, "there are no rows below this header")
    return layout.reads(head.name, numbers[: len(line_numbers)], np.array(line_numbers))


def _is_data(row: Row) -> bool:
    return all(is_number(cell) for cell in row.cells if cell)


def _is_units(row: Row) -> bool:
    return any(map(find_unit, row.cells)) and not any(map(is_number, row.cells))


def _with_unit(heading: str, unit: str) -> str:
    return heading if not unit or heading.endswith((f"({unit})", f"[{unit}]")) else f"{heading} ({unit})"


def _number(table: Table, row: Row, column: LogColumn) -> float:
    cell = plain_signs(row.cell(column.position))
    if not cell:
        raise table.error(row, f"{shown(column.heading)} is blank; fill it in, or delete the row")
    if column.in_decibels and cell.lower() in ("-inf", "-infinity", "-∞"):
        return -math.inf
    try:
        return table.number(row, column.position)
    except InputError as error:
        raise InputError(f"{error} (under {shown(column.heading)})") from None


def _from_arrays(chip: Chip, data: bytes, name: str) -> LoggedReads:
    """Each array is a column, but for `drives` and `outputs`, which hold one for each heater or output."""
    columns: list[tuple[str, NDArray[Any]]] = []
    names = {"drives": chip.heater_names, "outputs": [f"out{port}" for port in range(chip.ports)]}
    for array in read_npz(data, name, MAX_LOG_NUMBERS):
        if whole := _WHOLE_ARRAY.fullmatch(array.name):
            parts = names[whole[1].lower()]
            if array.values.shape[1:] != (len(parts),):
                problem = f"has the shape {array.values.shape}, but this chip needs (reads, {len(parts)})"
                raise InputError(f"{name}: {shown(array.name)} {problem}")
            unit = f" ({whole[2].strip(' _()[]')})" if whole[2] else ""
            columns += [(part + unit, values) for part, values in zip(parts, array.values.T, strict=True)]
        elif array.values.ndim == 1:
            columns.append(("input" if array.name == "inputs" else array.name, array.values))
    columns = [part for heading, values in columns for part in _real_columns(heading, values)]
    layout = LogLayout.of(chip, [heading for heading, _ in columns], name)
    chosen = [columns[column.position] for column in layout.columns]
    rows = len(chosen[0][1])
    for heading, values in chosen:
        if len(values) != rows:
            raise InputError(f"{name}: {shown(heading)} has {len(values)} rows, but 'input' has {rows}")
    if not rows:
        raise InputError(f"{name}: the arrays have no rows")
    return layout.reads(name, np.stack([values for _, values in chosen], axis=1, dtype=np.float64), None)


def _real_columns(heading: str, values: NDArray[Any]) -> list[tuple[str, NDArray[Any]]]:
    if not np.iscomplexobj(values):
        return [(heading, values)]
    name, space, unit = heading.partition(" ")
    return [(f"{name}.re{space}{unit}", values.real), (f"{name}.im{space}{unit}", values.imag)]
