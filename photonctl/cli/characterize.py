"""`photonctl characterize`."""

from typing import Annotated

import typer

from photonctl.cli import options
from photonctl.cli.output import show_runs
from photonctl.cli.site import Site
from photonctl.core.errors import InputError


def characterize(
    chip_path: options.ChipPathUnlessServed = None,
    store: options.StorePath = options.DEFAULT_STORE,
    refit: Annotated[
        int | None, typer.Option(metavar="RUN", help="Fit a stored survey again, offline.")
    ] = None,
    update: Annotated[bool, typer.Option("--update", help="Only follow drift, in 2N reads.")] = False,
    resume: options.Resume = False,
    max_reads: Annotated[
        int | None, typer.Option(metavar="COUNT", help="The most reads that the survey may take.")
    ] = None,
    tolerance: options.Tolerance = None,
    server: options.Server = None,
    as_json: options.AsJson = False,
) -> None:
    """Measure the chip and fit its model. Needed once for each chip."""
    if (refit is not None) + update + resume > 1:
        raise InputError("give only one of --refit, --update and --resume")
    if max_reads is not None and (update or refit is not None):
        raise InputError("--max-reads limits a new survey, so it does not go with --refit or --update")
    with Site(chip_path, store, server).verbs() as controller:
        if refit is not None:
            run = controller.refit(refit)
        else:
            run = controller.update_model() if update else controller.characterize(resume, max_reads)
    show_runs([run], as_json, tolerance)
