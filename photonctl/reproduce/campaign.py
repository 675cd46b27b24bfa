"""A whole reproduction: run a plan's trials on several cores, and write the results."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from photonctl.reproduce.experiments import run_trial, work
from photonctl.reproduce.output import prepare_folder, write_results
from photonctl.reproduce.plan import StudyPlan
from photonctl.reproduce.samples import Samples, Trial
from photonctl.reproduce.workers import map_in_processes


def run_campaign(
    plan: StudyPlan, folder: Path, jobs: int, on_progress: Callable[[float], None]
) -> dict[str, Any]:
    """`on_progress` is given the part of the work that is done, from 0 to 1. Returns the summary."""
    prepare_folder(folder)
    # Longest first, so that no core is left alone with a long trial at the end.
    trials = sorted(plan.trials(), key=work, reverse=True)
    total = sum(map(work, trials))
    done = 0

    def advance(trial: Trial) -> None:
        nonlocal done
        done += work(trial)
        on_progress(done / total)

    on_progress(0.0)
    with TemporaryDirectory(prefix="photonctl-", ignore_cleanup_errors=True) as scratch:
        samples = map_in_processes(partial(run_trial, scratch=Path(scratch)), trials, jobs, advance)
    return write_results(folder, plan.name, Samples(samples))
