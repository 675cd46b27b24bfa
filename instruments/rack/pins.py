"""Pins, written `instrument/channel`, and the CSV pin map that gives one to each heater."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, NamedTuple

from pydantic import BeforeValidator

from photonctl.core.spelling import plain_signs, shown
from photonctl.formats.table_file import read_table

NAME_PATTERN = r"[a-z][a-z0-9_-]{0,39}"
_PIN = re.compile(rf"\s*({NAME_PATTERN})\s*/\s*([0-9]{{1,5}})\s*", re.ASCII)
_MAX_BYTES = 4 * 2**20
_HEADINGS = {
    "heater": ["name", "heater name", "shifter", "phase shifter"],
    "instrument": ["unit", "dac", "device"],
    "channel": ["ch", "chan", "dac channel"],
}


class Channel(NamedTuple):
    instrument: str
    number: int


def split_pin(pin: object) -> Channel:
    """Raises `ValueError`."""
    if not (isinstance(pin, str) and (parts := _PIN.fullmatch(pin.lower()))):
        raise ValueError(f"expected instrument/channel, as in dac/3, not {shown(str(pin))}")
    return Channel(parts[1], int(parts[2]))


def tidy_pin(pin: object) -> str:
    return "{}/{}".format(*split_pin(pin))


def _tidy_name(name: object) -> str:
    if not (isinstance(name, str) and re.fullmatch(NAME_PATTERN, name.lower())):
        raise ValueError(
            f"an instrument's name is a letter and up to 39 letters, digits, - or _, not {shown(str(name))}"
        )
    return name.lower()


Pin = Annotated[str, BeforeValidator(tidy_pin)]
InstrumentName = Annotated[str, BeforeValidator(_tidy_name)]


def read_pin_map(path: Path) -> tuple[dict[str, str], dict[str, str]]:
    """Each heater's pin, and the `file:line` that gave it. Raises `InputError`."""
    table = read_table(path, _MAX_BYTES)
    columns, rows = table.by_headings(_HEADINGS)
    pins: dict[str, str] = {}
    lines: dict[str, int] = {}
    for row in rows:
        heater = plain_signs(row.cell(columns["heater"])).strip().lower()
        if not heater:
            continue  # a spare channel; a heater whose name was lost shows up as left out
        if heater in pins:
            raise table.error(row, f"heater {shown(heater)} is given twice, first on line {lines[heater]}")
        channel = table.whole_number(row, columns["channel"])
        if not 0 <= channel < 100_000:
            raise table.error(row, f"{channel:.6g} is no channel number")
        instrument = plain_signs(row.cell(columns["instrument"])).strip()
        try:
            pins[heater] = f"{_tidy_name(instrument)}/{channel}"
        except ValueError as error:
            raise table.error(row, str(error)) from None
        lines[heater] = row.line
    return pins, {heater: f"{table.name}:{line}" for heater, line in lines.items()}


def group_pins(pins: Sequence[str]) -> list[tuple[str, list[int], list[int]]]:
    """For each instrument: its name, the places of its pins in the list, and their channels."""
    groups: dict[str, tuple[str, list[int], list[int]]] = {}
    for place, (name, channel) in enumerate(map(split_pin, pins)):
        _, places, channels = groups.setdefault(name, (name, [], []))
        places.append(place)
        channels.append(channel)
    return list(groups.values())
