"""A table into a sweep in volts, amperes, milliwatts and linear light."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from photonctl.core.arrays import Reals
from photonctl.core.errors import InputError
from photonctl.core.spelling import shown
from photonctl.formats.header import Vocabulary
from photonctl.formats.table_file import heading_key
from photonctl.formats.tables import Limits, open_table
from photonctl.formats.units import OVERLOAD
from photonctl.heater_fit.columns import column_values, find_columns, unit_factor
from photonctl.heater_fit.headings import Quantity, read_heading
from photonctl.heater_fit.light import clipped_rows, linear_light
from photonctl.heater_fit.own_table import own_table


@dataclass(frozen=True, eq=False)
class Sweep:
    name: str
    electrical: dict[Quantity, Reals]
    """Voltage in V, current in A, power in W: whichever the table has."""
    optical: Reals
    optical_unit: str
    headings: dict[Quantity, str]
    notes: tuple[str, ...] = ()
    heater: str | None = None
    """If the table names it."""


def read_sweep(path: Path, chosen: Mapping[Quantity, str] | None = None) -> Sweep:
    """`chosen` gives a column by its heading or its number from 1, with `:UNIT` if the heading has none."""
    table = open_table(path, Limits()).table(_vocabulary(chosen or {}))
    if not table.row_count or len(table.headings) < 2:
        raise InputError(f"{table.name}: no rows with two numbers, a drive and a reading, were found")
    notes: list[str] = []
    chosen = dict(chosen or {})
    if own := own_table(table):
        if "optical" not in chosen:
            notes.append(own.note)
        chosen = own.columns | chosen
    columns = find_columns(table, chosen, notes)
    values = {quantity: column_values(table, column) for quantity, column in columns.items()}
    optical, optical_unit = linear_light(table, values.pop("optical"), columns["optical"], notes)
    electrical = {key: part * unit_factor(table, key, columns[key], notes) for key, part in values.items()}
    kept = np.all([np.abs(part) < OVERLOAD for part in (optical, *electrical.values())], axis=0)
    if not kept.any():
        raise InputError(f"{path}: no row has a reading in every one of the columns that are needed")
    if not kept.all():
        notes.append(f"rows that lack a reading were left out: {table.places.some(np.flatnonzero(~kept))}")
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
        own.heater if own else None,
    )


def _vocabulary(chosen: Mapping[Quantity, str]) -> Vocabulary:
    named = {
        heading_key(part) for text in chosen.values() for part in (text, text.rpartition(":")[0]) if part
    }

    def knows(heading: str) -> bool:
        return read_heading(heading).quantity is not None or heading_key(heading) in named

    # A drive and a reading.
    return Vocabulary(knows, enough=2)
