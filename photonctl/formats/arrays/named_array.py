"""An array as a file holds it, and the count that keeps a file from declaring too many numbers."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from photonctl.core.errors import InputError

MAX_DEPTH = 4
"""Of groups, structs and cells inside one another."""
_MAX_ARRAYS = 20_000
_MAX_AXES = 8


class NamedArray(NamedTuple):
    name: str
    """With the groups or structs that hold it, as in `run.drives`."""
    values: NDArray[Any]
    """Numbers, or else strings."""
    unit: str = ""
    """If the file gives it apart from the name."""

    @property
    def holds_text(self) -> bool:
        return self.values.dtype.kind == "U"


class Allowance:
    """Counts what a file's headers declare, so that too much is refused before it is allocated."""

    def __init__(self, name: str, most_entries: int, takes_text: bool = False) -> None:
        self.name = name
        self.most_entries = most_entries
        self.takes_text = takes_text
        """Whether strings, dates and records are read too. A matrix has no use for them."""
        self._entries = 0
        self._arrays = 0

    def admits(self, shape: tuple[int, ...], dtype: np.dtype[Any]) -> bool:
        """Whether an array of this type is read at all. If it is, it is counted."""
        if dtype.kind in "biufc":
            self.take(shape)
            return True
        if not self.takes_text or dtype.hasobject or not (dtype.kind in "SUM" or dtype.names):
            self.take(())
            return False
        # Eight bytes count as one number.
        self.take((*shape, math.ceil(dtype.itemsize / 8)))
        return dtype.itemsize > 0

    def take(self, shape: tuple[int, ...]) -> None:
        if len(shape) > _MAX_AXES or min(shape, default=0) < 0:
            raise InputError(f"{self.name}: the file is damaged: it declares an impossible shape")
        self._entries += math.prod(max(length, 1) for length in shape)
        self._arrays += 1
        if self._entries > self.most_entries:
            raise InputError(
                f"{self.name}: too large: an array of {'×'.join(map(str, shape))[:60]} takes the file past "
                f"the limit of {self.most_entries:,} numbers; save only what is needed"
            )
        if self._arrays > _MAX_ARRAYS:
            raise InputError(f"{self.name}: too many arrays: the limit is {_MAX_ARRAYS:,}")


def plain_arrays(name: str, values: NDArray[Any], unit: str = "") -> Iterator[NamedArray]:
    """Records give an array for each field. Bytes and dates become strings."""
    if values.dtype.names:
        for field in values.dtype.names:
            yield from plain_arrays(inside(name, field), values[field])
    elif values.dtype.kind == "S":
        yield NamedArray(name, np.strings.decode(values, "utf-8", "replace"), unit)
    elif values.dtype.kind == "M":
        yield NamedArray(name, np.asarray(np.datetime_as_string(values)), unit)
    elif values.dtype.kind in "biufcU":
        yield NamedArray(name, values, unit)


def inside(holder: str, member: str) -> str:
    return f"{holder}.{member}" if holder else member
