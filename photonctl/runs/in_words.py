"""A run as rows of text, for a terminal or a notebook."""

from __future__ import annotations

from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any

from photonctl.core.clock import CLOCK_SLACK_S
from photonctl.core.spelling import name_some

if TYPE_CHECKING:
    from photonctl.runs.run import Run

_TIME_UNITS = (("days", 86_400), ("h", 3600), ("min", 60), ("s", 1))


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


def title_of(run: Run) -> str:
    simulated = " (simulated)" if run.bench.get("simulated") else ""
    target = f", target {run.target_label}" if run.target_label else ""
    return f"{f'run {run.id}' if run.id else 'plan'}: {run.kind} {run.chip_name}{simulated}{target}"


def rows_of(run: Run) -> list[tuple[str, str]]:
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
    if run.held_out_power_miss is not None:
        rows.append(
            ("held-out powers", f"missed by {run.held_out_power_miss:.2g}, with their noise and totals")
        )
    if run.power_mw is not None:
        rows.append(("heater power", f"{run.power_mw:.0f} mW"))
    if run.settle_s:
        rows.append(("settles in", f"{run.settle_s:.0f} s"))
    if run.id:
        rows.append(("cost", f"{run.reads} reads, {run.settings} heater settings, {run.seconds:.2f} s"))
    if run.limited:
        rows.append(("splitting limit", name_some(run.limited)))
    if run.message:
        rows.append((run.state, run.message))
    return rows + [("note", note) for note in run.notes]


def _route_rows(run: Run) -> list[tuple[str, str]]:
    rows = [("error", f"{run.error:.4g} ({'measured' if run.reads else 'predicted'})")]
    for route in run.routes:
        loss = f"loss {round(route.loss_db, 2) + 0:.2f} dB"
        leak = f"worst leak {route.worst_leak_db:.1f} dB, at output {route.worst_leak_output}"
        astray = f"{100 * route.astray:{'.2g' if route.astray < 0.1 else '.0f'}} % astray"
        rows.append((f"route {route.input}={route.output}", f"{loss}; {leak}; {astray}"))
    return rows
