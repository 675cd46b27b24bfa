"""`characterize --refit`: fit a stored survey again."""

from photonctl.calibration.characterize.fit import fit_model
from photonctl.control import warm_start
from photonctl.control.acceptance import require_acceptable
from photonctl.control.session import Session
from photonctl.control.stored_wiring import stored_survey
from photonctl.control.verbs.characterize import judge_and_keep
from photonctl.core.errors import PoorFitError
from photonctl.runs.run import Run

_DRIFT_DROPPED = (
    "the drift that had been followed is dropped: this model is of the chip as it was surveyed. "
    "`characterize --update` follows it again"
)


def refit(session: Session, run_id: int, accept: float | None) -> Run:
    require_acceptable(accept)
    in_use = session.models.shelf.in_use
    had_drift = in_use is not None and session.store.drift_of(in_use) is not None
    earlier, survey, relabelling = stored_survey(session, run_id)
    if warm_start.STARTED_FROM in earlier.options:
        warm_start.require_same_layout(session, earlier)
    run = session.records.new_run("characterize", options={"refit": run_id}, bench=earlier.bench)
    if relabelling:
        run.note("relabelled", relabelling)
    with session.runner.recording(run):
        session.store.set_survey(run.id, survey.to_arrays())
        if (old_run := earlier.options.get(warm_start.STARTED_FROM)) is None:
            judge_and_keep(session, run, fit_model(session.chip, survey, session.runner.checkpoint), accept)
        elif reason := warm_start.fit_and_keep(session, run, old_run, survey, accept):
            raise PoorFitError(f"poor fit: {reason}. The model was not kept")
        if had_drift:
            run.note("drift-dropped", _DRIFT_DROPPED)
    return run
