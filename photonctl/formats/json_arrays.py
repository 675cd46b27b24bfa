"""JSON as the arrays of a table: a list for each column, an object for each row, or rows under a header."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from photonctl.formats.arrays.named_array import NamedArray, inside

_MAX_DEPTH = 6
_UNIT_KEYS = ("unit", "units")


def json_arrays(node: Any, path: str = "", unit: str = "", depth: int = 0) -> Iterator[NamedArray]:
    """Named by their keys, joined with dots. What stands in no list is passed over."""
    if depth > _MAX_DEPTH:
        return
    if isinstance(node, dict) and _is_numbered(node):
        node = list(node.values())
    if isinstance(node, dict):
        units = next((node[key] for key in _UNIT_KEYS if key in node), None)
        for key, member in node.items():
            own = units.get(key) if isinstance(units, dict) else units if key in ("values", "data") else unit
            yield from json_arrays(member, inside(path, key), own if isinstance(own, str) else "", depth + 1)
    elif isinstance(node, list) and node:
        if all(isinstance(record, dict) for record in node):
            keys = dict.fromkeys(key for record in node for key in record)
            # Objects that share few keys are no rows, and would make a table of the square of their number.
            if len(keys) <= 4 * max(map(len, node)):
                columns = {key: [record.get(key) for record in node] for key in keys}
                for key, column in columns.items():
                    yield from json_arrays(column, inside(path, key), "", depth + 1)
        elif (values := _array(node)) is not None:
            yield NamedArray(path, values, unit)


def _is_numbered(node: dict[str, Any]) -> bool:
    """pandas writes a column as an object whose keys are the rows' numbers."""
    return len(node) > 1 and all(map(str.isdigit, node)) and not isinstance(next(iter(node.values())), list)


def _array(node: list[Any]) -> NDArray[Any] | None:
    """None if its lists differ in length."""
    try:
        cells = np.array(node, dtype=object)
    except ValueError:
        return None
    flat = cells.ravel().tolist()
    kinds = set(map(type, flat))
    if kinds <= {float, type(None)}:
        return cells.astype(np.float64)
    if kinds & {list, dict}:
        return None
    texts = [
        "" if cell is None else cell[:300] if isinstance(cell, str) else json.dumps(cell) for cell in flat
    ]
    return np.array(texts).reshape(cells.shape)
