"""A table of text into a sweep in volts, amperes, milliwatts and linear light."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from photonctl.core.arrays import Reals
from photonctl.core.errors import InputError
from photonctl.core.spelling import did_you_mean, name_some, plain_signs, shown
from photonctl.formats.table_file import Row, Table, heading_key, is_number, read_table
from photonctl.formats.units import UNITS, Unit, find_unit
from photonctl.heater_fit.headings import Quantity, read_heading

_BASES = {"voltage": "V", "current": "A", "power": "W"}
_NO_READING = re.compile(r"|-+|[-+]?(?:nan|inf|infinity|∞)|#?n/?a|null|none|over\w*|ovl?d?|#[\w/]+[!?]")
_SUMMARY = re.compile(r"(?:totals?|sum|mean|average|avg|min|max|std|stdev):?")
_OVERLOAD = 1e30
"""SCPI instruments give 9.9e37 for an overload."""


@dataclass(frozen=True, eq=False)
class Sweep:
    name: str
    electrical: dict[Quantity, Reals]
    """Voltage in V, current in A, power in W: whichever the table has."""
    optical: Reals
    optical_unit: str
    headings: dict[Quantity, str]
    notes: tuple[str, ...] = ()


class _Column(NamedTuple):
    position: int
    heading: str
    unit: Unit | None


def read_sweep(path: Path, chosen: Mapping[Quantity, str] | None = None) -> Sweep:
    """`chosen` gives a column by its heading or its number from 1, with `:UNIT` if the heading has none."""
    table, notes = read_table(path), list[str]()
    header, rows = _split_header(table, chosen or {})
    candidates = _candidates(table, header, chosen or {})
    columns = {
        quantity: _one_of(table, rows, quantity, found, notes) for quantity, found in candidates.items()
    }
    values = {quantity: _values(table, rows, column) for quantity, column in columns.items()}
    optical, optical_unit = _linear_light(table, values.pop("optical"), columns["optical"], notes)
    electrical = {key: part * _factor(table, key, columns[key], notes) for key, part in values.items()}
    kept = np.all([np.abs(part) < _OVERLOAD for part in (optical, *electrical.values())], axis=0)
    if not kept.any():
        raise InputError(f"{path}: no row has a reading in every one of the columns that are needed")
    if not kept.all():
        lines = [str(row.line) for row, keep in zip(rows, kept, strict=True) if not keep]
        notes.append(f"rows that lack a reading were left out: line {name_some(lines)}")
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
    header = max(reversed(above), key=merit, default=Row(0, ()))
    rows = [row for row in table.rows if row.line > header.line and any(map(is_number, row.cells))]
    rows = [row for row in rows if not _SUMMARY.fullmatch(row.cells[0].lower())]
    if header.cells and merit(header)[0] > 1:
        table.check_widths(header, rows)
    return header, rows


def _is_setting(row: Row, typical: Row) -> bool:
    """A line above the table, such as `wavelength, 1550, 0.1`, has words where the table has numbers."""
    cells = (cell for cell, usual in zip(row.cells, typical.cells, strict=True) if is_number(usual))
    return any(cell[:1].isalpha() and not _NO_READING.fullmatch(cell.lower()) for cell in cells)


def _is_unit(cell: str) -> bool:
    return find_unit(cell) is not None or bool(re.fullmatch(r"[(\[].{0,8}[)\]]|m?s|°?[CK]|-", cell))


def _candidates(table: Table, header: Row, chosen: Mapping[Quantity, str]) -> dict[Quantity, list[_Column]]:
    found = {quantity: [_chosen_column(table, header, quantity, text)] for quantity, text in chosen.items()}
    taken = {columns[0].position for columns in found.values()}
    if len(taken) < len(found):
        raise InputError("one column was given for two quantities")
    watts: list[_Column] = []
    for position, cell in enumerate(header.cells):
        quantity, unit = read_heading(cell)
        if quantity is None or position in taken or quantity in chosen:
            continue
        (watts if quantity == "watts" else found.setdefault(quantity, [])).append(
            _Column(position, cell, unit)
        )
    if watts and "optical" not in found:
        found["optical"] = watts
    elif watts and len(found) == 1:
        found["power"] = watts
    if ("voltage" in found or "current" in found) and "power" not in chosen:
        found.pop("power", None)
    elif "power" in chosen:
        found = {quantity: found[quantity] for quantity in found if quantity in ("power", "optical")}
    if "optical" not in found or len(found) < 2:
        lacking = "the light" if "optical" not in found else "the heater's voltage or current"
        option = "--optical-column" if "optical" not in found else "--voltage-column or --current-column"
        there = (
            f"the headings are {', '.join(map(shown, header.cells[:12]))}" if header.cells else "no header"
        )
        raise InputError(
            f"{table.name}: no column for {lacking} was recognised ({there}); give {option} "
            "with a heading or a number, and a unit if the heading has none, as in 2:mA"
        )
    return found


def _chosen_column(table: Table, header: Row, quantity: Quantity, text: str) -> _Column:
    name, _, suffix = text.rpartition(":")
    unit = find_unit(suffix) if name and text not in header.cells else None
    name = name if unit else text
    matches = [index for index, cell in enumerate(header.cells) if cell == name] or [
        index for index, cell in enumerate(header.cells) if heading_key(cell) == heading_key(name)
    ]
    if not matches and re.fullmatch("[1-9][0-9]{0,4}", name):
        matches = [int(name) - 1]
    if len(matches) != 1 or matches[0] >= max(len(row.cells) for row in table.rows):
        problem = "several columns; give its number" if len(matches) > 1 else "no column, or no known unit"
        hint = "" if matches else did_you_mean(name, header.cells)
        raise InputError(f"{table.name}: --{quantity}-column {shown(text)} names {problem}{hint}")
    heading = header.cell(matches[0])
    return _Column(matches[0], heading or name, unit or read_heading(heading).unit)


def _one_of(
    table: Table, rows: list[Row], quantity: Quantity, found: list[_Column], notes: list[str]
) -> _Column:
    """Of a set point and its read-back, the finer is taken."""
    if len(found) == 1:
        return found[0]
    if quantity != "optical" and len(found) == 2 and all(column.unit for column in found):
        one, other = (_values(table, rows, column) * _factor(table, quantity, column, []) for column in found)
        both = (np.abs(one) < _OVERLOAD) & (np.abs(other) < _OVERLOAD)
        if both.any() and np.median(np.abs(one - other)[both]) < 0.05 * np.abs(one[both]).max():
            is_set = [bool(re.search("set", column.heading, re.IGNORECASE)) for column in found]
            counts = [len(np.unique(part)) for part in (one, other)]
            column = found[max((0, 1), key=lambda index: (counts[index], not is_set[index]))]
            notes.append(f"of two columns of {quantity} that agree, {shown(column.heading)} was used")
            return column
    raise InputError(
        f"{table.name}: ambiguous: {' and '.join(shown(column.heading) for column in found[:8])} could each "
        f"be the {'light' if quantity == 'optical' else quantity}; choose with --{quantity}-column"
    )


def _values(table: Table, rows: list[Row], column: _Column) -> Reals:
    def value(row: Row) -> float:
        word = plain_signs(row.cell(column.position)).lower()
        if not _NO_READING.fullmatch(word):
            return table.number(row, column.position)
        return -math.inf if word.startswith(("-inf", "-∞")) else math.nan

    return np.array([value(row) for row in rows])


def _factor(table: Table, quantity: Quantity, column: _Column, notes: list[str]) -> float:
    unit, base = column.unit, _BASES[quantity]
    if unit is None and heading_key(column.heading) in ("voltage", "heatervoltage") and base == "V":
        notes.append(f"{shown(column.heading)} names no unit, and was taken to be in volts")
        unit = UNITS["v"]
    if unit is None or unit.base != base:
        raise InputError(
            f"{table.name}: {shown(column.heading)} names no unit of {quantity}; "
            f"give one, as in --{quantity}-column {column.position + 1}:{'V' if base == 'V' else 'm' + base}"
        )
    return unit.factor


def _linear_light(table: Table, values: Reals, column: _Column, notes: list[str]) -> tuple[Reals, str]:
    unit = column.unit
    if unit is not None and unit.base == "dB":
        return 10 ** (np.minimum(values, 400) / 10), "mW" if unit.symbol == "dBm" else "a.u."
    if np.sum(values < 0) > 0.75 * len(values):
        if unit is None:
            raise InputError(
                f"{table.name}: ambiguous: {shown(column.heading)} is negative and names no unit; give "
                f"--optical-column {column.position + 1}:dBm, or :V for a detector that inverts"
            )
        if unit.base in ("V", "A"):
            notes.append("the detector's readings are negative, so their sign was reversed")
            values = -values
    return values, unit.symbol if unit else "a.u."
