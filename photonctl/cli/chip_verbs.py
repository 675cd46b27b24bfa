"""The verbs that work on a chip."""

import time
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

import typer

from photonctl.cli import options
from photonctl.cli.check import show_dry_run
from photonctl.cli.output import print_json, show_runs, tell
from photonctl.cli.progress import controlling
from photonctl.cli.site import Site
from photonctl.core.errors import HardwareError, StoreError

_RAMP_DOWN_WAIT_S = 30.0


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
        return show_dry_run(site.chip, wanted, method, store, as_json)
    with site.verbs() as controller:
        run = controller.calibrate(wanted, method, resume)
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
    assert run.matrix is not None
    if output is not None:
        write_matrix_npy(output, run.matrix)
        tell(f"wrote {output}")
    elif not as_json:
        print(np.array2string(run.matrix, precision=3, suppress_small=True, max_line_width=200))
    show_runs([run], as_json, tolerance, real=run.matrix.real.tolist(), imag=run.matrix.imag.tolist())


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
        chip_path, run_id = None, int(str(chip_path))
    with Site(chip_path, store, server).verbs() as controller:
        run = controller.restore(run_id)
    show_runs([run], as_json, tolerance)


def off(
    chip_path: options.ChipPathUnlessServed = None,
    store: options.StorePath = options.DEFAULT_STORE,
    server: options.Server = None,
    as_json: options.AsJson = False,
) -> None:
    """Ramp the heaters down and turn the light off."""
    site = Site(chip_path, store, server)
    if server is None:
        try:
            with site.verbs() as controller:
                controller.off()
        except StoreError as error:
            tell(f"{error}; turning the heaters off without it")
            with TemporaryDirectory() as spare, controlling(site.chip, Path(spare)) as controller:
                controller.off()
    else:
        _off_by_daemon(site)
    if as_json:
        print_json({"state": "off"})
    else:
        print("the heaters are off")


def _off_by_daemon(site: Site) -> None:
    """Whoever asks for the heaters to be off must not wait behind a job, a lease or a pause."""
    with site.client() as client:
        status = client.status()
        if status["state"] == "idle" and not status["queued"]:
            return client.off()
        tell(f"the daemon is {status['state']}, so this is an emergency stop; resume it on the dashboard")
        status, deadline_s = client.stop(), time.monotonic() + _RAMP_DOWN_WAIT_S
        while (heaters := status["bench"]["heaters"]) != "off":
            if time.monotonic() > deadline_s:
                raise HardwareError(f"the daemon has stopped, but its heaters are still {heaters}")
            time.sleep(0.2)
            status = client.status()
