"""`characterize`: survey the chip and fit its model."""

from collections.abc import Callable
from dataclasses import replace

import structlog

from photonctl.calibration.characterize.appraisal import appraised
from photonctl.calibration.characterize.fit import Fit
from photonctl.calibration.characterize.rounds import survey_and_fit
from photonctl.calibration.characterize.survey import Survey
from photonctl.calibration.characterize.warm_survey import warm_survey
from photonctl.calibration.measuring.recorder import Recorder
from photonctl.calibration.program.planner import Planner
from photonctl.control import fit_verdict, warm_start
from photonctl.control.acceptance import require_acceptable
from photonctl.control.conditions import note_conditions
from photonctl.control.found_setting import if_on
from photonctl.control.laser import follow_laser
from photonctl.control.run_kinds import RunKind
from photonctl.control.session import Session
from photonctl.control.timings import with_timings
from photonctl.core.errors import InputError, PoorFitError
from photonctl.runs.run import Run
from photonctl.runs.store import FILE_NAME

RUN_KINDS = {"characterize": RunKind("Characterization", moves_heaters=True, sets_chip=False)}
_log = structlog.get_logger()


def characterize(
    session: Session,
    resume: bool = False,
    max_reads: int | None = None,
    accept: float | None = None,
    warm: bool = False,
) -> Run:
    records = session.records
    require_acceptable(accept)
    warm_start.require_reads(session.chip, max_reads, warm)
    follow_laser(session, will_read=True)
    before = records.programmed_run()
    options = {key: value for key, value in (("max_reads", max_reads), ("warm", bool(warm))) if value}
    run = records.new_run("characterize", options=options)
    with session.runner.running(run, records.unfinished(run) if resume else None) as recorder:
        recorder.moves = with_timings(recorder.moves, session.store.folder, records.key)
        before = if_on(before, recorder)

        def after_round(survey: Survey) -> None:
            recorder.journal.flush()
            run.reads = recorder.reads
            note_conditions(run, session.bench)
            session.store.set_survey(run.id, survey.to_arrays())
            # The fit may take minutes, which the heaters should not spend at a random setting.
            if not recorder.is_replaying:
                session.bench.leave_as(before, recorder)

        # A survey's history begins with a settled chip.
        with session.settling.allowed_for(run, recorder):
            recorder.settle()
        if warm:
            if (reason := _try_warm(session, run, recorder, after_round, accept)) is None:
                session.bench.leave_as(before, recorder)
                return run
            max_reads = max_reads and max_reads - recorder.reads - recorder.replayed
            warm_start.go_cold(session.chip, run, reason, max_reads)
        fit = survey_and_fit(recorder, max_reads, records.set_unprogrammed, after_round)
        session.bench.leave_as(before, recorder)
        judge_and_keep(session, run, fit, accept)
    return run


def _try_warm(
    session: Session,
    run: Run,
    recorder: Recorder,
    after_round: Callable[[Survey], None],
    accept: float | None,
) -> str | None:
    """Gives the reason if it has kept no model."""
    if reason := warm_start.why_no_start(session, recorder.power_bench):
        return reason
    old_run = session.models.shelf.in_use
    assert old_run is not None
    survey = warm_survey(recorder, session.models.require_planner().model, session.records.set_unprogrammed)
    after_round(survey)
    recorder.report("fitting the model")
    return warm_start.fit_and_keep(session, run, old_run, survey, accept)


def judge_and_keep(session: Session, run: Run, fit: Fit, accept: float | None) -> None:
    """Raises `PoorFitError` for a model that cannot program blind, which may be kept all the same."""
    fit.model = replace(fit.model, accepted_error=None if accept is None else float(accept))
    verdict = fit_verdict.judge(session, run, fit, session.models.model)
    if verdict.keeps_model:
        session.models.keep(run, appraised(fit))
    if verdict.error is not None:
        raise verdict.error


def planner_for(session: Session, measured: bool = True, resume: bool = False) -> Planner:
    """A chip with no model is characterized first. A `measured` result may start from a middling model."""
    follow_laser(session, will_read=measured)
    if session.models.planner is None:
        _announce_survey(session)
        try:
            characterize(session, resume)
        except PoorFitError:
            if session.models.planner is None or not measured:
                raise
    planner = session.models.require_planner()
    if not measured:
        fit_verdict.require_trusted(planner.model)
    return planner


def _announce_survey(session: Session) -> None:
    """A chip with no model here may well have one in the store of another working folder."""
    reason = f"chip '{session.chip.name}' has no model in '{session.store.folder}'"
    way_out = "`model import` or `characterize --from` gives it one"
    session.bench.require_light_described(f"{reason}. {way_out}. A survey")
    session.bench.open()
    if (other := session.bench.other_store()) is not None:
        reason += f", and was last set from the store '{other}'"
        if not session.store_was_named and (other / FILE_NAME).is_file():
            raise InputError(
                f"{reason}. Name that with --store or the YAML's `store:` key, or run `characterize` to "
                "begin a new store here. Nothing was changed"
            )
    _log.warning("characterizing_first", reason=reason)
