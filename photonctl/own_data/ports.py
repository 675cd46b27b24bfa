"""The cells that name ports: `2`, `0+2` for inputs that were lit together, and `none` for the dark."""

import re

import numpy as np

from photonctl.core.arrays import Flags
from photonctl.core.spelling import plain_signs
from photonctl.formats.headed_table import HeadedTable
from photonctl.own_data.headings import LogColumn

_DARK = ("none", "dark", "off", "[]", "()")
_LIST = re.compile(r"[(\[](.*?),?[)\]]")
_PORT = re.compile(r"(?:in|input|out|output|port)?[ _]?([0-9]{1,4})")


def named_ports(table: HeadedTable, column: LogColumn, ports: int) -> Flags:
    """[row, number], for the numbers 0 to `ports`, since a table may count from 1. Raises `InputError`."""
    kind = column.role.kind
    named = np.zeros((table.row_count, ports + 1), dtype=np.bool_)
    known: dict[str, list[int] | None] = {}
    for row, cell in enumerate(table.texts(column.position)):
        if cell not in known:
            known[cell] = _numbers(table, cell, ports)
        numbers = known[cell]
        if numbers is None or (kind == "output" and len(numbers) != 1):
            problem = f"there is no {kind} {cell[:40]}" if cell else f"the {kind} is blank"
            forms = "; inputs that were lit together are 0+1, and the dark is none" if kind == "input" else ""
            raise table.error(row, f"{problem}: the ports count from 0 to {ports - 1}{forms}")
        named[row, numbers] = True
    return named


def _numbers(table: HeadedTable, cell: str, ports: int) -> list[int] | None:
    text = plain_signs(cell).strip().lower()
    if text in _DARK:
        return []
    try:
        numbers = [table.cells.style.number(text)]
    except ValueError:
        listed = _LIST.fullmatch(text)
        words = re.split(r" *[, ] *", listed[1].strip()) if listed else re.split(r" *[+&] *", text)
        numbers = [float(port[1]) if (port := _PORT.fullmatch(word)) else np.nan for word in words]
    is_port = all(number in range(ports + 1) for number in numbers)
    return list(map(int, numbers)) if is_port and len(set(numbers)) == len(numbers) else None


def shown_inputs(lit: Flags) -> str:
    return "+".join(map(str, np.flatnonzero(lit)))
