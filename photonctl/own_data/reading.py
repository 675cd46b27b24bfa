"""A lab's tables of reads, from any files that hold a table."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from photonctl.core.chip.description import Chip
from photonctl.core.chip.routes import Routes
from photonctl.core.errors import InputError
from photonctl.core.spelling import shown
from photonctl.formats.headed_table import HeadedTable
from photonctl.formats.header import Vocabulary
from photonctl.formats.tables import Limits, open_table
from photonctl.formats.times import Times
from photonctl.own_data.arrays import log_columns
from photonctl.own_data.columns import LogLayout, first_number, log_layout, read_channels
from photonctl.own_data.headings import HeadingReader
from photonctl.own_data.logged_reads import LoggedReads, joined
from photonctl.own_data.long_form import gathered_reads
from photonctl.own_data.ports import named_ports
from photonctl.own_data.quantities import read_drives, read_light
from photonctl.own_data.timing import on_one_clock, read_times, spread

LOG_LIMITS = Limits(file_bytes=512 * 2**20, numbers=2**25)
"""30,000 rows of 600 heaters take 450 MiB at the 25 characters a number that `numpy.savetxt` writes."""


class _File(NamedTuple):
    reads: LoggedReads
    """Its inputs are still numbered as the file has them, from 0 to N."""
    layout: LogLayout
    dated: bool


def read_log(chip: Chip, *paths: Path, columns: Mapping[str, str] | None = None) -> LoggedReads:
    """`columns` gives our heading for each of the lab's. Raises `InputError`, with the place."""
    if not paths:
        raise InputError("give at least one table")
    reader = HeadingReader(chip, columns or {})
    files = [_read_file(reader, path) for path in paths]
    reader.require_renames_used()
    _require_alike(files)
    reads = joined([_with_inputs_from_zero(chip, file, files) for file in files])
    times = [Times(file.reads.times_s, file.dated) for file in files if file.reads.times_s is not None]
    if len(times) < len(files):
        notes = ("the times were not used, since some of the files have none",) * bool(times)
        return replace(reads, notes=reads.notes + notes)
    times_s = on_one_clock(times)
    order = np.argsort(times_s, kind="stable")
    return replace(reads.rows(order), times_s=spread(times_s[order]))


def _read_file(reader: HeadingReader, path: Path) -> _File:
    chip = reader.chip
    vocabulary = Vocabulary(reader.knows, enough=1 + len(chip.heater_names) + chip.ports)
    table = open_table(path, LOG_LIMITS).table(
        vocabulary, partial(log_columns, reader, vocabulary, str(path))
    )
    layout = log_layout(chip, table, reader.columns(table.headings))
    if not table.row_count:
        raise table.header_error("there are no rows below this header")
    if table.row_count * (len(chip.heater_names) + len(layout.light)) > LOG_LIMITS.numbers:
        raise InputError(f"{table.name}: too large: the limit is {LOG_LIMITS.numbers:,} numbers")

    notes = [*table.notes, *layout.notes]
    if layout.input:
        lit = named_ports(table, layout.input, chip.ports)
    else:
        channel = Routes.of(chip, chip.rewired).inputs[chip.lit_inputs[0]]
        lit = np.tile(np.arange(chip.ports + 1) == channel, (table.row_count, 1))
    drives = read_drives(chip, table, layout.heaters, np.asarray(~lit.any(axis=1)), notes)
    light = read_light(table, layout.light)
    times = read_times(table, layout.times, notes)
    origin = np.column_stack([np.zeros(table.row_count, dtype=np.int64), np.arange(table.row_count)])
    times_s = None if times is None else times.seconds
    reads = LoggedReads((table.places,), origin, drives, lit, light, times_s, tuple(notes))
    if layout.output:
        reads, layout = _gathered(chip, table, reads, layout)
    outputs = np.zeros((len(reads), chip.ports), dtype=light.dtype)
    outputs[:, read_channels(chip)] = reads.outputs
    return _File(replace(reads, outputs=outputs), layout, times is not None and times.dated)


def _gathered(
    chip: Chip, table: HeadedTable, rows: LoggedReads, layout: LogLayout
) -> tuple[LoggedReads, LogLayout]:
    assert layout.output is not None
    numbers = named_ports(table, layout.output, chip.ports).argmax(axis=1)
    first = first_number(set(numbers.tolist()), chip.ports)
    if numbers.max() - first == chip.ports:
        problem = f"there is no output {chip.ports}: other rows count the ports from 0"
        raise table.error(int(numbers.argmax()), problem)
    return gathered_reads(rows, numbers - first, read_channels(chip)), layout._replace(first_output=first)


def _with_inputs_from_zero(chip: Chip, file: _File, files: Sequence[_File]) -> LoggedReads:
    """A file may hold a single input, so those that number their outputs alike are judged together."""
    reads = file.reads
    first_output = file.layout.first_output
    alike = [one for one in files if one.layout.first_output == first_output and one.layout.input]
    numbers = {int(number) for one in alike for number in np.flatnonzero(one.reads.lit.any(axis=0))}
    connected = {Routes.of(chip, chip.rewired).inputs[port] for port in chip.lit_inputs}
    as_outputs = first_output and numbers == {channel + 1 for channel in connected}
    first = int(bool(file.layout.input and (as_outputs or first_number(numbers, chip.ports))))
    if not first and reads.lit[:, chip.ports].any():
        raise reads.error(
            int(np.argmax(reads.lit[:, chip.ports])),
            f"there is no input {chip.ports}: the ports count from 0 in other rows. "
            "If 0 is the dark, write none",
        )
    sides = " and ".join(side for side, start in (("inputs", first), ("outputs", first_output)) if start)
    notes = (f"the table counts its {sides} from 1; its port 1 is port 0 everywhere else",) * bool(sides)
    return replace(reads, lit=reads.lit[:, first : first + chip.ports], notes=reads.notes + notes)


def _require_alike(files: Sequence[_File]) -> None:
    """An output has one gain in the fit, so all the files must give it on one scale."""

    def scales(file: _File) -> set[tuple[str, str]]:
        return {(column.role.kind, column.unit.base if column.unit else "") for column in file.layout.light}

    for file in files[1:]:
        if scales(file) != scales(files[0]):
            one, other = (shown(each.layout.light[0].heading) for each in (files[0], file))
            raise InputError(
                f"{files[0].reads.name} and {file.reads.name} give their outputs in different ways, as "
                f"{one} and {other}. Give the same kind of unit in both"
            )
