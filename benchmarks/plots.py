"""The manual's plots: `python -m benchmarks.plots FILE.json docs/images`, from what `--save` wrote."""

import json
import sys
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure as Picture

from photonctl.control.verbs.uncorrected import set_uncorrected
from photonctl.core.mesh.metrics import levelled
from photonctl.targets import load_target
from photonctl.targets.named import haar_unitary
from tests.support.labs import lab, truth

MESH = "clements-diagonal"
"""The one mesh on which every method runs, and whose size grows as a plain Clements mesh's does."""
_DOTS_PER_INCH = 110


def errors_and_reads(points: list[dict[str, Any]]) -> Picture:
    picture = Picture(figsize=(10, 3.9), layout="constrained")
    errors, reads = picture.subplots(1, 2)
    fields = [point for point in points if point["mesh"] == MESH and "ratio" in point]
    powers = [point for point in points if point["mesh"] == "clements" and "ratio" not in point]

    def draw(axes: Axes, chosen: list[dict[str, Any]], key: str, label: str, style: str, colour: str) -> None:
        axes.loglog(
            *zip(*((point["ports"], point[key]) for point in chosen), strict=True),
            style,
            label=label,
            color=colour,
        )

    draw(errors, fields, "uncorrected", "calibrated heaters, no error correction", "s-", "#888888")
    draw(errors, fields, "ratio", "calibrate (the Ratio method)", "^-", "#d9822b")
    draw(errors, fields, "programmed", "program", "o-", "#2b6cb0")
    draw(errors, fields, "floor", "floor: the least that loss allows", "--", "#000000")
    draw(reads, fields, "reads", "characterize once, IQ receiver", "o-", "#2b6cb0")
    draw(reads, powers, "reads", "characterize once, power meters", "D-", "#2f855a")
    draw(reads, fields, "ratio_reads", "calibrate, for each target", "^-", "#d9822b")
    for axes, name, sizes in ((errors, "error", fields), (reads, "reads", fields + powers)):
        ports = sorted({point["ports"] for point in sizes})
        axes.set_xticks(ports, map(str, ports))
        axes.set_xticks([], minor=True)
        axes.set(xlabel="ports, N", ylabel=name)
        axes.grid(which="both", alpha=0.25)
        axes.legend(fontsize=9)
    errors.set_ylim(0.008, 0.8)
    errors.set_yticks(ticks := [0.01, 0.02, 0.05, 0.1, 0.2, 0.5], map(str, ticks))
    reads.set_yticks(counts := [300, 500, 1000, 2000, 5000], map(str, counts))
    reads.set_yticks([], minor=True)
    picture.suptitle("Simulated Clements chips (profile packaged), medians of five", fontsize=11)
    return picture


def before_and_after() -> Picture:
    target = haar_unitary(16, 1)
    with lab("clements", 16, "packaged", 1) as one:
        one.controller.characterize()
        set_uncorrected(one.controller.session, load_target(target), one.controller.session.models.model)
        before = levelled(one.bench.true_matrix(), target), truth(one, target).error
        one.controller.program(target)
        after = levelled(one.bench.true_matrix(), target), truth(one, target).error
    picture = Picture(figsize=(10, 3.5), layout="constrained")
    asked, *missed = picture.subplots(1, 3)
    picture.colorbar(asked.imshow(np.abs(target), cmap="Blues", vmin=0), label="amplitude")
    asked.set_title("The matrix that you ask for\n(a simulated 16-port chip)", fontsize=11)
    worst = np.abs(before[0] - target).max()
    names = ("with calibrated heaters alone", "with photonctl")
    for axes, name, (matrix, error) in zip(missed, names, (before, after), strict=True):
        image = axes.imshow(np.abs(matrix - target), cmap="Reds", vmin=0, vmax=worst)
        axes.set_title(f"Missed {name}\nerror {error:.3f}", fontsize=11)
    picture.colorbar(image, ax=missed, label="miss of each entry")
    for axes in (asked, *missed):
        axes.set(xlabel="input", xticks=[0, 5, 10, 15], yticks=[0, 5, 10, 15])
    asked.set_ylabel("output")
    return picture


if __name__ == "__main__":
    saved, folder = map(Path, sys.argv[1:])
    parts = json.loads(saved.read_text(encoding="utf-8")).values()
    plotted = [figure["plotted"] for part in parts for figure in part if figure["plotted"]]
    errors_and_reads(plotted).savefig(folder / "errors-and-reads.png", dpi=_DOTS_PER_INCH)
    before_and_after().savefig(folder / "before-and-after.png", dpi=_DOTS_PER_INCH)
