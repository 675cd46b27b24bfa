"""The one reader of headed tables: logs, sweeps, pin maps, circuits and heater positions come through it."""

from collections.abc import Callable
from dataclasses import replace
from os import PathLike, fspath
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from photonctl.core.errors import InputError
from photonctl.core.spelling import did_you_mean, name_some, shown
from photonctl.formats.array_table import array_table, gathered
from photonctl.formats.arrays.named_array import Allowance, NamedArray
from photonctl.formats.containers import Arrays, Workbook, split_options, unpack
from photonctl.formats.headed_table import HeadedTable
from photonctl.formats.header import Vocabulary, find_header
from photonctl.formats.json_arrays import json_arrays
from photonctl.formats.json_file import parse_json
from photonctl.formats.table_file import TableLines, table_lines
from photonctl.formats.text_file import read_bytes
from photonctl.formats.text_table import text_table
from photonctl.formats.workbook import sheet_lines

Reshape: TypeAlias = Callable[[list[NamedArray]], tuple[list[NamedArray], list[str]]]
"""Makes columns of the arrays that only one kind of table has, and says what it assumed."""


class Limits(NamedTuple):
    file_bytes: int = 16 * 2**20
    numbers: int = 2**22


class Json(NamedTuple):
    document: Any


class TableFile(NamedTuple):
    """A file that has been opened, before it is known what its columns mean."""

    name: str
    contents: TableLines | Json | Arrays | Workbook
    part: str | None
    """The sheet, group or struct that was named after a `#`."""

    def table(self, vocabulary: Vocabulary, reshape: Reshape | None = None) -> HeadedTable:
        """Raises `InputError`."""
        match self.contents:
            case Workbook(sheets):
                return text_table(self._sheet(sheets, vocabulary), vocabulary)
            case Json(document):
                arrays = list(json_arrays(document))
            case Arrays(members):
                arrays = members
            case lines:
                if self.part is not None:
                    raise InputError(f"{self.name}: a text file has no part {shown('#' + self.part)}")
                return text_table(lines, vocabulary)
        arrays = gathered(self._in_part(arrays))
        arrays, notes = reshape(arrays) if reshape else (arrays, [])
        return replace(array_table(arrays, self.name, vocabulary), notes=tuple(notes))

    def _sheet(self, sheets: dict[str, str], vocabulary: Vocabulary) -> TableLines:
        """The one that was named, or else the only one with the table's header."""
        if self.part is not None:
            if self.part not in sheets:
                raise self._no_such_part("sheet", list(sheets))
            return sheet_lines(sheets[self.part], f"{self.name}#{self.part}")
        if len(sheets) == 1:
            return sheet_lines(next(iter(sheets.values())), self.name)
        merits = {title: _merit(text, vocabulary) for title, text in sheets.items()}
        # A sheet that lacks a heading or two is as likely meant as one that has all.
        best = [title for title, merit in merits.items() if 3 * merit >= 2 * max(merits.values())]
        if len(best) > 1:
            raise InputError(
                f"{self.name}: ambiguous: the sheets {name_some(list(map(shown, best)))} could each be "
                f"meant. Name one, as in {self.name}#{best[0]}"
            )
        return sheet_lines(sheets[best[0]], f"{self.name}#{best[0]}")

    def _in_part(self, arrays: list[NamedArray]) -> list[NamedArray]:
        if self.part is None:
            return arrays
        path = self.part.strip("/").replace("/", ".")
        chosen = [one for one in arrays if one.name == path or one.name.startswith((f"{path}.", f"{path}("))]
        if not chosen:
            raise self._no_such_part("array or group", [array.name.partition(".")[0] for array in arrays])
        return chosen

    def _no_such_part(self, kind: str, parts: list[str]) -> InputError:
        known = list(dict.fromkeys(parts))
        hint = did_you_mean(self.part or "", known)
        return InputError(
            f"{self.name}: there is no {kind} {shown(self.part)}, only {name_some(known)}{hint}"
        )


def open_table(path: str | PathLike[str], limits: Limits) -> TableFile:
    """`path` may end in `#` and the name of a sheet, a group or a struct. Raises `InputError`."""
    name, options = split_options(fspath(path))
    part = "#".join(options) or None
    allowance = Allowance(name, limits.numbers, takes_text=True)
    contents = unpack(read_bytes(Path(name), limits.file_bytes), allowance, limits.file_bytes)
    if not isinstance(contents, str):
        return TableFile(name, contents, part)
    if (document := parse_json(contents, name)) is not None:
        return TableFile(name, Json(document), part)
    return TableFile(name, table_lines(contents, name), part)


def _merit(sheet: str, vocabulary: Vocabulary) -> int:
    try:
        header = find_header(sheet_lines(sheet, "").sample(), vocabulary)
    except InputError:
        return 0
    return header.merit if header else 0
