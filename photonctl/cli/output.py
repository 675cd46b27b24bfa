"""What the verbs print. Results go to standard output, all else to standard error."""

from __future__ import annotations

import json
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any, NoReturn

from photonctl.core.clock import CLOCK_SLACK_S
from photonctl.core.errors import PhotonctlError
from photonctl.core.streams import StandardError

if TYPE_CHECKING:
    from photonctl.runs.run import Run

TOLERANCE_NOT_MET = 4
_TIME_UNITS = (("days", 86_400), ("h", 3600), ("min", 60), ("s", 1))


def print_json(value: dict[str, Any]) -> None:
    print(json.dumps(value, allow_nan=False))


def tell(message: str) -> None:
    StandardError().write(f"{message}\n")


def aligned_rows(title: str, rows: list[tuple[str, str]]) -> str:
    return "\n".join([title, *(f"  {name:<16}{value}" for name, value in rows)])


def time_in_words(timestamp: str) -> str:
    then = datetime.fromisoformat(timestamp).astimezone(UTC)
    age_s = (datetime.now(UTC) - then).total_seconds()
    if age_s < -CLOCK_SLACK_S:
        return f"{then:%Y-%m-%d %H:%M} UTC (age unknown: this computer's clock shows an earlier time)"
    age_s = max(age_s, 0.0)
    unit, length_s = next((pair for pair in _TIME_UNITS if age_s >= 2 * pair[1]), _TIME_UNITS[-1])
    return f"{then:%Y-%m-%d %H:%M} UTC ({age_s / length_s:.0f} {unit} ago)"


def trust_rows(trust: dict[str, Any]) -> list[tuple[str, str]]:
    confirmed = time_in_words(trust["confirmed"]) if trust["confirmed"] else "not since it was fitted"
    return [("model fitted", time_in_words(trust["fitted"])), ("last confirmed", confirmed)]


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
    if run.routes:
        rows += _route_rows(run)
    elif run.metrics is not None:
        rows += [
            ("error", f"{run.metrics.error:.4g} ({'predicted' if run.predicted else 'measured'})"),
            ("fidelity", f"{run.metrics.fidelity:.6f} (amplitudes {run.metrics.amplitude_fidelity:.6f})"),
            ("insertion loss", f"{round(run.metrics.insertion_loss_db, 2) + 0:.2f} dB"),
        ]
    if run.detected_error is not None:
        seen = f"{run.detected_scale:.4g} times the target"
        rows.append(("as detected", f"error {run.detected_error:.4g} with the ports' gains left in; {seen}"))
    if (powers := run.power_metrics) is not None and not run.routes:
        distance = f"total variation distance {powers.total_variation_distance:.4g}"
        rows.append(("measured powers", f"amplitude fidelity {powers.amplitude_fidelity:.6f}, {distance}"))
    if run.model_trust is not None:
        rows += trust_rows(run.model_trust)
    if run.scale is not None and run.aim == "matrix":
        rows.append(("scale", f"{run.scale:.6g}"))
    if run.held_out_error is not None:
        rows.append(("held-out error", f"{run.held_out_error:.4g}"))
    if run.power_mw is not None:
        rows.append(("heater power", f"{run.power_mw:.0f} mW"))
    if run.settle_s:
        rows.append(("settles in", f"{run.settle_s:.0f} s"))
    if run.id:
        rows.append(("cost", f"{run.reads} reads, {run.settings} heater settings, {run.seconds:.2f} s"))
    if run.limited:
        rows.append(("splitting limit", name_some(run.limited)))
    rows += [("note", note) for note in run.notes]
    title = f"{f'run {run.id}' if run.id else 'plan'}: {run.kind} {run.chip_name}{simulated}{target}"
    return aligned_rows(title, rows)


def _route_rows(run: Run) -> list[tuple[str, str]]:
    rows = [("error", f"{run.error:.4g} ({'measured' if run.reads else 'predicted'})")]
    for route in run.routes:
        loss = f"loss {round(route.loss_db, 2) + 0:.2f} dB"
        leak = f"worst leak {route.worst_leak_db:.1f} dB, at output {route.worst_leak_output}"
        rows.append(
            (f"route {route.input}={route.output}", f"{loss}; {leak}; {100 * route.astray:.2g} % astray")
        )
    return rows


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
    for run in sorted(runs, key=lambda run: -(run.error or 0.0)):
        if miss := miss_of(run, tolerance):
            tell(miss)
            raise SystemExit(TOLERANCE_NOT_MET)
