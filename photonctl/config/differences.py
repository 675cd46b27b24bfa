"""Where two descriptions of a chip and its bench differ."""

import json
from collections.abc import Mapping
from typing import Any

from photonctl.core.errors import InputError

_SHOWN = 5
_LINK_KEYS = {"timeout_s", "retries", "quiet_s"}
"""They limit no drive, and move no signal."""


def flattened(value: Any, path: str = "") -> dict[str, Any]:
    """Each value that is set, under its dotted key."""
    if isinstance(value, Mapping | list):
        members = value.items() if isinstance(value, Mapping) else enumerate(value)
        return {
            key: leaf
            for name, member in members
            for key, leaf in flattened(member, f"{path}.{name}" if path else str(name)).items()
        }
    return {} if value is None else {path: value}


def differences(first: Mapping[str, Any], second: Mapping[str, Any], sides: tuple[str, str]) -> list[str]:
    """Of two flattened descriptions, in words. `sides` says where each is from."""

    def shown(values: Mapping[str, Any], key: str) -> str:
        return json.dumps(values[key]) if key in values else "not set"

    keys = [key for key in {**first, **second} if first.get(key) != second.get(key)]
    lines = [f"{key} is {shown(first, key)} {sides[0]} and {shown(second, key)} {sides[1]}" for key in keys]
    return lines if len(lines) <= _SHOWN else [*lines[:_SHOWN], f"and {len(lines) - _SHOWN} more"]


def require_as_served(own: Mapping[str, Any], served: Mapping[str, Any], file_name: str) -> None:
    """A daemon keeps to the limits and wiring that it started with, so it must not work for any others."""

    def binding(description: Mapping[str, Any]) -> dict[str, Any]:
        sections = {key: description.get(key) for key in ("chip", "bench") if own.get(key) is not None}
        values = flattened(sections)
        return {key: value for key, value in values.items() if key.rpartition(".")[2] not in _LINK_KEYS}

    if found := differences(binding(own), binding(served), ("in the file", "in the daemon")):
        heading = f"{file_name} differs from what the daemon was started with; restart the daemon to use it:"
        raise InputError("\n  ".join([heading, *found]))
