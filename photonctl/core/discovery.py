"""Gathers what the files of one of our packages offer, so that a new file need be listed nowhere."""

import pkgutil
from importlib import import_module
from types import ModuleType
from typing import Any


def gather(package: ModuleType, table: str) -> dict[str, Any]:
    """Every module's dictionary called `table`, merged in the order of the files' names."""
    gathered: dict[str, Any] = {}
    for found in pkgutil.iter_modules(package.__path__, f"{package.__name__}."):
        entries = getattr(import_module(found.name), table, {})
        if repeated := sorted(gathered.keys() & entries.keys()):
            raise ValueError(f"{found.name}.{table}: another file has the name '{repeated[0]}'")
        gathered |= entries
    return gathered
