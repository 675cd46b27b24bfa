"""Pins, written `instrument/channel`, and the pin map, a table or JSON, that gives each heater one."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Annotated, NamedTuple

from pydantic import BeforeValidator

from photonctl.core.errors import InputError
from photonctl.core.spelling import plain_signs, shown
from photonctl.formats.keyed_table import KeyedTable
from photonctl.formats.tables import Json, Limits, TableFile, open_table
from photonctl.formats.text_file import UNREADABLE, WRONG_ENCODING

NAME_PATTERN = r"[a-z][a-z0-9_-]{0,39}"
_PIN = re.compile(rf"\s*({NAME_PATTERN})\s*/\s*([0-9]{{1,5}})\s*", re.ASCII)
_BARE_CHANNEL = re.compile(r"[-+]?[0-9]{1,9}(?:\.[0-9]{1,9})?")
_LIMITS = Limits(file_bytes=4 * 2**20)
_MAX_DEPTH = 3
_BUILT_IN_HEATER = re.compile(r"c[0-9]+w[0-9]+\.(?:theta|phi)|screen[0-9]+")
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


class _Entry(NamedTuple):
    heater: str
    instrument: str | None
    channel: float
    place: str
    """`file:line`, or the file and the key."""


def read_pin_map(path: Path, dac: str | None = None) -> tuple[dict[str, str], dict[str, str]]:
    """Each heater's pin, and the place that gave it, by the heater's name in lower case.

    `dac` is the instrument of the channels that name none. Raises `InputError`.
    """
    file = open_table(path, _LIMITS)
    nested = _nested_json(file)
    entries = _table_entries(file) if nested is None else _json_entries(nested, [], file.name)
    pins: dict[str, str] = {}
    places: dict[str, str] = {}
    for entry in entries:
        heater = _heater_key(entry.heater)
        try:
            if heater in pins:
                first = places[heater].rpartition(":")[2]
                where = f"on line {first}" if first.isdigit() else f"as{first}"
                raise ValueError(f"heater {shown(heater)} is given twice, first {where}")
            pins[heater] = _pin(entry, dac)
        except ValueError as error:
            raise InputError(f"{entry.place}: {error}") from None
        places[heater] = entry.place
    return pins, places


def _heater_key(name: str) -> str:
    """A custom circuit's names stay as typed, since any character may belong to them."""
    plain = plain_signs(name).strip().lower()
    return plain if _BUILT_IN_HEATER.fullmatch(plain) else name.strip().lower()


def _pin(entry: _Entry, dac: str | None) -> str:
    if not (0 <= entry.channel < 100_000 and entry.channel == int(entry.channel)):
        raise ValueError(f"{entry.channel:.6g} is no channel number")
    instrument = dac if entry.instrument is None else plain_signs(entry.instrument).strip()
    if instrument is None:
        raise ValueError(
            f"channel {entry.channel:g} of which DAC? Give `dac:` beside `pins:`, or write instrument/channel"
        )
    return f"{_tidy_name(instrument)}/{int(entry.channel)}"


def _table_entries(file: TableFile) -> Iterator[_Entry]:
    for row in KeyedTable(file, _HEADINGS):
        # A row with no heater is a spare channel; a heater whose name was lost shows up as left out.
        if plain_signs(heater := row.text("heater")).strip():
            yield _Entry(heater, row.text("instrument"), row.whole_number("channel"), row.place)


def _nested_json(file: TableFile) -> object:
    """The document, unless it is a table: rows in a list, or a list or an object for each column."""
    if not isinstance(file.contents, Json):
        return None
    document = file.contents.document
    if isinstance(document, list):
        return None if document and isinstance(document[0], dict | list) else document
    has_rows = any(isinstance(member, list) for member in document.values())
    return None if has_rows or _HEADINGS.keys() <= document.keys() else document


def _json_entries(node: object, keys: list[str], name: str) -> Iterator[_Entry]:
    """Nested keys make a name, as `c0w0` and `theta` make `c0w0.theta`."""
    heater = ".".join(keys)
    place = f"{name}: {shown(heater)}" if keys else name
    if UNREADABLE in heater:
        raise InputError(f"{place} cannot be read: {WRONG_ENCODING}")
    if isinstance(node, dict) and len(keys) < _MAX_DEPTH:
        for key, member in node.items():
            yield from _json_entries(member, [*keys, key], name)
    elif isinstance(node, float):
        yield _Entry(heater, None, node, place)
    elif isinstance(node, str):
        text = plain_signs(node).strip().lower()
        if parts := _PIN.fullmatch(text):
            yield _Entry(heater, parts[1], int(parts[2]), place)
        elif _BARE_CHANNEL.fullmatch(text):
            yield _Entry(heater, None, float(text), place)
        elif text:
            raise InputError(f"{place}: a pin is a channel's number or instrument/channel, not {shown(node)}")
    elif node is not None:
        raise InputError(
            f'{place}: expected heaters with pins, as in {{"c0w0": {{"theta": 63, "phi": "dac/9"}}}}'
        )


def group_pins(pins: Sequence[str]) -> list[tuple[str, list[int], list[int]]]:
    """For each instrument: its name, the places of its pins in the list, and their channels."""
    groups: dict[str, tuple[str, list[int], list[int]]] = {}
    for place, (name, channel) in enumerate(map(split_pin, pins)):
        _, places, channels = groups.setdefault(name, (name, [], []))
        places.append(place)
        channels.append(channel)
    return list(groups.values())
