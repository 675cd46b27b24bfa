"""A table with a heading over each column, whichever kind of file held it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from photonctl.core.arrays import Indices, Reals
from photonctl.core.errors import InputError
from photonctl.core.spelling import name_some, shown
from photonctl.formats.numbers import NumberStyle
from photonctl.formats.table_file import Row
from photonctl.formats.text_file import UNREADABLE, WRONG_ENCODING


class NoNumberError(ValueError):
    def __init__(self, row: int, column: int, problem: str) -> None:
        super().__init__(problem)
        self.row = row
        self.column = column


class Cells(Protocol):
    """The body of a table."""

    style: NumberStyle

    def texts(self, column: int) -> list[str]: ...

    def numbers(self, columns: Sequence[int]) -> Reals:
        """[row, column]. Raises `NoNumberError`."""


@dataclass(frozen=True, eq=False)
class Places:
    """Where the rows stand, for messages."""

    name: str
    lines: Indices | None = None
    """Arrays have none, and their rows count from 0."""

    def of(self, row: int) -> str:
        return f"{self.name}: row {row} (from 0)" if self.lines is None else f"{self.name}:{self.lines[row]}"

    def some(self, rows: Indices) -> str:
        numbers = name_some([str(row) for row in (rows if self.lines is None else self.lines[rows])])
        return f"row {numbers} (from 0)" if self.lines is None else f"line {numbers}"


@dataclass(frozen=True, eq=False)
class HeadedTable:
    places: Places
    headings: tuple[str, ...]
    """One for each column, with its unit. Empty where the file names none."""
    row_count: int
    cells: Cells
    header_line: int | None = None
    comments: tuple[Row, ...] = ()
    notes: tuple[str, ...] = ()
    """What the reader did or assumed."""

    @property
    def name(self) -> str:
        return self.places.name

    def error(self, row: int, problem: str) -> InputError:
        return InputError(f"{self.places.of(row)}: {problem}")

    def header_error(self, problem: str) -> InputError:
        place = self.name if self.header_line is None else f"{self.name}:{self.header_line}"
        if any(UNREADABLE in heading for heading in self.headings):
            problem += f". Some headings cannot be read: {WRONG_ENCODING}"
        return InputError(f"{place}: {problem}")

    def texts(self, column: int) -> list[str]:
        return self.cells.texts(column)

    def numbers(self, columns: Sequence[int]) -> Reals:
        """[row, column], with NaN where a cell is blank or has no reading. Raises `InputError`."""
        if not columns:
            return np.empty((self.row_count, 0))
        try:
            return self.cells.numbers(columns)
        except NoNumberError as error:
            raise self.error(error.row, f"{error} ({self.named(error.column)})") from None

    def named(self, column: int) -> str:
        heading = self.headings[column]
        return f"column {column + 1}" + (f", {shown(heading)}" if heading else "")
