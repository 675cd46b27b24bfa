"""The `circuit:` list of a custom chip as a CSV file, with a row for each part."""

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
from photonctl.formats.table_file import Row, Table, as_text, heading_key, read_table
from photonctl.formats.validation import describe_problems

_KINDS = ("coupler", "multiport", "crossing", "heater")
_HEADINGS = {
    "part": ["kind", "type", "component"],
    "name": ["heater", "heater name", "label"],
    "waveguide": ["waveguide 1", "waveguide a", "first waveguide"],
    "other_waveguide": ["waveguide 2", "waveguide b", "second waveguide", "other"],
    "split": [],
    "x_um": ["x (µm)"],
    "y_um": ["y (µm)"],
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
        parts, lines = read_circuit(path)
    except InputError as error:
        raise KeyProblemError(("circuit",), str(error)) from None
    try:
        return handler({**given, "circuit": parts})
    except ValidationError as error:
        for problem in describe_problems(error, Chip):
            match problem.path:
                case ("circuit", int(position), *_):
                    raise KeyProblemError(("circuit",), f"{path}:{lines[position]}: {problem.text}") from None
        raise


def read_circuit(path: Path) -> tuple[list[ListedPart], list[int]]:
    """The parts, and the line of each. Raises `InputError`."""
    table = read_table(path)
    columns, rows = table.by_headings(_HEADINGS, optional=_NUMBER_KEYS)
    if not rows:
        raise InputError(f"{path}: there is no part below the header")
    header = next(row for row in (*table.rows, *table.comments) if _is_header(row, columns))
    _refuse_misspelt_headings(table, header, columns)
    _refuse_names_like_comments(table, columns)
    return [_part(table, row, columns) for row in rows], [row.line for row in rows]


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


def _part(table: Table, row: Row, columns: dict[str, int]) -> ListedPart:
    filled = {key for key, column in columns.items() if row.cell(column)}
    kind = _kind(row, columns)
    if kind not in _KINDS:
        found = shown(row.cell(columns["part"])) if kind else "an empty cell"
        hint = did_you_mean(kind, _KINDS)
        raise table.error(row, f"a part is a coupler, a multiport, a crossing or a heater, not {found}{hint}")
    needed = ("waveguide", *{"heater": ["name"], "multiport": []}.get(kind, ["other_waveguide"]))
    if lacking := [key for key in needed if key not in filled]:
        raise table.error(row, f"a {kind} needs its {lacking[0]}")
    values: dict[str, object] = {
        key: table.number(row, columns[key]) for key in _NUMBER_KEYS if key in filled
    }
    if kind == "multiport":
        values[kind] = _multiport(table, row, columns)
    elif kind != "heater":
        values[kind] = tuple(table.whole_number(row, columns[key]) for key in needed)
    elif "other_waveguide" in filled:
        raise table.error(row, "a heater lies on one waveguide; leave other_waveguide empty")
    else:
        values |= {
            "heater": row.cell(columns["name"]),
            "waveguide": table.whole_number(row, columns["waveguide"]),
        }
    try:
        return ListedPart.model_validate(values)
    except ValidationError as error:
        raise table.error(row, str(describe_problems(error, ListedPart)[0])) from None


def _multiport(table: Table, row: Row, columns: dict[str, int]) -> tuple[int, ...]:
    listed = row.cell(columns["waveguide"])
    if row.cell(columns["other_waveguide"]) or not _WAVEGUIDES.fullmatch(listed):
        raise table.error(
            row,
            "a multiport lists all of its waveguides as 0+1+2+3 under waveguide, with other_waveguide empty",
        )
    return tuple(map(int, re.findall("[0-9]+", listed)))


def _kind(row: Row, columns: dict[str, int]) -> str:
    return plain_signs(row.cell(columns["part"])).strip().lower()


def _is_header(row: Row, columns: dict[str, int]) -> bool:
    return all(
        heading_key(row.cell(column)) in map(heading_key, (key, *_HEADINGS[key]))
        for key, column in columns.items()
    )


def _refuse_misspelt_headings(table: Table, header: Row, columns: dict[str, int]) -> None:
    """Other columns are passed over, so a slip in an optional heading would lose its values in silence."""
    for column, cell in enumerate(header.cells):
        if column not in columns.values() and (like := _LIKE_A_NUMBER_KEY.match(cell)):
            meant = f"{like[1].lower()}_um" if like[1] else "split"
            if meant not in columns:
                raise table.error(header, f"unknown column {shown(cell)}; did you mean '{meant}'?")


def _refuse_names_like_comments(table: Table, columns: dict[str, int]) -> None:
    if columns["name"] == 0:
        for row in table.comments:
            if _kind(row, columns) == "heater":
                raise table.error(
                    row,
                    "this is a comment, or a heater whose name starts like one: "
                    "delete the line, or put the column 'part' first",
                )
