"""The verbs that work on a chip."""

import re
from pathlib import Path
from typing import Annotated

import typer

from photonctl.cli import options
from photonctl.cli.check import show_dry_run
from photonctl.cli.output import print_json, show_runs, tell
from photonctl.cli.site import Site
from photonctl.core.errors import InputError


def calibrate(
    chip_path: options.ChipPathUnlessServed = None,
    *,
    target: Annotated[str, typer.Option(help=options.TARGET_HELP)],
    method: Annotated[str, typer.Option(help="ratio, or the unstable direct.")] = "ratio",
    store: options.StorePath = options.DEFAULT_STORE,
    tolerance: options.Tolerance = None,
    nearest_unitary: options.NearestUnitary = False,
    resume: options.Resume = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Say what it would cost; open no instrument.")
    ] = False,
    server: options.Server = None,
    as_json: options.AsJson = False,
) -> None:
    """Set the chip to a target by the Ratio method, from live measurements."""
    from photonctl.targets import load_target

    site = Site(chip_path, store, server)
    if dry_run:
        site.refuse_server("--dry-run")
    wanted = load_target(target, site.ports, nearest_unitary)
    if dry_run:
        return show_dry_run(site.chip, wanted, method, site.store, as_json)
    with site.verbs() as controller:
        run = controller.calibrate(wanted, method, resume)
        site.note_misses(controller, [run], tolerance)
    show_runs([run], as_json, tolerance)


def measure(
    chip_path: options.ChipPathUnlessServed = None,
    target: Annotated[str | None, typer.Option(help="Compare with this, not with the last one set.")] = None,
    output: Annotated[Path | None, typer.Option(metavar="FILE.npy", help="Save the matrix.")] = None,
    store: options.StorePath = options.DEFAULT_STORE,
    tolerance: options.Tolerance = None,
    server: options.Server = None,
    as_json: options.AsJson = False,
) -> None:
    """Measure the chip's matrix. No heater moves."""
    import numpy as np

    from photonctl.runs.export import write_matrix_npy

    with Site(chip_path, store, server).verbs() as controller:
        run = controller.verify(target)
    matrix = run.measured
    assert matrix is not None
    if output is not None:
        write_matrix_npy(output, matrix)
        tell(f"wrote {output}")
    elif not as_json:
        print(np.array2string(matrix, precision=3, suppress_small=True, max_line_width=200))
    parts = {"real": matrix.real, "imag": matrix.imag} if np.iscomplexobj(matrix) else {"powers": matrix}
    show_runs([run], as_json, tolerance, **{key: part.tolist() for key, part in parts.items()})


def restore(
    chip_path: options.ChipPathUnlessServed = None,
    run_id: Annotated[int | None, typer.Argument(metavar="[RUN]", help="Default: the last good one.")] = None,
    store: options.StorePath = options.DEFAULT_STORE,
    tolerance: options.Tolerance = None,
    server: options.Server = None,
    as_json: options.AsJson = False,
) -> None:
    """Put back the drives of a stored run, and measure."""
    if server is not None and run_id is None and str(chip_path).isdecimal():
        run_id = int(str(chip_path))
        chip_path = None
    site = Site(chip_path, store, server)
    with site.verbs() as controller:
        run = controller.restore(run_id)
        site.note_misses(controller, [run], tolerance)
    show_runs([run], as_json, tolerance)


def correct(
    chip_path: options.ChipPathUnlessServed = None,
    store: options.StorePath = options.DEFAULT_STORE,
    tolerance: options.Tolerance = None,
    server: options.Server = None,
    as_json: options.AsJson = False,
) -> None:
    """Bring a drifted chip back to its target by a small step, in 2N reads."""
    site = Site(chip_path, store, server)
    with site.verbs() as controller:
        run = controller.correct()
        site.note_misses(controller, [run], tolerance)
    show_runs([run], as_json, tolerance)


def light(
    chip_path: options.ChipPathUnlessServed = None,
    *,
    port: Annotated[str, typer.Option("--input", metavar="PORT", help="The input, from 0; or none.")],
    store: options.StorePath = options.DEFAULT_STORE,
    server: options.Server = None,
    as_json: options.AsJson = False,
) -> None:
    """Light one input, and leave it lit. No heater moves."""
    if port != "none" and not re.fullmatch("[0-9]{1,9}", port):
        raise InputError(f"--input takes a port's number, or none, not '{port}'")
    chosen = None if port == "none" else int(port)
    with Site(chip_path, store, server).verbs() as controller:
        controller.light(chosen)
    if as_json:
        print_json({"lit_input": chosen})
    else:
        print("no input is lit" if chosen is None else f"input {chosen} is lit")


COMMANDS = (calibrate, measure, restore, correct, light)
