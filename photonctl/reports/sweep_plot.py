"""The picture and the table of a sweep."""

import csv
import io

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from photonctl.calibration.measuring.powers import as_powers
from photonctl.core.chip.description import Chip
from photonctl.formats.table_file import as_text
from photonctl.runs.run import Run

PICTURE_FORMATS = ("png", "svg", "pdf")
_MOST_NAMED = 10
"""Outputs with a colour and a name of their own: those whose light changes most. The rest are grey."""


def sweep_table(chip: Chip, run: Run) -> bytes:
    """CSV, with a row for each read: the drive, any phase that was asked for, and each output's power."""
    assert run.sweep_drives is not None
    assert run.sweep_readings is not None
    columns = {as_text(f"{run.options['heater']} ({chip.drive_unit})"): run.sweep_drives}
    if "phases_rad" in run.options:
        columns["phase (rad)"] = run.options["phases_rad"]
    outputs = chip.seen_outputs
    columns |= {f"out{output}": as_powers(run.sweep_readings[:, output]) for output in outputs}
    if np.iscomplexobj(run.sweep_readings):
        columns |= {f"angle{output} (rad)": np.angle(run.sweep_readings[:, output]) for output in outputs}
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["input", *columns])
    for row in zip(*columns.values(), strict=True):
        writer.writerow([run.options["input"], *(f"{value:.9g}" for value in row)])
    return text.getvalue().encode()


def sweep_picture(chip: Chip, run: Run, picture_format: str) -> bytes:
    assert run.sweep_drives is not None
    assert run.sweep_readings is not None
    if "phases_rad" in run.options:
        along, quantity = np.array(run.options["phases_rad"]), "phase (rad)"
    elif chip.drive_unit == "V":
        along, quantity = run.sweep_drives, "drive (V)"
    else:
        along, quantity = 1e3 * run.sweep_drives, "drive (mA)"
    powers = as_powers(run.sweep_readings)
    by_swing = sorted(chip.seen_outputs, key=lambda output: -np.ptp(powers[:, output]))

    figure = Figure(figsize=(7.5, 4), layout="constrained")
    axes = figure.subplots()
    for output in by_swing[_MOST_NAMED:]:
        axes.plot(along, powers[:, output], color="0.8", linewidth=0.8)
    for number, output in enumerate(sorted(by_swing[:_MOST_NAMED])):
        colour = colormaps["tab10"](number)
        axes.plot(along, powers[:, output], ".-", color=colour, linewidth=1, label=f"output {output}")
    # The default font lacks most scripts, and would warn for each letter.
    heater = "".join(letter if " " <= letter < "\u017f" else "?" for letter in run.options["heater"][:40])
    simulated = ", simulated" if run.bench.get("simulated") else ""
    axes.set_title(
        f"{heater}, with input {run.options['input']} lit (run {run.id}{simulated})", parse_math=False
    )
    axes.set_xlabel(quantity)
    axes.set_ylabel("power (the receiver's unit)")
    figure.legend(loc="outside right center", frameon=False)
    picture = io.BytesIO()
    figure.savefig(picture, format=picture_format, dpi=130)
    return picture.getvalue()
