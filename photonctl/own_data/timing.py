"""When a log's reads were taken, and from that, when its drives changed."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from photonctl.calibration.model.history import History
from photonctl.core.arrays import Reals
from photonctl.formats.headed_table import HeadedTable
from photonctl.formats.numbers import is_number
from photonctl.formats.times import Times, times_of_numbers, times_of_texts
from photonctl.own_data.headings import LogColumn
from photonctl.own_data.logged_reads import LoggedReads

_PACE_S = (1e-3, 600.0)
"""The time for a row. Outside this range the column is in another unit, or holds no clock."""
_BETWEEN_FILES_S = 3600.0
"""Between files that each count from their own start: long enough for all heat to have arrived."""
_WAIT_PART = 0.99
"""Of the time between two reads. With all of it, the earlier read would count as one of the new drives."""
_PAUSE = 5.0
"""A gap of this many usual ones is a pause, and no wait for the heaters."""


def read_times(table: HeadedTable, columns: Sequence[LogColumn], notes: list[str]) -> Times | None:
    """A fit can do without them, so times that cannot be used only get a note."""
    clocks = [column for column in columns if column.role.kind == "time"]
    dates = [column for column in columns if column.role.kind == "date"]
    problems = []
    for column in clocks or dates:
        try:
            return _checked(table, _parsed(table, column, dates if clocks else []))
        except ValueError as problem:
            problems.append(f"the times in {table.named(column.position)} were not used: {problem}")
    notes += problems[:1]
    return None


def _parsed(table: HeadedTable, column: LogColumn, dates: Sequence[LogColumn]) -> Times:
    cells = table.texts(column.position)
    if is_number(cells[0]):
        if column.unit_text and not (column.unit and column.unit.base == "s"):
            raise ValueError("give them in s, ms, min, h or days")
        return times_of_numbers(np.array(list(map(table.cells.style.number, cells))), column.unit)
    times = times_of_texts(cells)
    if times.dated or not dates:
        return times
    # A workbook gives a date with the time of its midnight.
    days = [day.removesuffix("T00:00:00") for day in table.texts(dates[0].position)]
    return times_of_texts([f"{day} {cell}" for day, cell in zip(days, cells, strict=True)])


def _checked(table: HeadedTable, times: Times) -> Times:
    steps_s = np.diff(np.sort(times.seconds) if times.dated else times.seconds)
    if (steps_s < 0).any():
        place = table.places.of(int(np.argmax(steps_s < 0)) + 1)
        raise ValueError(f"they go back at {place}. Sort the rows by them, or give each session its own file")
    shortest_s, longest_s = _PACE_S
    rising_s = steps_s[steps_s > 0]
    if not len(rising_s):
        raise ValueError("they never change")
    if not shortest_s <= np.median(rising_s) <= longest_s:
        raise ValueError(
            f"they rise by {np.median(rising_s):.2g} s at a time; name their unit, as in time (ms)"
        )
    return times


def on_one_clock(files: Sequence[Times]) -> Reals:
    """The times of all the rows, from 0. Files with no dates are taken to follow one another."""
    parts = [times.seconds for times in files]
    in_order = sorted(parts, key=np.min)
    overlap = any(later.min() < earlier.max() for earlier, later in pairwise(in_order))
    if overlap or not all(times.dated for times in files):
        for number in range(1, len(parts)):
            if not 0 <= parts[number].min() - parts[number - 1].max() <= _BETWEEN_FILES_S:
                start_s = parts[number - 1].max() + _BETWEEN_FILES_S
                parts[number] = parts[number] - parts[number].min() + start_s
    seconds = np.concatenate(parts)
    return np.asarray(seconds - seconds.min())


def spread(times_s: Reals) -> Reals:
    """Rows in rising order that share a coarse time get even parts of the clock's step."""
    stamps_s, firsts, counts = np.unique(times_s, return_index=True, return_counts=True)
    step_s = np.diff(stamps_s).min(initial=_PACE_S[1])
    within = np.arange(len(times_s)) - np.repeat(firsts, counts)
    return np.asarray(times_s + step_s * within / np.repeat(counts, counts))


def history_of(reads: LoggedReads) -> History:
    """A log has only the times of its reads. Drives are taken to be set right after the read before."""
    known = reads.rows(np.asarray(np.isfinite(reads.drives).all(axis=1)))
    assert known.times_s is not None
    changes = np.flatnonzero(np.diff(known.visit_of, prepend=-1))
    waits_s = np.diff(known.times_s, prepend=-np.inf)[changes]
    usual_s = np.median(waits_s[1:])
    waits_s[waits_s > _PAUSE * usual_s] = usual_s
    return History(known.times_s[changes] - _WAIT_PART * waits_s, known.drives[changes])
