"""`photonctl demo`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

from photonctl.cli import options
from photonctl.cli.output import print_json, tell
from photonctl.cli.progress import controlling
from photonctl.cli.starter import starter_text
from photonctl.core.errors import InputError

if TYPE_CHECKING:
    from photonctl.control.controller import Controller
    from photonctl.runs.run import Run
    from photonctl.targets import Target

_LABELS = {
    "uncorrected": "no error correction",
    "ratio": "the Ratio method",
    "program": "program",
    "refined": "program --refine 1",
}


class _Showing(NamedTuple):
    fitted: Run
    featured: Run
    """The run whose report is written."""
    rows: dict[str, dict[str, Any]]


def demo(
    store: options.StorePath = Path("photonctl-demo"),
    as_json: options.AsJson = False,
    target: Annotated[str, typer.Option(help=options.TARGET_HELP)] = "haar:1",
    receiver: Annotated[str, typer.Option(help="iq, or power for a bench with power meters alone.")] = "iq",
) -> None:
    """Set a simulated 8-port chip with realistic faults to a random unitary, in three ways."""
    from photonctl.config.chip_file import load_chip
    from photonctl.reports import write_report
    from photonctl.runs.export import write_whole
    from photonctl.targets import load_target

    if receiver not in ("iq", "power"):
        raise InputError(f"--receiver is iq or power, not {receiver!r}")
    by_powers = receiver == "power"
    text = starter_text("clements" if by_powers else "reck").replace("my-chip", "demo")
    if by_powers:
        text = text.replace("  kind: simulated\n", "  kind: simulated\n  receiver: power\n")
    chip_path = store / "demo-chip.yaml"
    write_whole(chip_path, text.encode())
    chip = load_chip(chip_path)
    wanted = load_target(target, chip.ports)
    tell("starting; the first run also compiles a few inner loops")
    with controlling(chip, store) as controller:
        fitted, featured, rows = (_with_powers if by_powers else _with_fields)(controller, wanted)
        report = write_report(controller.store, featured.id)
        health = write_report(controller.store, fitted.id)

    if as_json:
        headline = rows["program" if by_powers else "ratio"]
        print_json({**headline, **rows, "simulated": True, "report": str(report), "health": str(health)})
        return
    bench = "profile packaged, power meters" if by_powers else "profile packaged"
    print(f"A simulated {chip.ports}-port {chip.mesh.title()} mesh ({bench}), target {wanted.label}\n")
    print(
        f"  {'':<24}{'error':>8}{'distance' * by_powers:>{10 * by_powers}}{'reads':>8}{'heater settings':>18}"
    )
    for name, row in rows.items():
        distance = f"{row['total_variation_distance']:>10.4f}" if by_powers else ""
        print(f"  {_LABELS[name]:<24}{row['error']:>8.4f}{distance}{row['reads']:>8}{row['settings']:>18}")
    source = (
        "The total variation distance of the powers is measured. The error is predicted, without port phases."
        if by_powers
        else "Each error is measured."
    )
    print(f"\n{source}")
    print(f"Characterizing the chip, once, took {fitted.reads} reads and {fitted.settings} settings.")
    print(f"Report:      {report}\nChip health: {health}\nIts YAML:    {chip_path}")


def _with_fields(controller: Controller, wanted: Target) -> _Showing:
    from photonctl.control.verbs.uncorrected import set_uncorrected

    fitted = controller.characterize()
    uncorrected = set_uncorrected(controller.session, wanted, controller.session.models.model)
    ratio = controller.calibrate(wanted)
    programmed = controller.program(wanted)
    rows = {
        "uncorrected": _row(uncorrected, uncorrected) | {"reads": 0},
        "ratio": _row(ratio, ratio),
        "program": _row(programmed, controller.verify()),
    }
    return _Showing(fitted, ratio, rows)


def _with_powers(controller: Controller, wanted: Target) -> _Showing:
    from photonctl.control.verbs.uncorrected import set_uncorrected

    fitted = controller.characterize()
    uncorrected = set_uncorrected(controller.session, wanted, controller.session.models.model)
    programmed = controller.program(wanted)
    checked = controller.verify()
    refined = controller.program(wanted, refine=1)
    rows = {
        "uncorrected": _row(uncorrected, uncorrected) | {"reads": 0},
        "program": _row(programmed, checked),
        "refined": _row(refined, refined),
    }
    return _Showing(fitted, refined, rows)


def _row(setter: Run, measurement: Run) -> dict[str, Any]:
    row = {"error": measurement.error, "reads": setter.reads, "settings": setter.settings}
    if measurement.power_metrics is None:
        return row
    return {**row, "predicted": True, **vars(measurement.power_metrics)}
