"""`restore` puts a stored run back on the chip, and `reject` keeps it from choosing one."""

from photonctl.control import goals, scoring
from photonctl.control.run_kinds import RunKind
from photonctl.control.session import Session
from photonctl.control.verbs.measure import measure_and_score
from photonctl.core.errors import InputError, OpticsUnreachableError
from photonctl.runs.run import Run

RUN_KINDS = {"restore": RunKind("Restored setting", moves_heaters=True, sets_chip=True, needs_light=False)}


def restore(session: Session, run_id: int | None) -> Run:
    earlier = session.records.own_run(_last_good(session) if run_id is None else run_id)
    if earlier.state != "done" or earlier.drives is None:
        raise InputError(f"run {earlier.id} ({earlier.kind}, {earlier.state}) left no drives to restore")
    session.limits.check(earlier.drives)
    run = session.records.new_run("restore", options={"restores": earlier.id}, **goals.same_target(earlier))
    with session.runner.running(run) as recorder:
        recorder.set_drives(earlier.drives)
        try:
            session.bench.require_light("a measurement")
        except (InputError, OpticsUnreachableError) as lack:
            recorder.apply_drives()
            run.note("not-measured", f"the drives are on, but the chip was not measured: {lack}")
            run.drives = earlier.drives
            _predict(session, run)
        else:
            measure_and_score(session, run, recorder)
            run.drives = earlier.drives
    return run


def reject(session: Session, run_id: int, reason: str) -> None:
    session.store.reject(session.records.own_run(run_id).id, reason)


def _predict(session: Session, run: Run) -> None:
    if (model := session.models.model) is not None and run.drives is not None:
        scoring.score(session.chip, run, model.predict(run.drives), predicted_by=model)
        session.models.trust.qualify(run)


def _last_good(session: Session) -> int:
    if (run_id := session.records.last_good_run_id()) is None:
        but = " within its tolerance" if session.store.setting(session.records.key) else ""
        raise InputError(f"no run in '{session.store.folder}' has programmed chip '{session.chip.name}'{but}")
    return run_id
