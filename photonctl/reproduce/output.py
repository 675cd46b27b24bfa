"""The output folder: a picture and a CSV file for each chart, every sample, a summary and an index page."""

import csv
import io
import json
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from photonctl import __version__
from photonctl.core.errors import InputError
from photonctl.reproduce import accuracy_charts, cost_chart, limit_charts
from photonctl.reproduce.law_checks import DEPARTS_BEYOND, check_laws
from photonctl.reproduce.reference import TOLERANCE, compare_with_meshes
from photonctl.reproduce.samples import Row, Samples
from photonctl.runs.export import write_whole

_FORMAT = "photonctl-reproduce"
_FORMAT_VERSION = 1
_SUMMARY = "summary.json"
_INDEX = "index.html"
_CHARTS = {
    "error-against-sigma": accuracy_charts.error_against_sigma,
    "error-squared": accuracy_charts.error_squared,
    "boundary": accuracy_charts.boundary,
    "element-errors-reck": accuracy_charts.element_errors,
    "element-errors-clements": accuracy_charts.triangle_errors,
    "coverage": limit_charts.coverage,
    "local-correction": limit_charts.local_correction,
    "correlated-errors": limit_charts.correlated_errors,
    "reads": cost_chart.reads_against_ports,
}
_FILES = [
    _INDEX,
    _SUMMARY,
    "samples.csv",
    "comparison.csv",
    "laws.csv",
    *(f"{name}.{suffix}" for name in _CHARTS for suffix in ("png", "csv")),
]


def prepare_folder(folder: Path) -> None:
    """Raise `InputError` now, not after minutes of work, if the results cannot go there."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        TemporaryFile(dir=folder).close()
    except OSError as error:
        problem = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"cannot use {folder} as the output folder: {problem}") from None
    taken = [name for name in _FILES if (folder / name).exists()]
    if taken and not _holds_earlier_results(folder):
        raise InputError(
            f"{folder / taken[0]} would be replaced, and `reproduce` did not write it: give another --output"
        )


def write_results(folder: Path, mode: str, samples: Samples) -> dict[str, Any]:
    """Returns the summary."""
    comparison = [row._asdict() for row in compare_with_meshes(samples)]
    checks = [row._asdict() for row in check_laws(samples)]
    summary = {
        "format": _FORMAT,
        "version": _FORMAT_VERSION,
        "photonctl": __version__,
        "mode": mode,
        "simulated": True,
        "trials": len(samples),
        "comparison": comparison,
        "laws": checks,
        "files": _FILES,
    }
    # First, because it marks the folder as ours; then the data, which a fault in drawing must not lose.
    write_whole(folder / _SUMMARY, json.dumps(summary, indent=1, allow_nan=False).encode())
    _write_csv(folder / "samples.csv", [sample.row() for sample in samples.all])
    _write_csv(folder / "comparison.csv", comparison)
    _write_csv(folder / "laws.csv", checks)
    charts = {name: draw(samples) for name, draw in _CHARTS.items()}
    for name, chart in charts.items():
        picture = io.BytesIO()
        chart.figure.savefig(picture, format="png", dpi=130)
        write_whole(folder / f"{name}.png", picture.getvalue())
        _write_csv(folder / f"{name}.csv", chart.rows)
    templates = Environment(loader=PackageLoader(__package__), autoescape=True, undefined=StrictUndefined)
    page = templates.get_template(_INDEX).render(
        summary, charts=charts, tolerance=TOLERANCE, departs_beyond=DEPARTS_BEYOND
    )
    write_whole(folder / _INDEX, page.encode())
    return {**summary, "index": str(folder / _INDEX)}


def _holds_earlier_results(folder: Path) -> bool:
    try:
        with (folder / _SUMMARY).open("rb") as file:
            return f'"format": "{_FORMAT}"'.encode() in file.read(100)
    except OSError:
        return False


def _write_csv(path: Path, rows: Sequence[Row]) -> None:
    text = io.StringIO()
    columns = list(dict.fromkeys(key for row in rows for key in row))
    writer = csv.DictWriter(text, columns, lineterminator="\n")
    writer.writeheader()
    for row in rows:
        writer.writerow(
            {key: f"{value:.6g}" if isinstance(value, float) else value for key, value in row.items()}
        )
    # Without the mark, Excel takes UTF-8 for the local code page.
    write_whole(path, text.getvalue().encode("ascii" if text.getvalue().isascii() else "utf-8-sig"))
