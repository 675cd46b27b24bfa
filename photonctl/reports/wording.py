"""How runs and quantities are put into words."""

import math
from datetime import datetime
from typing import NamedTuple

from photonctl.control.run_kinds import run_kinds
from photonctl.core.chip.description import Chip
from photonctl.core.clock import CLOCK_SLACK_S
from photonctl.runs.run import Run

NOT_KNOWN = "not known"


class Tile(NamedTuple):
    """One headline figure."""

    name: str
    value: str
    meaning: str


def mesh(chip: Chip) -> str:
    title = chip.mzi_mesh.family.title if chip.mzi_mesh else "custom circuit"
    return f"{chip.ports}-port {title}"


def action(run: Run) -> str:
    text = run_kinds()[run.kind].title
    options = run.options
    if "method" in options:
        return f"{text} by the {str(options['method']).capitalize()} method"
    if options.get("refine"):
        return f"{text}, with {counted(options['refine'], 'closed-loop round')}"
    if "restores" in options:
        return f"{text} of run {options['restores']}"
    if "refit" in options:
        return f"{text}, fitted again from the readings of run {options['refit']}"
    return text


def started(run: Run) -> str:
    return f"{run.started[:19].replace('T', ' ')} UTC"


def model_age(run: Run) -> str | None:
    """Of the model behind a prediction, when the run began."""
    if not run.model_trust:
        return None

    def before(time: str) -> str:
        seconds = (datetime.fromisoformat(run.started) - datetime.fromisoformat(time)).total_seconds()
        # The run itself may have confirmed the model.
        if seconds < -(run.seconds + CLOCK_SLACK_S):
            return "at an unknown time before this run, since the clock was set back between the two"
        return f"{duration(seconds)} before this run" if seconds >= 1 else "at the time of this run"

    confirmed = run.model_trust["confirmed"]
    since = (
        f"A measurement last confirmed it {before(confirmed)}"
        if confirmed
        else "Nothing had confirmed it since"
    )
    return f"The model was fitted {before(run.model_trust['fitted'])}. {since}."


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def figure(value: float) -> str:
    """Three significant digits, with a true minus sign, and no exponent on large values."""
    if abs(value) >= 99.95:
        return f"{value:,.0f}".replace("-", "−")
    return (f"{value:#.3g}" if value else "0").replace("-", "−")


def amount(value: float, unit: str) -> str:
    return f"{figure(value)} {unit}" if math.isfinite(value) else NOT_KNOWN


def hundredths(value: float, unit: str) -> str:
    return f"{value:z.2f} {unit}".replace("-", "−") if math.isfinite(value) else NOT_KNOWN


def decibels(value_db: float) -> str:
    return hundredths(value_db, "dB")


def duration(seconds: float) -> str:
    if seconds < 0.1:
        return f"{figure(1e3 * seconds)} ms"
    if seconds < 120:
        return f"{figure(seconds)} s"
    if seconds < 7200:
        return f"{figure(seconds / 60)} min"
    return f"{figure(seconds / 3600)} h" if seconds < 48 * 3600 else f"{figure(seconds / 86400)} days"


def cost(run: Run) -> list[Tile]:
    # A run's cost is stored as it ends, and one whose process was killed never got there.
    if run.state != "done" and not run.seconds:
        return []
    tiles = [
        Tile("Reads", f"{run.reads:,}", "of the light"),
        Tile("Heater settings", f"{run.settings:,}", "each left to settle"),
        Tile("Time", duration(run.seconds), "from start to end"),
    ]
    if run.settle_s:
        tiles.append(Tile("Settles in", duration(run.settle_s), "after the run, as its slow heat arrives"))
    if run.bench.get("simulated") and run.bench_seconds:
        tiles.append(Tile("Bench time", duration(run.bench_seconds), "on the simulator's clock"))
    return tiles
