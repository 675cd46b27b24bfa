"""What the verbs print. Results go to standard output, all else to standard error."""

from __future__ import annotations

import json
import sys
from typing import TYPE_CHECKING, Any, NoReturn

from photonctl.core.errors import PhotonctlError

if TYPE_CHECKING:
    from photonctl.runs.run import Run

TOLERANCE_NOT_MET = 4


def print_json(value: dict[str, Any]) -> None:
    print(json.dumps(value, allow_nan=False))


def tell(message: str) -> None:
    print(message, file=sys.stderr)


def fail(error: PhotonctlError, as_json: bool) -> NoReturn:
    message = "\n".join([str(error), *getattr(error, "__notes__", [])])
    tell(f"error: {message}")
    if as_json:
        print_json({"state": "failed", "message": message, "exit_status": error.exit_status})
    raise SystemExit(error.exit_status)


def describe(run: Run) -> str:
    from photonctl.core.spelling import name_some

    simulated = " (simulated)" if run.bench.get("simulated") else ""
    target = f", target {run.target_label}" if run.target_label else ""
    rows = []
    if run.metrics is not None:
        source = "predicted" if run.predicted else "measured"
        rows += [
            ("error", f"{run.metrics.error:.4g} ({source}; raw {run.metrics.error_raw:.4g})"),
            ("fidelity", f"{run.metrics.fidelity:.6f} (amplitudes {run.metrics.amplitude_fidelity:.6f})"),
            ("insertion loss", f"{round(run.metrics.insertion_loss_db, 2) + 0:.2f} dB"),
        ]
    if run.held_out_error is not None:
        rows.append(("held-out error", f"{run.held_out_error:.4g}"))
    if run.power_mw is not None:
        rows.append(("heater power", f"{run.power_mw:.0f} mW"))
    if run.id:
        rows.append(("cost", f"{run.reads} reads, {run.settings} heater settings, {run.seconds:.2f} s"))
    if run.limited:
        rows.append(("splitting limit", name_some(run.limited)))
    rows += [("note", note) for note in run.notes]
    title = f"{f'run {run.id}' if run.id else 'plan'}: {run.kind} {run.chip_name}{simulated}{target}"
    return "\n".join([title, *(f"  {name:<16}{value}" for name, value in rows)])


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
    if tolerance is not None and (worst is None or worst > tolerance):
        found = "there is no target to compare with" if worst is None else f"the error is {worst:.4g}"
        tell(f"tolerance {tolerance:g} not met: {found}")
        raise SystemExit(TOLERANCE_NOT_MET)
