"""The column of light, as a linear power."""

import numpy as np

from photonctl.core.arrays import Flags, Reals
from photonctl.core.errors import InputError
from photonctl.core.spelling import shown
from photonctl.formats.headed_table import HeadedTable
from photonctl.heater_fit.columns import SweepColumn
from photonctl.heater_fit.headings import names_loss

_MOST_DB = 400
"""A greater loss is an overload."""
_FEWEST_CLIPPED = 3


def linear_light(
    table: HeadedTable, values: Reals, column: SweepColumn, notes: list[str]
) -> tuple[Reals, str]:
    """The powers, and their unit."""
    unit = column.unit
    heading = shown(column.heading)
    mostly_negative = np.sum(values < 0) > 0.75 * len(values)
    if names_loss(column.heading):
        if unit is None or unit.symbol != "dB":
            raise InputError(
                f"{table.name}: {heading} is a loss, which is read only in dB; "
                f"if it is in dB, give --optical-column {column.position + 1}:dB"
            )
        # A passive chip has no gain, so a loss below zero is a transmission under another name.
        if mostly_negative:
            notes.append(f"{heading} is below zero, so it was taken as the transmission")
        else:
            notes.append(f"{heading} is a loss, so the transmission is minus that")
            values = np.where(values > _MOST_DB, np.nan, -values)
    elif unit is not None and unit.symbol == "dB" and not np.any(values < 0):
        notes.append(f"{heading} was taken as a transmission; if it is a loss, put 'loss' in its heading")
    if unit is not None and unit.in_decibels:
        return (1e3 * unit.in_base(values), "mW") if unit.base == "W" else (unit.in_base(values), "a.u.")
    if mostly_negative:
        if unit is None:
            raise InputError(
                f"{table.name}: ambiguous: {heading} is negative and names no unit; give "
                f"--optical-column {column.position + 1}:dBm, or :V for a detector that inverts"
            )
        if unit.base in ("V", "A"):
            notes.append("the detector's readings are negative, so their sign was reversed")
            values = -values
    return values, unit.symbol if unit else "a.u."


def clipped_rows(light: Reals) -> Flags:
    """Those at an end of the detector's range, where one value comes far more often than any other."""
    levels, counts = np.unique(light, return_counts=True)
    if len(levels) <= _FEWEST_CLIPPED:
        return np.zeros(len(light), dtype=np.bool_)
    # A coarse meter dwells on the crests of a fringe too, but it also repeats the values next to them.
    least = max(_FEWEST_CLIPPED, 2 * counts[1:-1].max() + 1)
    return np.isin(light, [levels[end] for end in (0, -1) if counts[end] >= least])
