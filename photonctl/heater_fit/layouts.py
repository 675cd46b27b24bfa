"""Sweeps in JSON, or laid out in rows, as a table with a column for each quantity."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from photonctl.core.errors import InputError
from photonctl.core.spelling import name_some, shown
from photonctl.formats.json_file import parse_json
from photonctl.formats.table_file import MAX_TABLE_BYTES, Row, Table, is_number, parse_table
from photonctl.formats.text_file import read_text
from photonctl.heater_fit.headings import read_heading

_FEWEST_POINTS = 5
"""A shorter run of numbers after a name is a setting, such as a range, and no part of the sweep."""
_MAX_DEPTH = 6


def read_sweep_table(path: Path) -> Table:
    text = read_text(path, MAX_TABLE_BYTES)
    document = parse_json(text, str(path))
    if document is not None:
        return _from_json(document, str(path))
    table = parse_table(text, str(path))
    series = [row.cells for row in table.rows if _is_series(row)]
    # In an upright table, the rows of numbers far outnumber the quantities.
    if 1 < len(series) <= len(table.rows) < max(map(len, series)) + len(series):
        return _upright(table.name, table.delimiter, series)
    return table


def _is_series(row: Row) -> bool:
    numbers = sum(map(is_number, row.cells[1:]))
    return numbers >= _FEWEST_POINTS and read_heading(row.cells[0]).quantity is not None


def _upright(name: str, delimiter: str, series: Sequence[Sequence[str]]) -> Table:
    """Each series is a heading and its values."""
    if len({len(one) for one in series}) > 1:
        lengths = name_some([f"{shown(one[0])} has {len(one) - 1}" for one in series])
        raise InputError(f"{name}: the quantities differ in their number of points: {lengths}")
    rows = tuple(Row(number, cells) for number, cells in enumerate(zip(*series, strict=True)))
    return Table(name, delimiter, rows, (), row_name="point")


def _from_json(document: Any, name: str) -> Table:
    series = [(heading, *map(_cell, values)) for heading, values in _series(document, "", 0)]
    named = [one for one in series if read_heading(one[0]).quantity]
    if len(series) < 2:
        raise InputError(
            f"{name}: no sweep was found; give a list for each quantity, as in "
            '{"voltage_V": [...], "optical_mW": [...]}, or a list of objects with such keys'
        )
    lengths = {len(one) for one in named or series}
    return _upright(name, ",", [one for one in series if len(one) in lengths])


def _series(node: Any, path: str, depth: int) -> Iterator[tuple[str, list[Any]]]:
    if depth > _MAX_DEPTH:
        return
    if isinstance(node, dict):
        for key, member in node.items():
            # A key such as `values` says nothing by itself, so it takes the name of what holds it.
            heading = key if read_heading(key).quantity else f"{path} {key}".strip()
            yield from _series(member, heading, depth + 1)
    elif isinstance(node, list) and len(node) >= _FEWEST_POINTS:
        if all(isinstance(point, dict) for point in node):
            yield from _series({key: [point.get(key) for point in node] for key in node[0]}, "", depth + 1)
        elif not any(isinstance(point, dict | list) for point in node):
            yield path, node


def _cell(value: Any) -> str:
    return "" if value is None else str(value).strip()
