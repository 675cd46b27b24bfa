"""`photonctl sweep`."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from photonctl.cli import options
from photonctl.cli.output import show_runs, tell
from photonctl.cli.set_heaters import quantity
from photonctl.cli.site import Site
from photonctl.core.errors import InputError

if TYPE_CHECKING:
    from photonctl.core.arrays import Reals
    from photonctl.core.chip.description import Chip


def sweep(
    words: Annotated[
        list[str],
        typer.Argument(metavar="CHIP.yaml HEATER", help="With --server the file may be left out."),
    ],
    first: Annotated[
        str | None, typer.Option("--from", metavar="VALUE", help="A drive or a phase. Default: zero.")
    ] = None,
    last: Annotated[
        str | None,
        typer.Option("--to", metavar="VALUE", help="As in 8V, 2mA or 2pi. Default: the heater's limit."),
    ] = None,
    points: Annotated[int | None, typer.Option(min=2, max=100_000, help="Default: 41.")] = None,
    port: Annotated[
        int | None,
        typer.Option("--input", metavar="PORT", help="Default: the one that is lit, or the first."),
    ] = None,
    output: Annotated[Path | None, typer.Option(metavar="FILE.csv", help="Default: sweep-RUN.csv.")] = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE.png", help="Default: beside the table.")] = None,
    store: options.StorePath = options.DEFAULT_STORE,
    server: options.Server = None,
    as_json: options.AsJson = False,
) -> None:
    """Step one heater by drive or by phase, read every output at each step, and put the chip back."""
    from photonctl.reports.sweep_plot import PICTURE_FORMATS, sweep_picture, sweep_table
    from photonctl.runs.export import write_whole

    if len(words) > 2 or (len(words) == 1 and server is None):
        raise InputError("give the chip's YAML file and one heater's name")
    site = Site(Path(words[0]) if len(words) == 2 else None, store, server)
    chip = site.any_chip
    values = _values(chip, words[-1], first, last, points)
    _require_writable(output or Path("sweep.csv"), ("csv",))
    _require_writable(plot or (output or Path("sweep")).with_suffix(".png"), PICTURE_FORMATS)
    with site.verbs() as controller:
        run = controller.sweep(words[-1], values.get("drives"), values.get("phases_rad"), port)
    output = output or Path(f"sweep-{run.id}.csv")
    plot = plot or output.with_suffix(".png")
    write_whole(output, sweep_table(chip, run))
    write_whole(plot, sweep_picture(chip, run, plot.suffix[1:].lower()))
    tell(f"wrote {output} and {plot}")
    show_runs([run], as_json, table=str(output), plot=str(plot))


def _values(
    chip: Chip, heater: str, first: str | None, last: str | None, points: int | None
) -> dict[str, Reals]:
    """Under `drives` or `phases_rad`."""
    import numpy as np

    from photonctl.control.verbs.sweep import DEFAULT_POINTS, whole_range

    if first is None and last is None:
        return {"drives": whole_range(chip, heater, points or DEFAULT_POINTS)}
    kind, end = ("drives", whole_range(chip, heater, 2)[-1]) if last is None else quantity(chip, last)
    first_kind, start = (kind, 0.0) if first in (None, "0") else quantity(chip, str(first))
    if kind != first_kind or kind == "splits":
        raise InputError(
            "--from and --to must both be drives, as 1V and 8V are, or both phases, as 0rad and 2pi"
        )
    return {kind: np.linspace(start, end, points or DEFAULT_POINTS)}


def _require_writable(path: Path, suffixes: tuple[str, ...]) -> None:
    """Before anything moves. The suffix also keeps a slip of the hand from replacing the chip's file."""
    if path.suffix[1:].lower() not in suffixes:
        raise InputError(f"{path}: the name must end in .{' or .'.join(suffixes)}")
    folder = next(parent for parent in path.absolute().parents if os.path.exists(parent))
    if os.path.isdir(path) or not os.path.isdir(folder) or not os.access(folder, os.W_OK):
        raise InputError(f"cannot write {path}")
