"""Every reading of a run, with the drives, input and drop ports that it was taken at."""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from photonctl.core.arrays import Complexes, Flags, Indices, Reals

Chunk: TypeAlias = Mapping[str, NDArray[Any]]
_FLUSH_INTERVAL_S = 2.0


class Reading(NamedTuple):
    on_diagonal: bool
    values: Complexes
    """Fields or powers at the outputs, or powers on the diagonal. NaN for outputs that were not read."""
    drives: Reals
    """NaN where the run did not know them."""
    field: Complexes
    dropped: Flags


class Journal:
    """Hands its readings to `sink` in chunks. Drives are kept as changes, since most stay as they are."""

    def __init__(self, sink: Callable[[Chunk], None] | None = None) -> None:
        self._sink = sink
        self._flushed_s = time.monotonic()
        self._start_chunk()

    def _start_chunk(self) -> None:
        self._heaters: list[Indices] = [np.zeros(0, dtype=np.int64)]
        self._drives: list[Reals] = [np.zeros(0)]
        self._changes = 0
        self._fields: list[Complexes] = []
        self._dropped: list[Flags] = []
        self._values: list[Complexes] = []
        self._rows: list[int] = []
        """For each reading: whether it is on the diagonal, the changes before it, and its optics."""

    def note_drives(self, heaters: Indices, drives: Reals) -> None:
        self._heaters.append(heaters)
        self._drives.append(drives)
        self._changes += len(heaters)

    def note_reading(self, on_diagonal: bool, values: Complexes, field: Complexes, dropped: Flags) -> None:
        self._rows += (on_diagonal, self._changes, self._optics(field, dropped))
        self._note_values(values)

    def _optics(self, field: Complexes, dropped: Flags) -> int:
        if not self._fields or field is not self._fields[-1] or dropped is not self._dropped[-1]:
            self._fields.append(field)
            self._dropped.append(dropped)
        return len(self._fields) - 1

    def _note_values(self, values: Complexes) -> None:
        self._values.append(values)
        if time.monotonic() - self._flushed_s > _FLUSH_INTERVAL_S:
            self.flush()

    def flush(self) -> None:
        if self._rows:
            if self._sink is not None:
                chunk = {
                    "rows": np.array(self._rows, dtype=np.int64).reshape(-1, 3),
                    "values": np.concatenate(self._values).reshape(-1, len(self._fields[0])),
                    "fields": np.array(self._fields),
                    "dropped": np.array(self._dropped),
                    "changed_heaters": np.concatenate(self._heaters).astype(np.int32),
                    "changed_drives": np.concatenate(self._drives),
                }
                self._sink(chunk)
            self._start_chunk()
        self._flushed_s = time.monotonic()


def readings(chunks: Iterable[Chunk], heaters: int) -> Iterator[Reading]:
    """The readings that a `Journal` wrote, in order."""
    drives = np.full(heaters, np.nan)
    for chunk in chunks:
        applied = 0
        for (on_diagonal, changes, optics), values in zip(chunk["rows"], chunk["values"], strict=True):
            if changes > applied:
                drives = drives.copy()
                drives[chunk["changed_heaters"][applied:changes]] = chunk["changed_drives"][applied:changes]
                applied = changes
            yield Reading(
                bool(on_diagonal), values, drives, chunk["fields"][optics], chunk["dropped"][optics]
            )
