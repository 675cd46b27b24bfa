"""Files for other programs."""

import csv
import io
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from photonctl.core.arrays import Complexes, Indices, Reals
from photonctl.core.chip.description import Chip
from photonctl.core.chip.routes import Routes
from photonctl.core.errors import InputError
from photonctl.formats.table_file import as_text
from photonctl.runs.run import Run


def write_whole(path: Path, content: bytes) -> None:
    """Replace the file in one step, so that a failure leaves what was there."""
    partial = path.parent / f".{path.name}.{os.getpid()}.partial"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            partial.write_bytes(content)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def write_drives_csv(path: Path, chip: Chip, runs: list[Run], pins: Sequence[str] = ()) -> None:
    """One row for each heater of each target. `pins` are the heaters' DAC channels, if there is a rack."""
    limits = chip.limits()
    unit = chip.drive_unit.lower()
    rows: list[list[object]] = [["index", "target", "heater", f"drive_{unit}", "power_mw"]]
    if pins:
        rows[0].append("channel")
    names = [as_text(name) for name in chip.heater_names]
    order = _heater_of_channel(chip)
    for index, run in enumerate(runs):
        assert run.drives is not None
        label = as_text(run.target_label or "")
        columns = [names, _cells(run.drives[order], 9), _cells(limits.power_mw(run.drives)[order], 6)]
        rows += ([index, label, *cells] for cells in zip(*columns, *([pins] if pins else []), strict=True))
    _write_csv(path, rows)


def write_settings_csv(path: Path, chip: Chip, runs: list[Run], pins: Sequence[str] = ()) -> None:
    """One row for each target, and a column for each heater. `pins` go into the headings."""
    names: Sequence[str] = chip.heater_names
    if pins:
        names = [f"{name} @ {pin}" for name, pin in zip(names, pins, strict=True)]
    headings = [as_text(f"{name} ({chip.drive_unit})") for name in names]
    rows: list[list[object]] = [["index", "target", "predicted_error", "power_mw", *headings]]
    order = _heater_of_channel(chip)
    for index, run in enumerate(runs):
        assert run.drives is not None
        label = as_text(run.target_label or "")
        rows.append([index, label, f"{run.error:.4g}", f"{run.power_mw:.6g}", *_cells(run.drives[order], 9)])
    _write_csv(path, rows)


def write_matrix_npy(path: Path, matrix: Complexes) -> None:
    buffer = io.BytesIO()
    np.save(buffer, matrix, allow_pickle=False)
    write_whole(path, buffer.getvalue())


def _heater_of_channel(chip: Chip) -> Indices:
    """On a `rewired` chip, a heater's name in a table stands for the channel with that label."""
    return np.argsort(Routes.of(chip, chip.rewired).heaters)


def _cells(values: Reals, digits: int) -> list[str]:
    return [f"{value:.{digits}g}" for value in values.tolist()]


def _write_csv(path: Path, rows: list[list[object]]) -> None:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    write_whole(path, text.getvalue().encode())
