"""Matrices in JSON: nested lists of numbers, of strings such as "1+2j", or of {"real": ..., "imag": ...}."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from photonctl.core.errors import InputError
from photonctl.core.spelling import plain_signs
from photonctl.formats.arrays.named_array import Allowance
from photonctl.formats.json_file import parse_json
from photonctl.targets.readers.entries import parse_entry, why_not_entry
from photonctl.targets.readers.variables import MAX_ENTRIES, MAX_TEXT_ENTRIES, Variable, part_named

_MAX_DEPTH = 8


def read_json(text: str, name: str) -> list[Variable] | None:
    """None if the text may be brackets of another kind."""
    if text.count(",") > 2 * MAX_TEXT_ENTRIES:
        raise InputError(f"{name}: too large: the limit for text is {MAX_TEXT_ENTRIES:,} entries")
    if (document := parse_json(text, name)) is None:
        return None
    return list(_variables(document, "", 0, name, Allowance(name, MAX_ENTRIES)))


def _variables(node: Any, path: str, depth: int, name: str, allowance: Allowance) -> Iterator[Variable]:
    if depth > _MAX_DEPTH:
        raise InputError(f"{name}: the brackets are nested too deeply")
    if isinstance(node, dict):
        for key, member in node.items():
            yield from _variables(member, f"{path}.{key}" if path else key, depth + 1, name, allowance)
    elif isinstance(node, list) and node:
        if isinstance(node[0], dict):
            for index, member in enumerate(node):
                yield from _variables(member, f"{path}[{index}]", depth + 1, name, allowance)
        elif not path or (isinstance(node[0], list) and _starts_with_entry(node)):
            values = _array(node, depth, f"{name}: {path}")
            allowance.take(values.shape)
            yield Variable(values, path)


def _starts_with_entry(node: Any) -> bool:
    """Lists of other things, such as names, may stand beside the matrix."""
    while node and isinstance(node[0], list):
        node = node[0]
    return any(_entry(item) is not None for item in node)


def _entry(node: Any) -> complex | None:
    if isinstance(node, float):
        return node
    if isinstance(node, str):
        return parse_entry(plain_signs(node).strip())
    if isinstance(node, dict):
        parts = {part_named(key): _entry(part) for key, part in node.items() if isinstance(part, float | str)}
        real = parts.get("real")
        imag = parts.get("imag")
        return None if real is None or imag is None else complex(real.real, imag.real)
    return None


def _array(node: list[Any], depth: int, place: str) -> Any:
    if depth > _MAX_DEPTH:
        raise InputError(f"{place[:200]}: the brackets are nested too deeply")
    if node and all(isinstance(part, list) for part in node):
        parts = [_array(part, depth + 1, f"{place}[{index}]") for index, part in enumerate(node)]
        for index, part in enumerate(parts):
            if part.shape != parts[0].shape:
                raise InputError(
                    f"{place}[{index}] has {part.size} entries, but the first has {parts[0].size}"
                )
        return np.array(parts)
    entries = list(map(_entry, node))
    if None in entries:
        bad = node[index := entries.index(None)]
        found = bad if isinstance(bad, str) else "a list" if isinstance(bad, list) else json.dumps(bad)
        raise InputError(f"{place}[{index}]: {why_not_entry(found)}")
    return np.array(entries, dtype=np.complex128)
