"""`photonctl check`, and `calibrate --dry-run`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from photonctl.cli import options
from photonctl.cli.output import print_json, tell
from photonctl.cli.progress import controlling
from photonctl.core.errors import HardwareError, InputError

if TYPE_CHECKING:
    from photonctl.checkup.findings import Checkup
    from photonctl.core.chip.description import Chip
    from photonctl.targets import Target

_LEFT = {
    "off": "The heaters and the light are off.",
    "programmed": "The chip is programmed as it was.",
    "unknown": "SOME OUTPUTS MAY STILL BE ON.",
}


def check(
    chip_path: options.ChipPath,
    store: options.StorePath = options.DEFAULT_STORE,
    as_json: options.AsJson = False,
    draw: Annotated[
        Path | None,
        typer.Option(metavar="FILE.svg", help="First draw the circuit, to hold against the mask."),
    ] = None,
) -> None:
    """Reach each instrument, test the heaters, their settling and the light, and say what to mend.

    Run it first. Heaters get a tenth of their limit. A programmed chip is put back afterwards, unless a
    fault is found.
    """
    from photonctl.calibration.measuring.moves import Moves
    from photonctl.checkup.procedure import check_bench
    from photonctl.config.chip_file import load_chip
    from photonctl.control.timings import save_timings

    chip = load_chip(chip_path)
    if draw is not None:
        _draw(chip, draw)
    with controlling(chip, store) as controller:
        if run := controller.session.records.programmed_run():
            tell(f"run {run.id} is on the chip: it is ramped down now, and put back unless a fault is found")
        checkup = check_bench(controller.session)
    if as_json:
        print_json(checkup.summary())
    else:
        print(_describe(checkup))
    if "moves" in checkup.figures:
        try:
            save_timings(
                controller.store.folder, controller.session.records.key, Moves(**checkup.figures["moves"])
            )
        except InputError as failure:
            tell(f"warning: {failure}")
    if checkup.count("fault"):
        raise SystemExit(HardwareError.exit_status)


def show_dry_run(chip: Chip, wanted: Target, method: str, store: Path, as_json: bool) -> None:
    from photonctl.checkup.cost import in_words
    from photonctl.checkup.dry_run import dry_run

    plan = dry_run(chip, wanted, method, store)
    if as_json:
        return print_json(plan)
    rows = [(name, f"{one['driver']} at {one['address']}") for name, one in plan["instruments"].items()]
    rows.append(("heaters", f"{plan['heaters']}, none past {plan['highest_drive']:.4g} {plan['drive_unit']}"))
    for verb, cost in plan["steps"].items():
        rows.append((verb, f"{cost['reads']} reads, about {in_words(cost['seconds'])} of settling and ramps"))
    print(f"dry run: calibrate {plan['chip']}, target {plan['target']}, method {method}")
    print("\n".join(f"  {name:<15} {text}" for name, text in rows))
    print("No instrument was opened. `photonctl check` adds the time that the instruments take.")


def _draw(chip: Chip, path: Path) -> None:
    from photonctl.reports.mesh_drawing import draw_named_mesh
    from photonctl.runs.export import write_whole

    # A slip on the command line must not write over the chip's own file.
    if path.suffix.lower() != ".svg":
        raise InputError(f"--draw writes an SVG picture, so its name must end in .svg, not '{path}'")
    write_whole(path, str(draw_named_mesh(chip)).encode())
    tell(f"the circuit is drawn in {path}")


def _describe(checkup: Checkup) -> str:
    width = max(len(finding.subject) for finding in checkup.findings)
    lines = [f"check of {checkup.chip}{' (simulated)' if checkup.simulated else ''}"]
    for finding in checkup.findings:
        level = finding.level if finding.level == "ok" else finding.level.upper()
        lines.append(f"  {level:<9}{finding.subject:<{width}}  {finding.text}")
        if finding.advice:
            lines.append(f"{'':<{width + 13}}-> {finding.advice}")
    faults = checkup.count("fault")
    warnings = checkup.count("warning")
    verdict = f"Not ready: {faults} fault{'s' * (faults > 1)}" if faults else "Ready"
    noted = f", {warnings} warning{'s' * (warnings > 1)}" if warnings else ""
    return "\n".join([*lines, f"{verdict}{noted}. {_LEFT[checkup.left]}"])
