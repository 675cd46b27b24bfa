"""Files for other programs."""

import csv
import io
import os
from pathlib import Path

import numpy as np

from photonctl.core.arrays import Complexes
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


def write_drives_csv(path: Path, chip: Chip, runs: list[Run]) -> None:
    """One row for each heater of each target. On a `rewired` chip a row is the channel with that label."""
    text = io.StringIO()
    limits = chip.limits()
    heater_of_channel = np.argsort(Routes.of(chip, chip.rewired).heaters)
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["index", "target", "heater", f"drive_{chip.drive_unit.lower()}", "power_mw"])
    for index, run in enumerate(runs):
        assert run.drives is not None
        label = as_text(run.target_label or "")
        powers_mw = limits.power_mw(run.drives)
        for name, heater in zip(chip.heater_names, heater_of_channel, strict=True):
            writer.writerow(
                [index, label, as_text(name), f"{run.drives[heater]:.9g}", f"{powers_mw[heater]:.6g}"]
            )
    write_whole(path, text.getvalue().encode())


def write_matrix_npy(path: Path, matrix: Complexes) -> None:
    buffer = io.BytesIO()
    np.save(buffer, matrix, allow_pickle=False)
    write_whole(path, buffer.getvalue())
