"""Every reading of a run, with its time and the drives, input and drop ports that it was taken at."""

import math
import time
from collections import deque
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
    time_s: float = math.nan
    """On the bench's clock. Stores before format 3 kept none."""
    settings: tuple[tuple[float, Reals], ...] = ()
    """The time and the drives of each setting since the reading before."""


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
        self._read_s: list[float] = []
        self._settings: list[tuple[float, int, int]] = []
        """For each: its time, and the changes and the readings before it."""

    def note_drives(self, heaters: Indices, drives: Reals) -> None:
        self._heaters.append(heaters)
        self._drives.append(drives)
        self._changes += len(heaters)

    def note_setting(self, time_s: float) -> None:
        """The drives that have been noted went onto the heaters."""
        self._settings.append((time_s, self._changes, len(self._read_s)))

    def note_reading(
        self, on_diagonal: bool, values: Complexes, field: Complexes, dropped: Flags, time_s: float
    ) -> None:
        self._read_s.append(time_s)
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
                    "read_s": np.array(self._read_s),
                    "settings": np.array(self._settings, dtype=np.float64).reshape(-1, 3),
                }
                self._sink(chunk)
            self._start_chunk()
        self._flushed_s = time.monotonic()


def readings(chunks: Iterable[Chunk], heaters: int) -> Iterator[Reading]:
    """The readings that a `Journal` wrote, in order."""
    drives = np.full(heaters, np.nan)
    since: list[tuple[float, Reals]] = []
    for chunk in chunks:
        drives_after = _DrivesInChunk(chunk, drives)
        settings = deque(chunk["settings"].tolist() if "settings" in chunk else ())
        read_s = chunk["read_s"] if "read_s" in chunk else np.full(len(chunk["rows"]), np.nan)
        for number, (on_diagonal, changes, optics) in enumerate(chunk["rows"]):
            while settings and settings[0][2] <= number:
                set_s, set_changes, _ = settings.popleft()
                since.append((set_s, drives_after(int(set_changes))))
            yield Reading(
                bool(on_diagonal),
                chunk["values"][number],
                drives_after(changes),
                chunk["fields"][optics],
                chunk["dropped"][optics],
                float(read_s[number]),
                tuple(since),
            )
            since = []
        since = [(set_s, drives_after(int(set_changes))) for set_s, set_changes, _ in settings]
        drives = drives_after(len(chunk["changed_heaters"]))


class _DrivesInChunk:
    def __init__(self, chunk: Chunk, drives: Reals) -> None:
        self._heaters = chunk["changed_heaters"]
        self._values = chunk["changed_drives"]
        self._drives = drives
        self._applied = 0

    def __call__(self, changes: int) -> Reals:
        """After that many of the chunk's changes, which must not be fewer than the last time."""
        if changes > self._applied:
            new = slice(self._applied, changes)
            self._drives = self._drives.copy()
            self._drives[self._heaters[new]] = self._values[new]
            self._applied = changes
        return self._drives
