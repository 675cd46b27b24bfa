"""A headed table from a file's arrays: a list is a column, and so is each column of a matrix."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from photonctl.core.arrays import Reals
from photonctl.core.errors import InputError
from photonctl.core.spelling import name_some, shown
from photonctl.formats.arrays.named_array import NamedArray
from photonctl.formats.headed_table import HeadedTable, NoNumberError, Places
from photonctl.formats.header import Vocabulary
from photonctl.formats.numbers import NumberStyle, is_number
from photonctl.formats.units import split_unit, with_unit

_MEMBER = re.compile(r"\([0-9]+\)(?=\.)|\{[0-9]+\}")
_STYLE_SAMPLE = 2000


@dataclass(eq=False)
class _ArrayCells:
    columns: list[NDArray[Any]]
    style: NumberStyle

    def texts(self, column: int) -> list[str]:
        return [_text(value) for value in self.columns[column].tolist()]

    def numbers(self, columns: Sequence[int]) -> Reals:
        return np.stack([self._numbers(column) for column in columns], axis=1, dtype=np.float64)

    def _numbers(self, column: int) -> NDArray[Any]:
        if self.columns[column].dtype.kind != "U":
            return self.columns[column]
        values = []
        for row, cell in enumerate(self.texts(column)):
            try:
                values.append(self.style.number(cell))
            except ValueError as error:
                raise NoNumberError(row, column, str(error)) from None
        return np.array(values)


def array_table(arrays: Sequence[NamedArray], name: str, vocabulary: Vocabulary) -> HeadedTable:
    """Arrays of another length than those that the vocabulary knows are passed over. Raises `InputError`."""
    columns = [part for column in _columns(arrays, vocabulary) for part in _real_parts(column)]
    known = [column for column in columns if vocabulary.knows(column.name)]
    lengths = Counter(len(column.values) for column in known or columns)
    row_count = max(
        lengths, key=lambda length: (length >= vocabulary.fewest_rows, lengths[length]), default=0
    )
    # A few numbers beside long columns are a setting, such as a range.
    long_enough = [column for column in known if len(column.values) >= min(vocabulary.fewest_rows, row_count)]
    if odd := [column for column in long_enough if len(column.values) != row_count]:
        usual = next(column for column in known if len(column.values) == row_count)
        listed = name_some([f"{shown(one.name)} has {len(one.values)}" for one in (usual, *odd)])
        raise InputError(f"{name}: the columns differ in their number of rows: {listed}")
    columns = [column for column in columns if len(column.values) == row_count]
    if not columns:
        raise InputError(
            f"{name}: no columns were found; give a list or an array for each, by its name. "
            "One of MATLAB's tables is read after table2struct(T, 'ToScalar', true)"
        )
    words = (column.values[:_STYLE_SAMPLE].tolist() for column in columns if column.holds_text)
    cells = _ArrayCells([column.values for column in columns], NumberStyle.of(chain.from_iterable(words)))
    return HeadedTable(Places(name), tuple(column.name for column in columns), row_count, cells)


def gathered(arrays: Sequence[NamedArray]) -> list[NamedArray]:
    """With MATLAB's `log(1).input`, `log(2).input` as one array, and with no axes of length 1."""
    groups: dict[str, list[NamedArray]] = {}
    for array in arrays:
        groups.setdefault(_MEMBER.sub("", array.name), []).append(array)
    found = []
    for name, members in groups.items():
        parts = [member.values.squeeze() for member in members]
        if len({part.shape for part in parts}) > 1:
            parts = [part if part.size else np.array(np.nan) for part in parts]
        if len({part.shape for part in parts}) == 1:
            values = parts[0] if len(parts) == 1 else np.stack(parts)
            found.append(NamedArray(name, np.atleast_1d(values), members[0].unit))
    return found


def heading_of(array: NamedArray, vocabulary: Vocabulary) -> str:
    """The shortest end of its path that is known. `values` says nothing, so it takes what holds it."""
    parts = array.name.split(".")
    ends = [".".join(parts[start:]) for start in reversed(range(len(parts)))]
    headings = [with_unit(end, array.unit) for end in ends]
    # The `u` of `light (a.u.)` is no end of a path.
    whole = [heading for heading in headings if heading.count("(") == heading.count(")")]
    return next(filter(vocabulary.knows, whole), headings[-1])


def column_names(
    matrix: NamedArray, arrays: Sequence[NamedArray], vocabulary: Vocabulary
) -> list[str] | None:
    """From a list of strings beside the matrix, such as `columns`, with one for each of its columns."""
    lists: list[list[str]] = [
        [text.strip() for text in array.values.tolist()]
        for array in arrays
        if array.holds_text and array.values.shape == matrix.values.shape[1:]
    ]
    best = max(lists, key=vocabulary.merit, default=None)
    return best if best is not None and vocabulary.merit(best) else None


def _columns(arrays: Sequence[NamedArray], vocabulary: Vocabulary) -> Iterator[NamedArray]:
    matrices = [array for array in arrays if array.values.ndim == 2]
    unnamed = []
    named = []
    for matrix in matrices:
        if names := column_names(matrix, arrays, vocabulary):
            named += [
                NamedArray(with_unit(a, matrix.unit), b) for a, b in zip(names, matrix.values.T, strict=True)
            ]
        elif matrix.holds_text and not any(map(is_number, matrix.values[0].tolist())):
            named += [NamedArray(cells[0], cells[1:]) for cells in matrix.values.T]
        else:
            unnamed.append(matrix)
    lists = [array for array in arrays if array.values.ndim == 1]
    named += [NamedArray(heading_of(array, vocabulary), array.values) for array in lists]
    if len(unnamed) == 1 and vocabulary.merit([column.name for column in named]) < 2:
        # Like text with no header: its columns can be chosen by their numbers.
        values = unnamed[0].values
        yield from (NamedArray("", part) for part in (values.T if len(values) > len(values.T) else values))
    else:
        yield from named


def _real_parts(column: NamedArray) -> list[NamedArray]:
    if not np.iscomplexobj(column.values):
        return [column]
    name, unit_text, *_ = split_unit(column.name)
    return [
        NamedArray(with_unit(f"{name}.re", unit_text), column.values.real),
        NamedArray(with_unit(f"{name}.im", unit_text), column.values.imag),
    ]


def _text(value: float | str) -> str:
    if isinstance(value, str):
        return value.strip()
    return "" if math.isnan(value) else repr(value).removesuffix(".0")
