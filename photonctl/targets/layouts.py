"""The ways in which one array can be read, and the choice among them by unitarity."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from photonctl.core.arrays import Complexes
from photonctl.core.errors import InputError
from photonctl.targets.checks import Nearness, as_numbers, fits_a_mesh, nearness, shape_error
from photonctl.targets.readers.variables import MAX_TARGETS, Variable, counts_up, joined_parts

LAYOUTS = {
    "columns": "a matrix, or some columns of one, just as it stands",
    "pairs": "real and imaginary parts in turn",
    "blocks": "a block of real parts, then one of imaginary parts",
    "stack": "several matrices, one after another",
    "pages": "several matrices along the last axis",
}


@dataclass(frozen=True, eq=False)
class Interpretation:
    layout: str
    matrices: Complexes
    """One matrix, or a stack along the first axis."""
    plain: bool = False
    """What the array's shape says by itself, so that no note is needed."""

    @cached_property
    def nearnesses(self) -> list[Nearness]:
        return [nearness(matrix) for matrix in self.matrices.reshape(-1, *self.matrices.shape[-2:])]

    @property
    def ports(self) -> int:
        return int(self.matrices.shape[-2])

    @property
    def square(self) -> bool:
        return bool(self.ports == self.matrices.shape[-1])

    @property
    def usable(self) -> bool:
        return all(near.usable for near in self.nearnesses)

    @property
    def rank(self) -> tuple[bool, bool]:
        """Lower is likelier: a reading that needs no scaling, and then one that gives every column."""
        return any(near.verdict == "scaled" for near in self.nearnesses), not self.square

    @property
    def misfit(self) -> float:
        return float(np.mean([near.distance(near.scale) for near in self.nearnesses]))

    def same_as(self, other: "Interpretation") -> bool:
        return self.matrices.shape == other.matrices.shape and np.allclose(self.matrices, other.matrices)

    def describe(self) -> str:
        return f"{LAYOUTS[self.layout]} ({'×'.join(map(str, self.matrices.shape))})"


class AmbiguityError(InputError):
    def __init__(self, name: str, readings: list[Interpretation]) -> None:
        self.unitary = readings[0].usable
        state = "each of which is unitary" if self.unitary else "none of which is unitary"
        lines = [f"{name}: ambiguous: the numbers can be read in {len(readings)} ways, {state}. Give"]
        for reading in readings:
            worst = max(reading.nearnesses, key=lambda near: near.distance(near.scale))
            spectrum = "" if self.unitary else f", with singular values {worst.spectrum()}"
            lines.append(f"  {name}#{reading.layout} for {reading.describe()}{spectrum}")
        super().__init__("\n".join(lines))


def choose_reading(
    variable: Variable, name: str, layout: str | None, ports: int | None, nearest_unitary: bool
) -> Interpretation:
    """The reading may still be far from unitary, or of the wrong size; that is for the caller to refuse."""
    values = as_numbers(variable.values, name)
    readings = _readings(values, variable, layout)
    if not any(reading.usable for reading in readings) and values.ndim == 2:
        unnumbered = [one for part in _without_numbering(values) for one in _readings(part, variable, layout)]
        unnumbered = [one for one in unnumbered if one.square and one.matrices.ndim == 2]
        if any(one.usable for one in unnumbered) or not any(one.square for one in readings):
            readings = unnumbered or readings
    if not any(reading.usable for reading in readings) and _lists_entries(values):
        raise InputError(
            f"{name}: this seems to list one entry a row. If so, put a header above it: "
            "row,col,value or row,col,real,imag"
        )
    if not readings:
        raise _shape_error(values, variable, name, layout)
    fitting = [reading for reading in readings if ports in (None, reading.ports)]
    usable = sorted((reading for reading in readings if reading.usable), key=_likeliest_first)
    if not usable or (fitting and not set(fitting) & set(usable) and nearest_unitary):
        return _least_bad(fitting or readings, name, nearest_unitary)
    best = next((reading for reading in usable if reading in fitting), usable[0])
    rivals = [other for other in usable if not other.same_as(best) and _rivals(other, best, other in fitting)]
    if rivals:
        raise AmbiguityError(name, [best, *rivals])
    if layout is None:
        _refuse_flattened(best, name)
    return best


def stated_reading(variable: Variable, name: str, layout: str | None) -> Interpretation:
    """For a matrix that need not be unitary, where only its shape or the user can say how to read it."""
    values = as_numbers(variable.values, name)
    for reading in _all_readings(values, variable, layout):
        if reading.plain if layout is None else reading.layout == layout:
            if reading.matrices.ndim == 3 and not 0 < len(reading.matrices) <= MAX_TARGETS:
                break
            return reading
    raise _shape_error(values, variable, name, layout)


def _all_readings(values: Complexes, variable: Variable, layout: str | None) -> Iterator[Interpretation]:
    in_parts = not variable.paired and not values.imag.any()
    if values.ndim != 2:
        return _of_array(values, in_parts, variable.stacks_last)
    found = _of_table(values, in_parts, asked=layout is not None)
    if variable.transposed:
        return (replace(reading, matrices=reading.matrices.swapaxes(-1, -2)) for reading in found)
    return found


def _readings(values: Complexes, variable: Variable, layout: str | None) -> list[Interpretation]:
    return [
        reading
        for reading in _all_readings(values, variable, layout)
        if layout in (None, reading.layout)
        and fits_a_mesh(reading.matrices.shape[-2:])
        and (reading.matrices.ndim == 2 or 0 < len(reading.matrices) <= MAX_TARGETS)
    ]


