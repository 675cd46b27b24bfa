"""The table that `photonctl sweep` writes, which has a column for every output."""

import re
from typing import NamedTuple

import numpy as np

from photonctl.core.spelling import shown
from photonctl.formats.headed_table import HeadedTable
from photonctl.heater_fit.headings import Quantity

_DRIVE = re.compile(r"'?(.+) \(([VA])\)")
_OUTPUT = re.compile(r"out[0-9]+")
_OTHER = re.compile(r"(?:phase|angle[0-9]+) \(rad\)|")


class OwnTable(NamedTuple):
    heater: str
    columns: dict[Quantity, str]
    """As the options would choose them."""
    note: str


def own_table(table: HeadedTable) -> OwnTable | None:
    """None for any other table. The columns go by their place, since a heater may have any name."""
    first, second, *rest = table.headings
    outputs = [position for position, heading in enumerate(rest, 2) if _OUTPUT.fullmatch(heading)]
    is_ours = first == "input" and all(_OUTPUT.fullmatch(one) or _OTHER.fullmatch(one) for one in rest)
    if not (is_ours and outputs and (drive := _DRIVE.fullmatch(second))):
        return None
    swings = np.ma.masked_invalid(table.numbers(outputs)).std(axis=0)
    light = outputs[int(swings.argmax())]
    quantity: Quantity = "voltage" if drive[2] == "V" else "current"
    note = f"{shown(table.headings[light])} changes most, so it was fitted; --optical-column chooses another"
    return OwnTable(drive[1], {quantity: f"2:{drive[2]}", "optical": str(light + 1)}, note)
