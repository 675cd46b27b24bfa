"""Which columns of a sweep hold the drive and the light."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from photonctl.core.arrays import Reals
from photonctl.core.errors import InputError
from photonctl.core.spelling import did_you_mean, name_some, shown
from photonctl.formats.headed_table import HeadedTable
from photonctl.formats.table_file import heading_key
from photonctl.formats.units import OVERLOAD, UNITS, Unit, find_unit
from photonctl.heater_fit.headings import Quantity, names_heater, names_square, read_heading, without_square

_BASES = {"voltage": "V", "current": "A", "power": "W"}
_ROOTED: tuple[Quantity, ...] = ("voltage", "current")
_AGREEMENT = 0.05
"""How far a read-back may be from its set point, as a part of the largest."""
_NEARLY_ALL = 0.9


class SweepColumn(NamedTuple):
    position: int
    heading: str
    unit: Unit | None
    squared: bool = False
    """It holds the square of a voltage or a current, and `unit` is that of the root."""


def find_columns(
    table: HeadedTable, chosen: Mapping[Quantity, str], notes: list[str]
) -> dict[Quantity, SweepColumn]:
    _require_one_heater(table)
    candidates = _candidates(table, chosen)
    return {quantity: _one_of(table, quantity, found, notes) for quantity, found in candidates.items()}


def _require_one_heater(table: HeadedTable) -> None:
    for position, heading in enumerate(table.headings):
        labels = list(dict.fromkeys(filter(None, table.texts(position)))) if names_heater(heading) else []
        # Under such a heading, a value that changes with nearly every row is a reading.
        if 1 < len(labels) <= table.row_count / 3:
            raise InputError(
                f"{table.name}: the table holds several heaters: column {position + 1}, {shown(heading)}, "
                f"has {name_some(labels)}. Save the rows of each in a file of its own"
            )


def _candidates(table: HeadedTable, chosen: Mapping[Quantity, str]) -> dict[Quantity, list[SweepColumn]]:
    found = {quantity: [_chosen_column(table, quantity, text)] for quantity, text in chosen.items()}
    taken = {columns[0].position for columns in found.values()}
    if len(taken) < len(found):
        raise InputError("one column was given for two quantities")
    watts: list[SweepColumn] = []
    for position, cell in enumerate(table.headings):
        quantity, unit = read_heading(cell)
        if quantity is None or position in taken or quantity in chosen:
            continue
        (watts if quantity == "watts" else found.setdefault(quantity, [])).append(
            SweepColumn(position, cell, unit, quantity in _ROOTED and names_square(cell))
        )
    if "optical" not in chosen:
        drives = [column for quantity in _ROOTED for column in found.get(quantity, [])]
        # A heading such as `Detected voltage` may be the heater's read-back, which only its values show.
        light = [
            column
            for column in found.pop("optical", [])
            if not any(_agree(table, column, drive, _NEARLY_ALL) for drive in drives)
        ]
        if light:
            found["optical"] = light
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
            f"the headings are {', '.join(map(shown, table.headings[:12]))}"
            if any(table.headings)
            else "no header"
        )
        raise InputError(
            f"{table.name}: no column for {lacking} was recognised ({there}); give {option} "
            "with a heading or a number, and a unit if the heading has none, as in 2:mA"
        )
    return found


def _chosen_column(table: HeadedTable, quantity: Quantity, text: str) -> SweepColumn:
    name, _, suffix = text.rpartition(":")
    unit = find_unit(without_square(suffix)) if name and text not in table.headings else None
    name = name if unit else text
    matches = [index for index, cell in enumerate(table.headings) if cell == name] or [
        index for index, cell in enumerate(table.headings) if heading_key(cell) == heading_key(name)
    ]
    if not matches and re.fullmatch("[1-9][0-9]{0,4}", name):
        matches = [int(name) - 1]
    if len(matches) != 1 or matches[0] >= len(table.headings):
        problem = "several columns; give its number" if len(matches) > 1 else "no column, or no known unit"
        hint = "" if matches else did_you_mean(name, table.headings)
        raise InputError(f"{table.name}: --{quantity}-column {shown(text)} names {problem}{hint}")
    heading = table.headings[matches[0]]
    squared = quantity in _ROOTED and (names_square(heading) or (unit is not None and names_square(suffix)))
    return SweepColumn(matches[0], heading or name, unit or read_heading(heading).unit, squared)


def _one_of(
    table: HeadedTable, quantity: Quantity, found: list[SweepColumn], notes: list[str]
) -> SweepColumn:
    """A column that never changes gives way. Of a set point and its read-back, the finer is taken."""
    found = [
        column for column in found if len({cell.lstrip("+-") for cell in table.texts(column.position)}) > 1
    ] or found
    if len(found) == 1:
        return found[0]
    if quantity != "optical" and len(found) == 2 and _agree(table, found[0], found[1], 0.5):

        def merit(column: SweepColumn) -> tuple[int, bool]:
            return len(np.unique(column_values(table, column))), "set" not in column.heading.lower()

        column = max(found, key=merit)
        notes.append(f"of two columns of {quantity} that agree, {shown(column.heading)} was used")
        return column
    listed = " and ".join(f"{shown(column.heading)} (column {column.position + 1})" for column in found[:8])
    meant = "light" if quantity == "optical" else quantity
    raise InputError(
        f"{table.name}: ambiguous: {listed} could each be the {meant}; "
        f"choose with --{quantity}-column and the number"
    )


def _agree(table: HeadedTable, one: SweepColumn, other: SweepColumn, part: float) -> bool:
    """Whether two columns give the same quantity in that part of the rows."""
    if one.unit is None or other.unit is None or one.unit.base != other.unit.base:
        return False
    first = column_values(table, one)
    second = column_values(table, other)
    both = (np.abs(first) < OVERLOAD) & (np.abs(second) < OVERLOAD)
    first = first[both] * one.unit.factor
    second = second[both] * other.unit.factor
    return bool(both.any() and np.quantile(np.abs(first - second), part) < _AGREEMENT * np.abs(first).max())


def column_values(table: HeadedTable, column: SweepColumn) -> Reals:
    values = table.numbers([column.position])[:, 0]
    if column.squared:
        return np.where(np.abs(values) < OVERLOAD, np.sqrt(np.abs(values)), np.nan)
    return values


def unit_factor(table: HeadedTable, quantity: Quantity, column: SweepColumn, notes: list[str]) -> float:
    unit = column.unit
    base = _BASES[quantity]
    if unit is None and heading_key(column.heading) in ("voltage", "heatervoltage") and base == "V":
        notes.append(f"{shown(column.heading)} names no unit, and was taken to be in volts")
        unit = UNITS["v"]
    if unit is None or unit.base != base:
        raise InputError(
            f"{table.name}: {shown(column.heading)} names no unit of {quantity}; "
            f"give one, as in --{quantity}-column {column.position + 1}:{'V' if base == 'V' else 'm' + base}"
        )
    return unit.factor