def _of_table(values: Complexes, in_parts: bool, asked: bool) -> Iterator[Interpretation]:
    rows, columns = values.shape
    yield Interpretation("columns", values, plain=True)
    if rows > columns > 1 and rows % columns == 0:
        yield Interpretation("stack", values.reshape(-1, columns, columns))
    if not in_parts:
        return
    if rows == 2 * columns:
        yield Interpretation("pairs", joined_parts(values[0::2], values[1::2]))
        yield Interpretation("blocks", joined_parts(values[:columns], values[columns:]))
    # Any two columns make one complex column of some length, so that reading has to be asked for.
    elif columns % 2 == 0 and (asked or (columns != rows and columns > 2)):
        half = columns // 2
        for layout, real, imag in (
            ("pairs", values[:, 0::2], values[:, 1::2]),
            ("blocks", values[:, :half], values[:, half:]),
        ):
            joined = joined_parts(real, imag)
            yield Interpretation(layout, joined)
            if rows > half > 1 and rows % half == 0 and rows != columns:
                yield Interpretation(layout, joined.reshape(-1, half, half))


def _of_array(values: Complexes, in_parts: bool, stacks_last: bool) -> Iterator[Interpretation]:
    if values.ndim == 3:
        square_pages = values.shape[0] == values.shape[1]
        yield Interpretation("stack", values, plain=not (stacks_last and square_pages))
        if stacks_last or square_pages:
            yield Interpretation("pages", np.moveaxis(values, 2, 0), plain=stacks_last and square_pages)
    if in_parts and values.ndim in (3, 4):
        if values.shape[-1] == 2:
            yield Interpretation("pairs", joined_parts(values[..., 0], values[..., 1]))
        if values.shape[-3] == 2:
            yield Interpretation("blocks", joined_parts(values[..., 0, :, :], values[..., 1, :, :]))


def _without_numbering(values: Complexes) -> Iterator[Complexes]:
    """Without a first row, a first column, or both, that only count 0, 1, 2 or 1, 2, 3."""
    if min(values.shape) < 2:
        return
    if counts_up(values[0]):
        yield values[1:]
    if counts_up(values[:, 0]):
        yield values[:, 1:]
    if counts_up(values[0, 1:]) and counts_up(values[1:, 0]) and len(values) > 3:
        yield values[1:, 1:]


def _lists_entries(values: Complexes) -> bool:
    """Whether the first two columns run through every pair of a row and a column."""
    if values.ndim != 2 or values.shape[1] not in (3, 4) or len(values) < 4:
        return False
    rows = np.unique(values[:, 0])
    columns = np.unique(values[:, 1])
    every_pair = len(np.unique(values[:, :2], axis=0)) == len(values) == len(rows) * len(columns)
    return every_pair and counts_up(rows) and counts_up(columns) and min(len(rows), len(columns)) > 1


def _likeliest_first(reading: Interpretation) -> tuple[bool, ...]:
    return *reading.rank, not reading.plain


def _rivals(other: Interpretation, best: Interpretation, other_fits: bool) -> bool:
    """Whether the file could as well mean `other`."""
    if {other.layout, best.layout} == {"stack", "pages"} and best.plain:
        return False
    # Real columns, such as those of a permutation, also pass for real parts above imaginary ones.
    if other.layout == "columns":
        return other_fits and best.layout != "stack" and other.rank[0] <= best.rank[0] and _is_real(best)
    if not other_fits:
        return other.rank < best.rank and (other.layout == "stack" or not _is_real(other))
    return other.rank == best.rank


def _is_real(reading: Interpretation) -> bool:
    """Up to a phase for each column."""
    return all(np.abs((near.nearest**2).sum(axis=0)).min() > 0.999 for near in reading.nearnesses)


def _least_bad(readings: list[Interpretation], name: str, nearest_unitary: bool) -> Interpretation:
    best, *others = sorted(readings, key=lambda reading: reading.misfit)
    rivals = [other for other in others if other.misfit < 3 * best.misfit and not other.same_as(best)]
    for reading in (best, *rivals):
        if reading.plain and reading.square and (reading is best or not nearest_unitary):
            return reading
    if rivals:
        raise AmbiguityError(name, [best, *rivals])
    return best


def _refuse_flattened(reading: Interpretation, name: str) -> None:
    """Any one column is a unit vector times a constant, so unitarity is no evidence for it."""
    if reading.matrices.shape[-1] == 1 and reading.rank[0]:
        raise InputError(
            f"{name}: ambiguous: this is one column of {reading.ports} numbers, whose norm is not 1. "
            f"For a matrix, write each row on a line of its own; for one column of it, give {name}#columns"
        )


def _shape_error(values: Complexes, variable: Variable, name: str, layout: str | None) -> InputError:
    found = "×".join(map(str, values.shape)) + (f", on {variable.origin}" if variable.origin else "")
    if layout is not None:
        return InputError(f"{name}: the numbers ({found}) cannot be read as {LAYOUTS[layout]}")
    if values.ndim == 3 and len(values) > MAX_TARGETS:
        return InputError(f"{name}: too many targets: the limit is {MAX_TARGETS:,}")
    return shape_error(values.shape, name, f" ({variable.origin})" if variable.origin else "")
