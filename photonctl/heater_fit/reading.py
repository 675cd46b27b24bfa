"""A table of text into a sweep in volts, amperes, milliwatts and linear light."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from photonctl.core.arrays import Reals
from photonctl.core.errors import InputError
from photonctl.core.spelling import name_some, shown
from photonctl.formats.table_file import Row, Table, heading_key, is_number
from photonctl.formats.units import find_unit
from photonctl.heater_fit.columns import NO_READING, OVERLOAD, column_values, find_columns, unit_factor
from photonctl.heater_fit.headings import Quantity, read_heading
from photonctl.heater_fit.layouts import read_sweep_table
from photonctl.heater_fit.light import clipped_rows, linear_light

_SUMMARY = re.compile(r"(?:totals?|sum|mean|average|avg|min|max|std|stdev):?")


@dataclass(frozen=True, eq=False)
class Sweep:
    name: str
    electrical: dict[Quantity, Reals]
    """Voltage in V, current in A, power in W: whichever the table has."""
    optical: Reals
    optical_unit: str
    headings: dict[Quantity, str]
    notes: tuple[str, ...] = ()


def read_sweep(path: Path, chosen: Mapping[Quantity, str] | None = None) -> Sweep:
    """`chosen` gives a column by its heading or its number from 1, with `:UNIT` if the heading has none."""
    table = read_sweep_table(path)
    notes: list[str] = []
    header, rows = _split_header(table, chosen or {})
    columns = find_columns(table, header, rows, chosen or {}, notes)
    values = {quantity: column_values(table, rows, column) for quantity, column in columns.items()}
    optical, optical_unit = linear_light(table, values.pop("optical"), columns["optical"], notes)
    electrical = {key: part * unit_factor(table, key, columns[key], notes) for key, part in values.items()}
    kept = np.all([np.abs(part) < OVERLOAD for part in (optical, *electrical.values())], axis=0)
    if not kept.any():
        raise InputError(f"{path}: no row has a reading in every one of the columns that are needed")
    if not kept.all():
        lines = [str(row.line) for row, keep in zip(rows, kept, strict=True) if not keep]
        notes.append(f"rows that lack a reading were left out: {table.row_name} {name_some(lines)}")
    if (clipped := clipped_rows(optical[kept])).any():
        notes.append(
            f"{clipped.sum()} rows in which the light is clipped at an end of its range were left out"
        )
        kept[kept] = ~clipped
    notes += [
        f"{shown(one.heading)} is a square, so its root was taken" for one in columns.values() if one.squared
    ]
    return Sweep(
        str(path),
        {quantity: part[kept] for quantity, part in electrical.items()},
        optical[kept],
        optical_unit,
        {quantity: column.heading for quantity, column in columns.items()},
        tuple(notes),
    )


def _split_header(table: Table, chosen: Mapping[Quantity, str]) -> tuple[Row, list[Row]]:
    """The header is the row above the numbers that names the most quantities."""
    named = {
        heading_key(part) for text in chosen.values() for part in (text, text.rpartition(":")[0]) if part
    }

    def merit(row: Row) -> tuple[int, int]:
        known = [cell for cell in row.cells if read_heading(cell).quantity or heading_key(cell) in named]
        return min(len(known), 2), row.line

    numeric = [row for row in table.rows if sum(map(is_number, row.cells)) >= 2]
    if not numeric:
        raise InputError(f"{table.name}: no rows with two numbers, a drive and a reading, were found")
    typical = numeric[len(numeric) // 2]
    width = len(typical.cells)
    first = next(row for row in numeric if len(row.cells) == width and not _is_setting(row, typical))
    above = sorted(row for row in (*table.rows, *table.comments) if row.line < first.line)[-200:]
    above = [row for row in above if sum(map(is_number, row.cells)) < 2]
    if len(above) > 1 and all(not cell or _is_unit(cell) for cell in above[-1].cells):
        names, units = above[-2:]
        cells = tuple(f"{cell} {units.cell(index)}".strip() for index, cell in enumerate(names.cells))
        above.append(Row(units.line, cells))
    header = max(reversed(above), key=merit, default=Row(-1, ()))
    rows = [row for row in table.rows if row.line > header.line and any(map(is_number, row.cells))]
    rows = [row for row in rows if not _SUMMARY.fullmatch(row.cells[0].lower())]
    if header.cells and merit(header)[0] > 1:
        table.check_widths(header, rows)
    return header, rows


def _is_setting(row: Row, typical: Row) -> bool:
    """A line above the table, such as `wavelength, 1550, 0.1`, has words where the table has numbers."""
    cells = (cell for cell, usual in zip(row.cells, typical.cells, strict=True) if is_number(usual))
    return any(cell[:1].isalpha() and not NO_READING.fullmatch(cell.lower()) for cell in cells)


def _is_unit(cell: str) -> bool:
    return find_unit(cell) is not None or bool(re.fullmatch(r"[(\[].{0,8}[)\]]|m?s|°?[CK]|-", cell))
