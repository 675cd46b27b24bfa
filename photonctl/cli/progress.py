"""A controller for one command, with its progress on standard error."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, TextIO, cast

from photonctl.cli.options import DEFAULT_STORE, chosen_store
from photonctl.cli.output import tell
from photonctl.core.streams import StandardError

if TYPE_CHECKING:
    from photonctl.calibration.measuring.recorder import Progress
    from photonctl.control.controller import Controller
    from photonctl.core.chip.description import Chip

_REDRAW_S = 0.1


@contextmanager
def progress_bar() -> Iterator[Callable[[Progress], None]]:
    """It shows only on a terminal."""
    from rich import progress as rich
    from rich.console import Console

    console = Console(file=cast(TextIO, StandardError(sys.stderr)))
    columns = (
        rich.TextColumn("{task.description:<27}"),
        rich.BarColumn(),
        rich.MofNCompleteColumn(),
        rich.TextColumn("reads, time left"),
        rich.TimeRemainingColumn(),
    )
    with rich.Progress(
        *columns, console=console, transient=True, redirect_stdout=False, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task("starting", visible=False)
        drawn_s = 0.0
        last: Progress | None = None

        def show(now: Progress) -> None:
            nonlocal last, drawn_s
            if last is None or now.reads < last.reads or now.expected_reads > last.expected_reads + 2:
                bar.reset(task, total=now.expected_reads, visible=True)
            if last is None or now.stage != last.stage or time.monotonic() > drawn_s + _REDRAW_S:
                bar.update(task, description=now.stage, completed=now.reads, total=now.expected_reads)
                drawn_s = time.monotonic()
            last = now

        yield show


@contextmanager
def controlling(chip: Chip, store: Path, offline: bool = False) -> Iterator[Controller]:
    """Unless the work is `offline`, it is refused on a store that a daemon serves."""
    from photonctl.control.controller import Controller
    from photonctl.core.signals import termination_interrupts
    from photonctl.daemon.store_lock import refuse_if_served

    if not offline:
        refuse_if_served(chosen_store(store, chip))
    try:
        with (
            termination_interrupts(),
            progress_bar() as show,
            Controller(chip, None, None if store is DEFAULT_STORE else store, show) as controller,
        ):
            yield controller
    except KeyboardInterrupt as interrupt:
        notes = dict.fromkeys(_notes_of(interrupt))
        tell("\n".join(["interrupted; `calibrate` and `characterize` can go on with --resume", *notes]))
        raise


def _notes_of(failure: BaseException | None) -> list[str]:
    """A second Ctrl-C must not hide what was noted on the first, such as outputs that are still on."""
    return [] if failure is None else [*_notes_of(failure.__context__), *getattr(failure, "__notes__", [])]
