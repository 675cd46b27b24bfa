"""What the labels around a table of numbers say about its rows and columns."""

import re
from collections.abc import Sequence
from typing import Literal, TypeAlias

from photonctl.core.spelling import shown
from photonctl.formats.numbers import is_number
from photonctl.formats.table_file import Row, Table

Side: TypeAlias = Literal["input", "output"]

_NUMBERED = re.compile(r"([^0-9]{1,40})([0-9]{1,3})([^0-9]{0,40})")
_SIDE = re.compile(r"(?<![a-z])(?:(in|inp|inputs?|from)|out|outputs?|to)(?:port|mode)?(?![a-z])")


def side_named(label: str) -> Side | None:
    sides = set(_sides(label))
    return sides.pop() if len(sides) == 1 else None


def rows_are_inputs(table: Table, header: Row | None, row_labels: Sequence[str], has_corner: bool) -> bool:
    """`has_corner`: the header's first cell stands above the rows' labels or numbers."""
    headings = header.cells if header else ()
    of_rows = _common_side(row_labels)
    of_columns = _common_side([cell for cell in headings[has_corner:] if cell and not is_number(cell)])
    if header and of_rows is not None and of_rows == of_columns:
        raise table.error(header, f"the rows and the columns are both labelled as {of_rows}s")
    if of_rows or of_columns:
        return of_rows == "input" or of_columns == "output"
    # A corner such as `in\out` names the rows first.
    return has_corner and _sides(headings[0])[:1] == ["input"]


def require_in_order(table: Table, row: Row, labels: Sequence[str]) -> None:
    """Entries are taken by their place, so labels such as `in 2, in 1` would be overruled in silence."""
    first: dict[str, int] = {}
    latest: dict[str, int] = {}
    for label in labels:
        if (numbered := _NUMBERED.fullmatch(label)) and not is_number(label):
            stem = f"{numbered[1]}#{numbered[3]}"
            number = int(numbered[2])
            # The count starts again in the next block, or the next matrix of a stack.
            starts_again = number == first.setdefault(stem, number)
            if number < latest.get(stem, 0) and not starts_again:
                raise table.error(row, f"{shown(label)} is out of order; sort the ports by their numbers")
            latest[stem] = number


def _sides(label: str) -> list[Side]:
    return ["input" if word[1] else "output" for word in _SIDE.finditer(label[:200].lower())]


def _common_side(labels: Sequence[str]) -> Side | None:
    """One label alone may be a title."""
    sides = set(map(side_named, labels))
    return sides.pop() if len(sides) == 1 and len(labels) > 1 else None
