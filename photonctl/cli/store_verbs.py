"""The verbs that only read the store."""

import os
from pathlib import Path
from typing import Annotated

import typer

from photonctl.cli import options
from photonctl.cli.output import print_json

_ChipOption = Annotated[
    Path | None, typer.Option("--chip", metavar="CHIP.yaml", help="Use the store that this file names.")
]


def _folder(store: Path, chip_path: Path | None) -> Path:
    from photonctl.config.chip_file import load_chip

    return store if chip_path is None else options.chosen_store(store, load_chip(chip_path))


def runs(
    store: options.StorePath = options.DEFAULT_STORE,
    chip_path: _ChipOption = None,
    limit: Annotated[int, typer.Option(min=1, max=10**9, help="How many to show.")] = 30,
    as_json: options.AsJson = False,
) -> None:
    """List the stored runs, newest first."""
    from photonctl.runs.store import Store

    with Store(_folder(store, chip_path), create=False) as opened:
        found = opened.runs(limit=limit)
    if as_json:
        print_json({"runs": [run.summary() for run in found]})
        return
    rows = [("run", "started (UTC)", "chip", "kind", "target", "state", "error", "reads")]
    for run in found:
        error = "" if run.error is None else f"{run.error:.4g}{' predicted' * run.predicted}"
        started = run.started[:19].replace("T", " ")
        target = run.target_label or ""
        rows.append((str(run.id), started, run.chip_name, run.kind, target, run.state, error, str(run.reads)))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())


def report(
    run_id: Annotated[int | None, typer.Argument(metavar="[RUN]", help="Default: the newest.")] = None,
    store: options.StorePath = options.DEFAULT_STORE,
    chip_path: _ChipOption = None,
    output: Annotated[Path | None, typer.Option("--output", "-o", metavar="FILE.html")] = None,
    as_json: options.AsJson = False,
) -> None:
    """Write a run as one self-contained HTML file. A characterization gives the chip's health report."""
    from photonctl.reports import write_report
    from photonctl.runs.store import Store

    with Store(_folder(store, chip_path), create=False) as opened:
        if output is None and not os.access(opened.folder, os.W_OK):
            output = Path()
        path = write_report(opened, run_id, output)
    if as_json:
        print_json({"report": str(path)})
    else:
        print(path)


COMMANDS = (runs, report)
