"""A log's numbers in our units: drives in volts or amperes, and light on a linear scale."""

import math
from collections.abc import Sequence

import numpy as np

from photonctl.core.arrays import Flags, Readouts, Reals
from photonctl.core.chip.description import Chip
from photonctl.core.chip.routes import Routes
from photonctl.core.errors import InputError
from photonctl.core.spelling import name_some, shown
from photonctl.formats.headed_table import HeadedTable
from photonctl.formats.units import OVERLOAD
from photonctl.own_data.headings import LogColumn, Role

_OVERLOAD_DB = 10 * math.log10(OVERLOAD)
_FIELD_BASES = ("V", "A", "")
_POWER_BASES = (*_FIELD_BASES, "W", "Hz")
_ROUNDING_RAD = 1e-3
"""A phase that is this little below zero is zero."""


def unit_rank(chip: Chip, column: LogColumn) -> float:
    """Of several columns for one thing, the lowest is used. Infinite for a unit that cannot be."""
    kind = column.role.kind
    unit = column.unit
    if kind in ("input", "output"):
        # Beside `input`, a column `in` is something else.
        return math.inf if unit else int(not column.heading.lower().startswith(kind))
    if unit is None:
        return math.inf if column.unit_text else 0
    if kind == "power":
        return 0 if unit.base in _POWER_BASES else math.inf
    ranks = {chip.drive_unit: 0, "W": 1, "rad": 2} if kind == "heater" else dict.fromkeys(_FIELD_BASES, 0)
    return math.inf if unit.in_decibels else ranks.get(unit.base, math.inf)


def unit_advice(chip: Chip, role: Role) -> str:
    unit = chip.drive_unit
    return {
        "input": "the input is the number of the lit port",
        "output": "the output is the number of the port that was read",
        "heater": f"this chip has `drive: {chip.heaters.drive}`, so give {unit}, m{unit}, mW or rad",
        "power": "give W, mW, µW, nW, dBm, dB, Hz, counts, a detector's V or A, or no unit",
    }.get(role.kind, "give the parts of a field in V, in A or with no unit")


def read_drives(
    chip: Chip, table: HeadedTable, columns: Sequence[LogColumn], may_be_blank: Flags, notes: list[str]
) -> Reals:
    """[row, heater], by the bench's channels, with NaN for a blank. Raises `InputError`."""
    numbers = table.numbers([column.position for column in columns])
    _require_readings(table, columns, numbers, may_be_blank)
    heater_of_channel = np.argsort(Routes.of(chip, chip.rewired).heaters)
    law = chip.nominal_law()
    p_pi_mw = chip.heater_values("p_pi_mw")
    drives = np.zeros((table.row_count, len(chip.heater_names)))
    for column, values in zip(columns, numbers.T, strict=True):
        unit = column.unit
        values = unit.in_base(values) if unit else values
        if unit and unit.base != chip.drive_unit:
            heater = heater_of_channel[[column.role.number or 0]]
            heat_rad = values if unit.base == "rad" else np.pi * 1e3 * values / p_pi_mw[heater]
            _require_heat(table, column, heat_rad)
            values = law[heater].drives(np.maximum(heat_rad, 0))
        drives[:, column.role.number] = values

    def note(text: str, bases: tuple[str | None, ...]) -> None:
        if which := [one.heading for one in columns if (one.unit.base if one.unit else None) in bases]:
            notes.append(text.format("all" if len(which) == len(columns) else name_some(which)))

    note("drives that name no unit ({}) were taken to be in " + chip.drive_unit, (None,))
    note(
        "drives that are powers or phases ({}) were put into " + chip.drive_unit + " by the chip's nominal "
        "values. Every drive of this model is right only if your script converts with the same ones",
        ("W", "rad"),
    )
    return drives


def read_light(table: HeadedTable, columns: Sequence[LogColumn]) -> Readouts:
    """[row, output], in watts where the unit allows. Each has a gain in the fit, so units may differ."""
    numbers = table.numbers([column.position for column in columns])
    for column, blank in zip(columns, np.isnan(numbers).T, strict=True):
        if blank.all() and not np.isnan(numbers).all():
            raise table.header_error(
                f"{shown(column.heading)} is blank in every row. If that output has no meter, list the "
                "others under `connected_outputs` in the chip's YAML"
            )
    _require_readings(table, columns, numbers, np.zeros(table.row_count, dtype=np.bool_))
    light = np.column_stack([_linear(table, *pair) for pair in zip(columns, numbers.T, strict=True)])
    if columns[-1].role.kind == "im":
        real, imaginary = np.hsplit(light, 2)
        return real + 1j * imaginary
    return light


def _require_heat(table: HeadedTable, column: LogColumn, heat_rad: Reals) -> None:
    if (negative := heat_rad < -_ROUNDING_RAD).any():
        raise table.error(
            int(np.argmax(negative)),
            f"{shown(column.heading)} is below zero. A drive in mW or rad is the heat that was added, from 0 "
            "with the heater off; if your script adds an offset or a turn, log the volts that it set",
        )


def _require_readings(
    table: HeadedTable, columns: Sequence[LogColumn], numbers: Reals, may_be_blank: Flags
) -> None:
    in_decibels = np.array([column.unit is not None and column.unit.in_decibels for column in columns], bool)
    good = numbers < np.where(in_decibels, _OVERLOAD_DB, OVERLOAD)
    # No light at all is minus infinity in decibels.
    good &= in_decibels | (numbers > -OVERLOAD)
    good[may_be_blank] |= np.isnan(numbers[may_be_blank])
    if not good.all():
        row, at = divmod(int(np.argmin(good)), len(columns))
        found = (
            "blank or no number"
            if np.isnan(numbers[row, at])
            else f"{numbers[row, at]:g}, which is an overload"
        )
        raise table.error(row, f"{shown(columns[at].heading)} is {found}; fill it in, or delete the row")


def _linear(table: HeadedTable, column: LogColumn, values: Reals) -> Reals:
    linear = column.unit.in_base(values) if column.unit else values
    if column.role.kind == "power" and linear.mean() < 0 and np.mean(linear < 0) > 0.5:
        raise InputError(
            f"{table.name}: {shown(column.heading)} is mostly negative. If it is in decibels, head it as in "
            f"'out{column.role.number or 0} (dBm)'; if the detector inverts, reverse the sign; and if there "
            "is no meter, leave it out of `connected_outputs`"
        )
    return linear
