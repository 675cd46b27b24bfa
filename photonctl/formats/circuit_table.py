"""The `circuit:` list of a custom chip as a table, with a row for each part."""

import csv
import io
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pydantic import ValidationError, ValidationInfo, ValidatorFunctionWrapHandler

from photonctl.core.chip.description import Chip
from photonctl.core.errors import InputError
from photonctl.core.mesh.layout import ListedPart
from photonctl.core.spec import KeyProblemError
from photonctl.core.spelling import did_you_mean, plain_signs, shown
from photonctl.formats.keyed_table import KeyedRow, KeyedTable, read_keyed_table
from photonctl.formats.table_file import as_text
from photonctl.formats.validation import describe_problems

_KINDS = ("coupler", "multiport", "crossing", "heater")
_HEADINGS = {
    "part": ["kind", "type", "component"],
    "name": ["heater", "heater name", "label"],
    "waveguide": ["waveguide 1", "waveguide a", "first waveguide"],
    "other_waveguide": ["waveguide 2", "waveguide b", "second waveguide", "other"],
    "split": [],
    "x_um": [],
    "y_um": [],
}
_NUMBER_KEYS = ("split", "x_um", "y_um")
_WAVEGUIDES = re.compile(r"\[?[0-9]{1,4}(?:[ +,;]+[0-9]{1,4})*\]?")
_LIKE_A_NUMBER_KEY = re.compile(r"(x|y)(?![a-z])|spl", re.IGNORECASE)


def with_circuit_file(given: Any, handler: ValidatorFunctionWrapHandler, info: ValidationInfo) -> Any:
    """Wraps the validation of a `Chip`. A file's parts take its name's place, so a stored chip is whole."""
    if not (isinstance(given, dict) and isinstance(given.get("circuit"), str)):
        return handler(given)
    path = Path((info.context or {}).get("folder", ".")) / given["circuit"]
    try:
        parts, places = read_circuit(path)
    except InputError as error:
        raise KeyProblemError(("circuit",), str(error)) from None
    try:
        return handler({**given, "circuit": parts})
    except ValidationError as error:
        for problem in describe_problems(error, Chip):
            match problem.path:
                case ("circuit", int(position), *_):
                    raise KeyProblemError(("circuit",), f"{places[position]}: {problem.text}") from None
        raise


def read_circuit(path: Path) -> tuple[list[ListedPart], list[str]]:
    """The parts, and the place of each. Raises `InputError`."""
    table = read_keyed_table(path, _HEADINGS, optional=_NUMBER_KEYS)
    if not len(table):
        raise InputError(f"{path}: there is no part below the header")
    _refuse_misspelt_headings(table)
    _refuse_names_like_comments(table)
    return [_part(row) for row in table], [row.place for row in table]


def circuit_csv(parts: Sequence[ListedPart]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(_HEADINGS)
    for part in parts:
        kind = next(kind for kind in _KINDS if getattr(part, kind) is not None)
        first, other, *_ = (
            ("+".join(map(str, part.multiport)), None) if part.multiport else (*part.waveguides, None)
        )
        writer.writerow([kind, as_text(part.heater or ""), first, other, part.split, part.x_um, part.y_um])
    return text.getvalue()


def _part(row: KeyedRow) -> ListedPart:
    kind = _kind(row.text("part"))
    if kind not in _KINDS:
        found = shown(row.text("part")) if kind else "an empty cell"
        hint = did_you_mean(kind, _KINDS)
        raise row.error(f"a part is a coupler, a multiport, a crossing or a heater, not {found}{hint}")
    needed = ("waveguide", *{"heater": ["name"], "multiport": []}.get(kind, ["other_waveguide"]))
    if lacking := [key for key in needed if not row.has(key)]:
        raise row.error(f"a {kind} needs its {lacking[0]}")
    values: dict[str, object] = {key: row.number(key) for key in _NUMBER_KEYS if row.has(key)}
    if kind == "multiport":
        values[kind] = _multiport(row)
    elif kind != "heater":
        values[kind] = tuple(map(row.whole_number, needed))
    elif row.has("other_waveguide"):
        raise row.error("a heater lies on one waveguide; leave other_waveguide empty")
    else:
        values |= {"heater": row.text("name"), "waveguide": row.whole_number("waveguide")}
    try:
        return ListedPart.model_validate(values)
    except ValidationError as error:
        raise row.error(str(describe_problems(error, ListedPart)[0])) from None


def _multiport(row: KeyedRow) -> tuple[int, ...]:
    listed = row.text("waveguide")
    if row.has("other_waveguide") or not _WAVEGUIDES.fullmatch(listed):
        raise row.error(
            "a multiport lists all of its waveguides as 0+1+2+3 under waveguide, with other_waveguide empty"
        )
    return tuple(map(int, re.findall("[0-9]+", listed)))


def _kind(cell: str) -> str:
    return plain_signs(cell).strip().lower()


def _refuse_misspelt_headings(keyed: KeyedTable) -> None:
    """Other columns are passed over, so a slip in an optional heading would lose its values in silence."""
    for column, cell in enumerate(keyed.table.headings):
        if column not in keyed.columns.values() and (like := _LIKE_A_NUMBER_KEY.match(cell)):
            meant = f"{like[1].lower()}_um" if like[1] else "split"
            if meant not in keyed.columns:
                raise keyed.table.header_error(f"unknown column {shown(cell)}; did you mean '{meant}'?")


def _refuse_names_like_comments(keyed: KeyedTable) -> None:
    if keyed.columns["name"] == 0:
        for row in keyed.table.comments:
            if _kind(row.cell(keyed.columns["part"])) == "heater":
                raise InputError(
                    f"{keyed.table.name}:{row.line}: this is a comment, or a heater whose name starts like "
                    "one: delete the line, or put the column 'part' first"
                )
