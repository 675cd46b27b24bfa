"""The part of a chip's file on which a model depends, and how it has changed."""

from collections.abc import Mapping
from typing import Any

from photonctl.config.differences import differences, flattened

_WIRING_KEYS = {"pins", "positions", "outputs", "conjugate", "wavelength_nm"}
"""Of `bench:`, those on whose values a model depends. An address is none: ports are renumbered."""
_IMBALANCE_KEYS = {"gain_imbalance", "quadrature_error_rad"}
_LIGHT_SECTIONS = ("source", "receiver", "power_meters", "diagonal", "drop_ports")


def wiring_changes(now: dict[str, Any], before: dict[str, Any]) -> list[str]:
    # A model that was fitted to a table, or on a lab's own bench, knows no rack to compare with.
    if not all(any(key.startswith("bench.") for key in wiring) for wiring in (now, before)):
        now, before = ({k: v for k, v in one.items() if k.startswith("chip.")} for one in (now, before))
    # Taking the light away, or giving a dark rack one, moves no wire.
    is_lit = all(_has_light(wiring) for wiring in (now, before))
    optional = ("wavelength_nm",) if is_lit else ("wavelength_nm", *_LIGHT_SECTIONS)
    one_sided = {key for key in now.keys() ^ before.keys() if set(key.split(".")) & set(optional)}
    now, before = ({k: v for k, v in one.items() if k not in one_sided} for one in (now, before))
    return differences(now, before, ("now", "before"))


def _has_light(wiring: dict[str, Any]) -> bool:
    sections = {key.split(".")[1] for key in wiring}
    return "source" in sections and bool(sections & {"receiver", "power_meters"})


def wiring_of(description: Mapping[str, Any]) -> dict[str, Any]:
    bench = description.get("bench") or {}
    wiring = flattened({"chip": {"rewired": description["chip"].get("rewired")}})
    for key, value in flattened({"bench": bench} if bench.get("kind") == "rack" else {}).items():
        parts = set(key.split("."))
        if parts & _WIRING_KEYS and not parts & _IMBALANCE_KEYS:
            wiring[key] = value
    # A switch that is off is as one that an older release did not have.
    return {key: value for key, value in wiring.items() if value is not False}
