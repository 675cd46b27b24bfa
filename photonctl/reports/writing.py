"""Chooses the page for a run, fills it and writes it."""

import json
import os
from functools import cache
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from photonctl.calibration.characterize.power_comparison import held_out_powers
from photonctl.calibration.characterize.survey import Survey
from photonctl.calibration.model.chip_model import ChipModel
from photonctl.config.chip_file import chip_from_dict
from photonctl.core.errors import InputError
from photonctl.core.spelling import name_some
from photonctl.reports import wording
from photonctl.reports.health_page import health_page
from photonctl.reports.held_out import held_out_section
from photonctl.reports.run_page import run_page
from photonctl.runs.export import write_whole
from photonctl.runs.store import Store


def write_report(
    store: Store, run_id: int | None = None, output: str | os.PathLike[str] | None = None
) -> Path:
    """Write the report of a run, by default the newest, and return its path.

    A characterization that kept its model gives the chip's health report. `output` is an `.html` file or
    a folder that exists; by default, the store's folder.
    """
    if run_id is None:
        if not (newest := store.runs(limit=1)):
            raise InputError(f"the store '{store.folder}' holds no run to report")
        run_id = newest[0].id
    run = store.run(run_id)
    description = store.description_of(run_id)
    model = store.model_of(run_id)
    path = store.folder if output is None else Path(output)
    if os.path.isdir(path):
        path /= f"{'run' if model is None else 'health'}-{run_id}.html"
    elif path.suffix.lower() not in (".html", ".htm"):
        # A slip of the hand must not replace the chip's YAML, or the store itself.
        raise InputError(f"a report is an .html file, and '{path}' is neither that nor a folder")

    # The bench is left out: a report must not depend on its drivers or its files.
    chip = chip_from_dict({"chip": description["chip"]})
    if model is None:
        template = "run.html"
        content = run_page(chip, run)
    else:
        template = "health.html"
        fitted = ChipModel.from_arrays(chip, model)
        content = health_page(chip, fitted)
        content["held_out"] = None
        if (survey := store.survey(run_id)) is not None:
            content["held_out"] = held_out_section(held_out_powers(chip, fitted, Survey.from_arrays(survey)))
    page = _templates().get_template(template)
    text = page.render(content, run=run, chip=chip, description=description, wording=wording)
    # A target's label may be a file name that is not valid Unicode.
    write_whole(path, text.encode("utf-8", errors="replace"))
    return path


@cache
def _templates() -> Environment:
    environment = Environment(
        loader=PackageLoader("photonctl.reports"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["name_some"] = name_some
    environment.filters["as_json"] = lambda value: json.dumps(value, indent=2, ensure_ascii=False)
    return environment
