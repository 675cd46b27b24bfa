"""`photonctl demo`."""

from pathlib import Path
from typing import Annotated

import typer

from photonctl.cli import options
from photonctl.cli.output import print_json, tell
from photonctl.cli.progress import controlling
from photonctl.cli.starter import starter_text


def demo(
    store: options.StorePath = Path("photonctl-demo"),
    as_json: options.AsJson = False,
    target: Annotated[str, typer.Option(help=options.TARGET_HELP)] = "haar:1",
) -> None:
    """Set a simulated 8-port chip with realistic faults to a random unitary, in three ways."""
    from photonctl.config.chip_file import load_chip
    from photonctl.control.uncorrected import set_uncorrected
    from photonctl.reports import write_report
    from photonctl.runs.export import write_whole
    from photonctl.targets import load_target

    chip_path = store / "demo-chip.yaml"
    write_whole(chip_path, starter_text().replace("my-chip", "demo").encode())
    chip = load_chip(chip_path)
    wanted = load_target(target, chip.ports)
    tell("starting; the first run also compiles a few inner loops")
    with controlling(chip, store) as controller:
        uncorrected = set_uncorrected(controller.session, wanted)
        fitted = controller.characterize()
        ratio = controller.calibrate(wanted)
        programmed = controller.program(wanted)
        checked = controller.verify()
        report, health = (write_report(controller.store, run.id) for run in (ratio, fitted))

    rows = {
        "uncorrected": {"error": uncorrected.error, "reads": 0, "settings": uncorrected.settings},
        "ratio": {"error": ratio.error, "reads": ratio.reads, "settings": ratio.settings},
        "program": {"error": checked.error, "reads": programmed.reads, "settings": programmed.settings},
    }
    if as_json:
        print_json({**rows["ratio"], **rows, "simulated": True, "report": str(report), "health": str(health)})
        return
    print(f"A simulated {chip.ports}-port Reck mesh (profile packaged), target {wanted.label}\n")
    print(f"  {'':<24}{'error':>8}{'reads':>8}{'heater settings':>18}")
    labels = ("before: uncorrected", "after: Ratio method", "after: program")
    for label, row in zip(labels, rows.values(), strict=True):
        print(f"  {label:<24}{row['error']:>8.4f}{row['reads']:>8}{row['settings']:>18}")
    print(
        f"\nEach error is measured. Characterising the chip, once, took {fitted.reads} reads "
        f"and {fitted.settings} settings."
    )
    print(f"Report:      {report}\nChip health: {health}\nIts YAML:    {chip_path}")
