"""`characterize --from`: fit the model to reads that a lab has logged."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from photonctl.calibration.characterize.fit import fit_model
from photonctl.calibration.characterize.settings import require_surveyable
from photonctl.control.acceptance import require_acceptable
from photonctl.control.session import Session
from photonctl.control.verbs.characterize import judge_and_keep
from photonctl.core.errors import PoorFitError
from photonctl.own_data.checks import checked_survey
from photonctl.own_data.reading import read_log
from photonctl.runs.run import Run


def fit_table(
    session: Session, paths: Sequence[Path], accept: float | None, columns: Mapping[str, str] | None
) -> Run:
    require_acceptable(accept)
    chip = session.chip
    require_surveyable(chip)
    reads = read_log(chip, *paths, columns=columns)
    survey, notes = checked_survey(chip, reads)
    options = {"from": ", ".join(path.name for path in paths)}
    run = session.records.new_run(
        "characterize", options=options, reads=len(reads), settings=reads.with_light.setting_count
    )
    for note in notes:
        run.note("table", note)
    with session.runner.recording(run):
        session.store.set_survey(run.id, survey.to_arrays())
        try:
            judge_and_keep(session, run, fit_model(chip, survey, session.runner.checkpoint), accept)
        except PoorFitError as error:
            for note in notes:
                error.add_note(f"Of the table: {note}.")
            raise
    return run
