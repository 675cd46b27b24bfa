"""A lab's table of reads, from any file that holds a table."""

import re
from pathlib import Path

from photonctl.core.chip.description import Chip
from photonctl.core.errors import InputError
from photonctl.core.spelling import shown
from photonctl.formats.arrays.named_array import NamedArray
from photonctl.formats.header import Vocabulary
from photonctl.formats.tables import Limits, open_table
from photonctl.own_data.columns import HeadingReader, LogLayout
from photonctl.own_data.logged_reads import LoggedReads

LOG_LIMITS = Limits(file_bytes=512 * 2**20, numbers=2**25)
"""30,000 rows of 600 heaters take 450 MiB at the 25 characters a number that `numpy.savetxt` writes."""
_WHOLE_ARRAY = re.compile(r"(drives|outputs)((?:[ _(\[].*)?)", re.IGNORECASE)


def read_log(chip: Chip, path: Path) -> LoggedReads:
    """Raises `InputError`, with the line where there is one."""
    reader = HeadingReader(chip)
    vocabulary = Vocabulary(
        lambda text: bool(reader.columns([text])), 1 + len(chip.heater_names) + chip.ports
    )
    table = open_table(path, LOG_LIMITS).table(vocabulary, lambda arrays: (_columns(chip, path, arrays), []))
    place = table.name if table.header_line is None else f"{table.name}:{table.header_line}"
    layout = LogLayout.of(chip, table.headings, place)
    if not table.row_count:
        raise table.header_error("there are no rows below this header")
    if table.row_count * len(layout.columns) > LOG_LIMITS.numbers:
        raise InputError(f"{table.name}: too large: the limit is {LOG_LIMITS.numbers:,} numbers")
    numbers = table.numbers([column.position for column in layout.columns])
    return layout.reads(table.name, numbers, table.places.lines)


def _columns(chip: Chip, path: Path, arrays: list[NamedArray]) -> list[NamedArray]:
    """Each array is a column, but for `drives` and `outputs`, which hold one for each heater or output."""
    columns = []
    names = {"drives": chip.heater_names, "outputs": [f"out{port}" for port in range(chip.ports)]}
    for array in arrays:
        if whole := _WHOLE_ARRAY.fullmatch(array.name):
            parts = names[whole[1].lower()]
            if array.values.shape[1:] != (len(parts),):
                problem = f"has the shape {array.values.shape}, but this chip needs (reads, {len(parts)})"
                raise InputError(f"{path}: {shown(array.name)} {problem}")
            unit = f" ({whole[2].strip(' _()[]')})" if whole[2] else ""
            columns += [NamedArray(a + unit, b) for a, b in zip(parts, array.values.T, strict=True)]
        else:
            columns.append(array._replace(name="input") if array.name == "inputs" else array)
    return columns
