"""`photonctl reproduce`."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from photonctl.cli import options
from photonctl.cli.output import print_json, tell


def reproduce(
    output: Annotated[Path, typer.Option(metavar="DIR", help="Where the plots and tables go.")] = Path(
        "photonctl-paper"
    ),
    quick: Annotated[bool, typer.Option("--quick", help="Fewer chips: about a minute on two cores.")] = False,
    jobs: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Worker processes.", show_default="all cores")
    ] = None,
    as_json: options.AsJson = False,
) -> None:
    """Run the paper's numerical results through the calibrator and simulator, and plot them."""
    from photonctl.core.signals import termination_interrupts
    from photonctl.reproduce import plan
    from photonctl.reproduce.campaign import run_campaign
    from photonctl.reproduce.workers import usable_cores

    try:
        with termination_interrupts(), _progress() as show:
            summary = run_campaign(plan.QUICK if quick else plan.FULL, output, jobs or usable_cores(), show)
    except KeyboardInterrupt:
        tell("interrupted")
        raise
    if as_json:
        print_json(summary)
    else:
        print(_describe(summary))


@contextmanager
def _progress() -> Iterator[Callable[[float], None]]:
    """A bar on a terminal, and elsewhere a line for each tenth."""
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    # The trials differ in length, so the time left needs a long view.
    with Progress(
        console=console,
        transient=True,
        redirect_stdout=False,
        disable=not console.is_terminal,
        speed_estimate_period=300,
    ) as bar:
        task = bar.add_task("simulating", total=1)
        told = -1

        def show(part: float) -> None:
            nonlocal told
            stage = "simulating" if part < 1 else "drawing"
            bar.update(task, completed=part, description=stage)
            if not console.is_terminal and int(10 * part) > told:
                told = int(10 * part)
                tell(f"{10 * told:>3} % {stage}")

        yield show


def _describe(summary: dict[str, Any]) -> str:
    lines = [
        f"{summary['trials']} simulated trials ({summary['mode']} mode)",
        "\nMedian errors, against the authors' package Meshes:",
        f"  {'N':>3}  {'sigma':<7}{'mesh':<19}{'method':<8}{'chips':>5}{'ours':>10}{'Meshes':>10}",
    ]
    layout = "  {ports:>3}  {sigma_rad:<7g}{mesh:<19}{method:<8}{chips:>5}{ours:>10.3g}{theirs:>10.3g}"
    for row in summary["comparison"]:
        by_chance = row["verdict"] != "agrees" and row["within_scatter"]
        lines.append(f"{layout.format(**row)}  {row['verdict']}{', within scatter' if by_chance else ''}")
    lines.append("\nMeasured over the paper's law:")
    for row in summary["laws"]:
        lines.append(f"  {row['law']:<28}{row['series']:<32}{row['measured_over_law']:.2f}  {row['verdict']}")
    return "\n".join([*lines, f"\nPlots and CSV: {summary['index']}"])
