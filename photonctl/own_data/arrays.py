"""The arrays `drives` and `outputs` of a binary or JSON log, cut into a table's columns."""

from collections.abc import Sequence

import numpy as np

from photonctl.core.chip.routes import Routes
from photonctl.core.errors import InputError
from photonctl.core.spelling import shown
from photonctl.formats.array_table import heading_of
from photonctl.formats.arrays.named_array import NamedArray
from photonctl.formats.header import Vocabulary
from photonctl.formats.units import with_unit
from photonctl.own_data.columns import read_channels
from photonctl.own_data.headings import HeadingReader, Kind, LogColumn

_LIST_NAMES = {"heater": ("heater_names", "heaters", "drive_names"), "power": ("output_names",)}


def log_columns(
    reader: HeadingReader, vocabulary: Vocabulary, name: str, arrays: list[NamedArray]
) -> tuple[list[NamedArray], list[str]]:
    """The columns, and what was assumed. Raises `InputError`."""
    found = [(array, reader.column(0, heading_of(array, vocabulary))) for array in arrays]
    columns = [
        array for array, column in found if not column or column.role.kind not in ("drives", "outputs")
    ]
    drives = [pair for pair in found if pair[1] and pair[1].role.kind == "drives"]
    outputs = [pair for pair in found if pair[1] and pair[1].role.kind == "outputs"]
    if several := next((group for group in (drives, outputs) if len(group) > 1), None):
        first, second = (array.name for array, _ in several[:2])
        raise InputError(
            f"{name}: ambiguous: {shown(first)} and {shown(second)} could each be meant. "
            f"Name a group, as in {name}#GROUP, or leave one out with --column {second}="
        )
    if len(arrays) == 1 and not arrays[0].name and not reader.has_renames:
        raise InputError(
            f"{name}: one array names no columns; use numpy.savez with input, drives and outputs"
        )
    for array, column in drives:
        names = _listed(reader, arrays, "heater") or reader.chip.heater_names
        columns += _cut(name, array, column, [names])
    choices = _output_names(reader, arrays)
    for array, column in outputs:
        if array.values.ndim == 3:
            return _of_matrices(reader, vocabulary, name, columns, array, column, choices)
        columns += _cut(name, array, column, choices)
    return columns, []


def _listed(reader: HeadingReader, arrays: Sequence[NamedArray], kind: Kind) -> list[str] | None:
    """The file's own order of the heaters or outputs: a list that names them, or whose name says so."""
    for array in arrays:
        if array.holds_text and array.values.ndim == 1:
            names: list[str] = array.values.tolist()
            # A column with a row for each read names its ports over and over.
            if len(set(names)) == len(names) and (
                array.name.rpartition(".")[2].lower() in _LIST_NAMES[kind]
                or any((column := reader.column(0, one)) and column.role.kind == kind for one in names)
            ):
                return names
    return None


def _output_names(reader: HeadingReader, arrays: Sequence[NamedArray]) -> list[list[str]]:
    """As the file lists them; or else for all the outputs, and for those that are read."""
    if listed := _listed(reader, arrays, "power"):
        return [listed]
    chip = reader.chip
    return [[f"out{port}" for port in ports] for ports in (range(chip.ports), read_channels(chip))]


def _cut(
    name: str, array: NamedArray, column: LogColumn | None, choices: Sequence[Sequence[str]]
) -> list[NamedArray]:
    """By the list of names that fits. The reads may lie along either axis."""
    values = array.values[:, None] if array.values.ndim == 1 else array.values
    for by_column in (values.T, values) if values.ndim == 2 else ():
        for names in choices:
            if len(names) == len(by_column):
                headings = [with_unit(one.strip(), column.unit_text if column else "") for one in names]
                return list(map(NamedArray, headings, by_column))
    problem = f"has the shape {array.values.shape}, but this chip needs (reads, {len(choices[-1])})"
    raise InputError(f"{name}: {shown(array.name)} {problem}")


def _of_matrices(
    reader: HeadingReader,
    vocabulary: Vocabulary,
    name: str,
    by_setting: list[NamedArray],
    outputs: NamedArray,
    column: LogColumn | None,
    choices: Sequence[Sequence[str]],
) -> tuple[list[NamedArray], list[str]]:
    """A matrix for each setting becomes a row for each of its inputs."""
    chip = reader.chip
    channels = sorted(Routes.of(chip, chip.rewired).inputs[port] for port in chip.lit_inputs)
    heights = (chip.ports, len(chip.seen_outputs))
    values = outputs.values
    # MATLAB stacks matrices along the last axis.
    for axes in ((0, 1, 2), (2, 0, 1), (0, 2, 1)):
        settings, height, width = (values.shape[axis] for axis in axes)
        if height in heights and width == len(channels):
            break
    else:
        needed = f"(settings, {heights[1]}, {len(channels)}), by setting, output and input"
        raise InputError(
            f"{name}: {shown(outputs.name)} has the shape {values.shape}, but this chip needs {needed}"
        )
    by_read = values.transpose(axes).swapaxes(1, 2).reshape(-1, height)
    for array in by_setting:
        given = reader.column(0, heading_of(array, vocabulary))
        if given and given.role.kind == "input" and array.values.shape == (width,):
            channels = array.values.tolist()
    columns = [
        one._replace(values=np.repeat(one.values, width))
        for one in by_setting
        if one.values.shape == (settings,)
    ]
    columns.append(NamedArray("input", np.tile(channels, settings)))
    columns += _cut(name, outputs._replace(values=by_read), column, choices)
    note = (
        f"each matrix of {shown(outputs.name)} was taken to have a row for each output and a column for "
        "each input; if it is the other way round, swap those two axes"
    )
    return columns, [note] if height == width else []
