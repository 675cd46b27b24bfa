"""`photonctl program`."""

from pathlib import Path
from typing import Annotated

import typer

from photonctl.cli import options
from photonctl.cli.output import show_runs
from photonctl.cli.plans import export_plans, show_plans
from photonctl.cli.progress import controlling
from photonctl.cli.site import Site
from photonctl.core.errors import InputError


def program(
    chip_path: options.ChipPathUnlessServed = None,
    *,
    target: Annotated[list[str], typer.Option(help=f"{options.TARGET_HELP} Repeat it for a stack.")],
    refine: Annotated[int, typer.Option(min=0, metavar="K", help="Closed-loop rounds, of N reads each.")] = 0,
    inputs: Annotated[
        str | None,
        typer.Option(metavar="0,2", help="The input ports of a target that gives only some columns."),
    ] = None,
    outputs: Annotated[
        str | None,
        typer.Option(metavar="1,3", help="The output ports of a target that takes a part of the chip."),
    ] = None,
    embed: Annotated[
        bool, typer.Option("--embed", help="Scale a matrix that is not unitary until the chip can hold it.")
    ] = False,
    as_detected: Annotated[
        bool,
        typer.Option(
            "--as-detected", help="Make up for the ports' gains, so that the detectors see the target."
        ),
    ] = False,
    export: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="Only write the drives; open no instrument.")
    ] = None,
    row_per_target: Annotated[
        bool,
        typer.Option("--row-per-target", help="With --export: a row for each target, not for each heater."),
    ] = False,
    store: options.StorePath = options.DEFAULT_STORE,
    tolerance: options.Tolerance = None,
    nearest_unitary: options.NearestUnitary = False,
    server: options.Server = None,
    as_json: options.AsJson = False,
) -> None:
    """Set the chip to a target from its fitted model, with no measurements."""
    from photonctl.control.placement import rows_of_target
    from photonctl.targets import load_targets

    if export is not None and refine:
        raise InputError("--export opens no instrument, so it cannot --refine")
    if row_per_target and export is None:
        raise InputError("--row-per-target is a form of the table that --export FILE.csv writes")
    if embed and nearest_unitary:
        raise InputError("give --embed to keep the matrix as it is, or --nearest-unitary, but not both")
    input_ports = _port_list(inputs, "--inputs")
    output_ports = _port_list(outputs, "--outputs")
    site = Site(chip_path, store, server)
    if export is not None:
        site.refuse_server("--export")
    wanted = load_targets(target, rows_of_target(site.ports, output_ports), nearest_unitary, embed)
    if export is None:
        with site.verbs() as controller:
            runs = controller.program(wanted, refine, input_ports, output_ports, embed, as_detected)
            site.note_misses(controller, runs, tolerance)
        show_runs(runs, as_json, tolerance)
    else:
        with controlling(site.chip, store, offline=True) as planner:
            runs = planner.plan(wanted, input_ports, output_ports, embed, as_detected)
        export_plans(export, site.chip, runs, row_per_target)
        show_plans(runs, as_json, tolerance)


def _port_list(text: str | None, flag: str) -> list[int] | None:
    try:
        return None if text is None else [int(port) for port in text.split(",")]
    except ValueError:
        raise InputError(f"{flag} takes port numbers with commas between them, not '{text}'") from None
