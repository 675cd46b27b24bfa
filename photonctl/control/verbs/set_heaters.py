"""`set`: single heaters, by drive, by phase or by the split of their MZI."""

from photonctl.control import by_hand, scoring
from photonctl.control.run_kinds import RunKind
from photonctl.control.session import Session
from photonctl.control.wishes import ByHeater, as_json, wishes_of
from photonctl.runs.run import Run

RUN_KINDS = {"set": RunKind("Set by hand", moves_heaters=True, sets_chip=True, needs_light=False)}


def set_heaters(
    session: Session, drives: ByHeater | None, phases_rad: ByHeater | None, splits: ByHeater | None
) -> Run:
    wishes = wishes_of(session.chip, drives, phases_rad, splits)
    by_hand.check_early(session, wishes)
    given = {"drives": drives, "phases_rad": phases_rad, "splits": splits}
    options = {key: as_json(value) for key, value in given.items() if value is not None}
    run = session.records.new_run("set", options=options)
    # One use of the bench, so that the heaters which are kept are known to have stayed as they were found.
    with session.runner.using_bench():
        run.drives = by_hand.granted(session, run, wishes, by_hand.present_drives(session))
        if (model := session.models.model) is not None:
            scoring.score(session.chip, run, model.predict(run.drives), predicted_by=model)
            # With no target there is no error for them to be left out of.
            run.drop_notes("unseen-phases")
            session.models.trust.qualify(run)
        with session.runner.running(run) as recorder:
            session.bench.watch()
            recorder.set_drives(run.drives)
            recorder.apply_drives()
    return run
