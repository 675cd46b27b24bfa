"""`measure` and `verify`: read the chip's matrix as it is."""

from photonctl.calibration.measuring.recorder import Recorder
from photonctl.control import goals, placement, scoring
from photonctl.control.laser import follow_laser
from photonctl.control.run_kinds import RunKind
from photonctl.control.session import Session
from photonctl.core.arrays import Readouts
from photonctl.runs.run import Run
from photonctl.targets import TargetLike, load_target

RUN_KINDS = {"measure": RunKind("Measurement", moves_heaters=False, sets_chip=False)}


def measure(session: Session) -> Readouts:
    matrix = verify(session, None).measured
    assert matrix is not None
    return matrix


def verify(session: Session, target: TargetLike | None) -> Run:
    playing = session.turns.open_run
    last = playing.run if playing else session.records.programmed_run()
    if target is None:
        fields = goals.same_target(last)
    else:
        fields = placement.target_fields(session.chip, load_target(target, session.chip.ports))
    run = session.records.new_run("measure", **fields)
    with session.runner.running(run) as recorder:
        measure_and_score(session, run, recorder, last)
    return run


def measure_and_score(session: Session, run: Run, recorder: Recorder, last: Run | None = None) -> None:
    recorder.expected_reads = len(recorder.inputs) + 1
    recorder.report("measuring")
    follow_laser(session, will_read=True)
    session.settling.note_if_warming(run)
    scoring.measure(run, recorder, session.models.model, last)
