"""The `positions_um` of a built-in mesh as a table, with a row for each heater."""

from pathlib import Path
from typing import Any

from pydantic import ValidationError, ValidationInfo, ValidatorFunctionWrapHandler

from photonctl.core.chip.description import Chip
from photonctl.core.errors import InputError
from photonctl.core.spec import KeyProblemError
from photonctl.formats.keyed_table import read_keyed_table
from photonctl.formats.validation import describe_problems

_KEY = "positions_um"
_HEADINGS: dict[str, list[str]] = {"heater": ["name", "heater name", "label"], "x_um": [], "y_um": []}


def with_positions_file(given: Any, handler: ValidatorFunctionWrapHandler, info: ValidationInfo) -> Any:
    """Wraps the validation of a `Chip`. A file's rows take its name's place, so a stored chip is whole."""
    if not (isinstance(given, dict) and isinstance(given.get(_KEY), str)):
        return handler(given)
    path = Path((info.context or {}).get("folder", ".")) / given[_KEY]
    try:
        positions_um, places = _read(path)
    except InputError as error:
        raise KeyProblemError((_KEY,), str(error)) from None
    try:
        return handler({**given, _KEY: positions_um})
    except ValidationError as error:
        for problem in describe_problems(error, Chip):
            if problem.path[:1] == (_KEY,):
                place = places[str(problem.path[1])] if len(problem.path) > 1 else path
                raise KeyProblemError((_KEY,), f"{place}: {problem.text}") from None
        raise


def _read(path: Path) -> tuple[dict[str, tuple[float, float]], dict[str, str]]:
    """The position of each heater, and the place of its row."""
    positions_um = {}
    places: dict[str, str] = {}
    for row in read_keyed_table(path, _HEADINGS):
        name = row.text("heater")
        if name in places:
            raise row.error(f"'{name}' is given twice, first at {places[name]}")
        positions_um[name] = (row.number("x_um"), row.number("y_um"))
        places[name] = row.place
    return positions_um, places
