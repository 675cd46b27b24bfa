"""The table of reads that a lab is asked to take."""

import csv
import io
import math
from pathlib import Path

import numpy as np

from photonctl.calibration.characterize import settings
from photonctl.core.chip.description import Chip
from photonctl.core.chip.routes import Routes
from photonctl.core.errors import InputError
from photonctl.formats.table_file import as_text
from photonctl.own_data.columns import read_channels
from photonctl.own_data.headings import require_own_names
from photonctl.runs.export import write_whole

FEWEST_SETTINGS = 12
"""Three are held out, and the rest must show each heater's offset, slope and curvature."""
_FEWEST_PART = 1 / 6
"""Of a plan's reads. That is two for each heater, which give hardly more numbers than there are unknowns."""
_FEWEST_JUDGING_READS = 12
"""Of those that are held out, and of those that are taken twice."""


def planned_reads(chip: Chip) -> int:
    return len(_rows(chip, _bench_reads(chip)))


def fewest_reads(chip: Chip) -> int:
    """Different reads, without those that are taken twice."""
    return round(_FEWEST_PART * _bench_reads(chip)) + held_out_reads(chip)


def held_out_reads(chip: Chip) -> int:
    return max(settings.held_out(chip) * len(chip.lit_inputs), _FEWEST_JUDGING_READS)


def write_plan(chip: Chip, path: Path, max_reads: int | None = None) -> int:
    """A row for each read, within the limits, with the outputs blank. Gives the number of rows."""
    settings.require_surveyable(chip)
    require_own_names(chip)
    inputs = len(chip.lit_inputs)
    fewest = (max(math.ceil(fewest_reads(chip) / inputs), FEWEST_SETTINGS) + _settings_twice(chip)) * inputs
    if max_reads is not None and (type(max_reads) is not int or max_reads < fewest):
        raise InputError(
            f"a plan for this chip has a whole number of reads, {fewest} or more, not {max_reads!r}"
        )
    rows = _rows(chip, max_reads or _bench_reads(chip))
    # The lab's script knows only its channels, so a rewired heater's drive goes under its channel's label.
    routes = Routes.of(chip, chip.rewired)
    drives = settings.plan_drives(chip, 1 + rows[-1][0], leaning=settings.LEANING_OF_ONE_ROUND)
    drives = drives[:, np.argsort(routes.heaters)]
    unit, per_drive = ("V", 1.0) if chip.drive_unit == "V" else ("mA", 1e3)

    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    heaters = [as_text(f"{name} ({unit})") for name in chip.heater_names]
    writer.writerow(["setting", "input", *heaters, *(f"out{port}" for port in read_channels(chip))])
    cells = [[f"{drive:.6g}" for drive in setting * per_drive] for setting in drives]
    blanks = [""] * len(chip.seen_outputs)
    writer.writerows([setting, routes.inputs[port], *cells[setting], *blanks] for setting, port in rows)
    content = text.getvalue().encode()
    if path.exists() and not _holds(path, content):
        raise InputError(f"{path} is there already, and may hold readings; delete it, or give another name")
    write_whole(path, content)
    return len(rows)


def _bench_reads(chip: Chip) -> int:
    """The most that a power bench would take, since a plan cannot ask for another round."""
    last_round = settings.round_ends(chip, has_fields=False)[-1]
    return last_round * len(chip.lit_inputs) + settings.checking_reads(chip)


def _settings_twice(chip: Chip) -> int:
    return math.ceil(_FEWEST_JUDGING_READS / len(chip.lit_inputs))


def _rows(chip: Chip, most_reads: int) -> list[tuple[int, int]]:
    """The setting and the input of each. The first settings are read twice, to show the noise."""
    twice = _settings_twice(chip)
    count = most_reads // len(chip.lit_inputs) - twice
    takes = sorted([*range(count), *range(twice)])
    return [(setting, port) for setting in takes for port in chip.lit_inputs]


def _holds(path: Path, content: bytes) -> bool:
    try:
        return path.is_file() and path.stat().st_size == len(content) and path.read_bytes() == content
    except OSError:
        return False
