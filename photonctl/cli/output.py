"""What the verbs print. Results go to standard output, all else to standard error."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING, Any, NoReturn

from photonctl.core.errors import PhotonctlError
from photonctl.core.streams import StandardError
from photonctl.runs.in_words import rows_of, title_of

if TYPE_CHECKING:
    from photonctl.runs.run import Run

TOLERANCE_NOT_MET = 4


def print_json(value: dict[str, Any]) -> None:
    print(json.dumps(value, allow_nan=False))


def tell(message: str) -> None:
    StandardError().write(f"{message}\n")


def aligned_rows(title: str, rows: list[tuple[str, str]]) -> str:
    return "\n".join([title, *(f"  {name:<16}{value}" for name, value in rows)])


def fail(error: PhotonctlError, as_json: bool) -> NoReturn:
    message = "\n".join([str(error), *getattr(error, "__notes__", [])])
    tell(f"error: {message}")
    if as_json:
        print_json({"state": "failed", "message": message, "exit_status": error.exit_status})
    raise SystemExit(error.exit_status)


def describe(run: Run) -> str:
    return aligned_rows(title_of(run), rows_of(run))


def miss_of(run: Run, tolerance: float | None) -> str | None:
    """Why the run does not meet the tolerance. A prediction that is in doubt meets none."""
    if tolerance is None:
        return None
    if run.error is None:
        reason = "there is no target to compare with" if run.target is None else "its error is not known"
    elif run.error > tolerance:
        reason = f"the error is {run.error:.4g}"
    elif run.model_trust and run.model_trust["doubt"]:
        reason = f"the error is only predicted, and {run.model_trust['doubt']}"
    else:
        return None
    return f"tolerance {tolerance:g} not met: {reason}"


def show_runs(runs: list[Run], as_json: bool, tolerance: float | None = None, **extra: object) -> None:
    """Print the runs, then exit with status 4 if any misses the tolerance."""
    worst = max((run.error for run in runs if run.error is not None), default=None)
    if not as_json:
        print("\n".join(map(describe, runs)))
    elif len(runs) == 1:
        print_json({**runs[0].summary(), **extra})
    else:
        summaries = [run.summary() for run in runs]
        print_json({"error": worst, "reads": sum(run.reads for run in runs), "runs": summaries, **extra})
    exit_if_missed(runs, tolerance)


def exit_if_missed(runs: list[Run], tolerance: float | None) -> None:
    for run in sorted(runs, key=lambda run: -(run.error or 0.0)):
        if miss := miss_of(run, tolerance):
            tell(miss)
            raise SystemExit(TOLERANCE_NOT_MET)
