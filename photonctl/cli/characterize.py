"""`photonctl characterize`."""

from pathlib import Path
from typing import Annotated

import typer

from photonctl.cli import options
from photonctl.cli.output import print_json, show_runs
from photonctl.cli.progress import controlling
from photonctl.cli.site import Site
from photonctl.core.errors import InputError


def characterize(
    chip_path: options.ChipPathUnlessServed = None,
    store: options.StorePath = options.DEFAULT_STORE,
    refit: Annotated[
        int | None, typer.Option(metavar="RUN", help="Fit a stored survey again, offline.")
    ] = None,
    update: Annotated[bool, typer.Option("--update", help="Only follow drift, in 2N reads.")] = False,
    warm: Annotated[
        bool, typer.Option("--warm", help="Start from the model that there is, in 2 N² reads.")
    ] = False,
    resume: options.Resume = False,
    max_reads: Annotated[
        int | None, typer.Option(metavar="COUNT", help="The most reads that the survey may take.")
    ] = None,
    plan: Annotated[
        Path | None,
        typer.Option(metavar="FILE.csv", help="Only write a table of the reads for your own scripts."),
    ] = None,
    table: Annotated[
        list[Path] | None,
        typer.Option(
            "--from", metavar="FILE", help="Fit a table of your own reads, offline. May be repeated."
        ),
    ] = None,
    column: Annotated[
        list[str] | None,
        typer.Option(metavar="THEIRS=OURS", help="Rename a heading of that table. May be repeated."),
    ] = None,
    accept: Annotated[
        float | None,
        typer.Option(metavar="ERROR", help="Trust the model up to this held-out error, in place of 0.08."),
    ] = None,
    tolerance: options.Tolerance = None,
    server: options.Server = None,
    as_json: options.AsJson = False,
) -> None:
    """Measure the chip and fit its model. Needed once for each chip."""
    from photonctl.control.acceptance import require_acceptable

    if sum([refit is not None, update, resume, plan is not None, table is not None]) > 1:
        raise InputError("give only one of --refit, --update, --resume, --plan and --from")
    if max_reads is not None and (update or refit is not None or table is not None):
        raise InputError("--max-reads limits a new survey, not --refit, --update or --from")
    if accept is not None and (update or plan is not None):
        raise InputError("--accept judges a fit, so it goes with neither --update nor --plan")
    if warm and (update or refit is not None or plan is not None or table is not None):
        raise InputError("--warm starts a new survey: leave out --refit, --update, --plan and --from")
    if column and not table:
        raise InputError("--column renames a heading of the table, so it needs --from")
    require_acceptable(accept)
    if server is not None and (plan or table):
        raise InputError("--plan and --from work on files of this computer: leave out --server")
    site = Site(chip_path, store, server)
    if plan is not None:
        if tolerance is not None:
            raise InputError("--plan fits nothing, so it does not go with --tolerance")
        _write_plan(site, plan, max_reads, as_json)
        return
    if table is not None:
        # A daemon would go on with the model that it has loaded, so its store is refused here too.
        with controlling(site.chip, store) as offline:
            run = offline.fit_table(table, accept, _renames(column or []))
    else:
        with site.verbs() as controller:
            if refit is not None:
                run = controller.refit(refit, accept)
            elif update:
                run = controller.update_model()
            else:
                run = controller.characterize(resume, max_reads, accept, warm)
    show_runs([run], as_json, tolerance)


def _renames(entries: list[str]) -> dict[str, str]:
    ours_of: dict[str, str] = {}
    for entry in entries:
        theirs, _, ours = entry.rpartition("=")
        if not theirs.strip():
            raise InputError(f"--column takes your heading and ours, as in PD0=out0, not {entry!r}")
        if ours_of.setdefault(theirs, ours) != ours:
            raise InputError(f"--column names {theirs!r} twice")
    return ours_of


def _write_plan(site: Site, path: Path, max_reads: int | None, as_json: bool) -> None:
    from photonctl.own_data.plan import write_plan

    reads = write_plan(site.chip, path, max_reads)
    if as_json:
        print_json({"plan": str(path), "reads": reads})
    else:
        print(f"wrote {path}: {reads} reads. Fill in the outputs, then give it to `characterize --from`")
