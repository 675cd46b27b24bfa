"""What `program --export` writes and prints."""

from __future__ import annotations

from pathlib import Path
from statistics import median
from typing import TYPE_CHECKING

from photonctl.cli.output import aligned_rows, exit_if_missed, show_runs, tell
from photonctl.core.notes import code_of
from photonctl.runs.in_words import trust_rows

if TYPE_CHECKING:
    from photonctl.core.chip.description import Chip
    from photonctl.runs.run import Run


def export_plans(path: Path, chip: Chip, runs: list[Run], row_per_target: bool) -> None:
    from photonctl.config.chip_file import file_of
    from photonctl.instruments.rack.spec import RackSpec
    from photonctl.runs.export import write_drives_csv, write_settings_csv

    bench = file_of(chip).bench
    pins = []
    if isinstance(bench, RackSpec):
        pins = [bench.heaters.by_heater[name.lower()] for name in chip.heater_names]
    (write_settings_csv if row_per_target else write_drives_csv)(path, chip, runs, pins)
    tell(f"wrote {path}{'' if path.suffix.lower() == '.csv' else ', as CSV'}")


def show_plans(runs: list[Run], as_json: bool, tolerance: float | None) -> None:
    """A few lines, however many targets there are."""
    if as_json or len(runs) == 1:
        show_runs(runs, as_json, tolerance)
        return
    first = runs[0]
    rows = [("error", _spread(runs, "error", "{:.4g}") + " (predicted)")]
    if first.outputs is not None and first.aim == "matrix":
        rows.append(("as detected", _spread(runs, "detected_error", "{:.4g}")))
    rows.append(("heater power", _spread(runs, "power_mw", "{:.0f} mW")))
    if first.model_trust is not None:
        rows += trust_rows(first.model_trust)
    rows += [("note", note) for note in _each_kind_of_note(runs)]
    print(aligned_rows(f"plan: {len(runs)} targets for {first.chip_name}", rows))
    exit_if_missed(runs, tolerance)


def _spread(runs: list[Run], field: str, form: str) -> str:
    values = {run: value for run in runs if (value := getattr(run, field)) is not None}
    worst = max(values, key=values.__getitem__)
    middle = form.format(median(values.values()))
    return f"median {middle}; at most {form.format(values[worst])}, for {worst.target_label}"


def _each_kind_of_note(runs: list[Run]) -> list[str]:
    """The first of each code, since their figures differ from target to target."""
    kinds: dict[str, dict[Run, str]] = {}
    for run in runs:
        for note in run.notes:
            kinds.setdefault(code_of(note) or note, {}).setdefault(run, note)
    lines = []
    for notes in kinds.values():
        run, note = next(iter(notes.items()))
        holds_for_all = len(notes) == len(runs) and len(set(notes.values())) == 1
        more = f" (and the like for {len(notes) - 1} more)" if len(notes) > 1 else ""
        lines.append(note if holds_for_all else f"{run.target_label}: {note}{more}")
    return lines
