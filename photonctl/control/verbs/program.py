"""`program` and `plan`: drives for a target, from the model."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from photonctl.calibration.program.planner import Planner
from photonctl.calibration.program.refine import refine as refine_drives
from photonctl.control import fit_verdict, goals, placement, scoring
from photonctl.control.laser import follow_laser
from photonctl.control.run_kinds import RunKind
from photonctl.control.session import Session
from photonctl.control.verbs.characterize import planner_for
from photonctl.core.errors import InputError
from photonctl.runs.run import Run
from photonctl.targets import TargetLike, load_targets
from photonctl.targets.loading import is_stack

RUN_KINDS = {
    "program": RunKind("Programmed from the model", moves_heaters=True, sets_chip=True, needs_light=False)
}


class Wanted(NamedTuple):
    """One target or a stack of them, and where on the chip each goes."""

    target: TargetLike | Sequence[TargetLike]
    inputs: Sequence[int] | None
    outputs: Sequence[int] | None
    embed: bool
    as_detected: bool


def plan(session: Session, wanted: Wanted) -> list[Run]:
    runs = _new_runs(session, wanted, 0)
    follow_laser(session, will_read=False, may_open=False)
    planner = session.models.require_planner()
    fit_verdict.require_trusted(planner.model)
    for run in runs:
        _plan(session, planner, run)
        run.state = "done"
    return runs


def program(session: Session, wanted: Wanted, refine: int) -> Run | list[Run]:
    if isinstance(refine, bool) or not isinstance(refine, int | np.integer) or refine < 0:
        raise InputError(f"refine is a number of rounds, 0 or more, not {refine!r}")
    runs = _new_runs(session, wanted, int(refine))
    if refine:
        session.bench.require_light_described("`refine`")
    planner = planner_for(session, measured=refine > 0)
    # All are planned first, so that one past the power budget is refused before anything moves.
    for run in runs:
        _plan(session, planner, run)
    for run in runs:
        _put_on(session, planner, run, refine)
    return runs if len(runs) > 1 or is_stack(wanted.target) else runs[0]


def _new_runs(session: Session, wanted: Wanted, refine: int) -> list[Run]:
    chip = session.chip
    rows = placement.rows_of_target(chip.ports, wanted.outputs)
    targets = load_targets(wanted.target, rows, any_matrix=wanted.embed)
    where = (wanted.inputs, wanted.outputs, wanted.embed, wanted.as_detected)
    fields = [placement.target_fields(chip, one, *where) for one in targets]
    return [session.records.new_run("program", options={"refine": refine}, **one) for one in fields]


def _plan(session: Session, planner: Planner, run: Run) -> None:
    chip = session.chip
    session.runner.checkpoint()
    scoring.take_unseen_phases(run, planner.model)
    fit_verdict.warn_if_middling(run, planner.model)
    planned = planner.plan(goals.goal_of(chip, run))
    run.drives = planned.drives
    run.limited = list(planned.limited)
    run.power_mw = float(session.limits.power_mw(planned.drives).sum())
    scoring.score(chip, run, planned.matrix, predicted_by=planner.model)
    scoring.note_heaters(chip, run, planner.model, planned.out_of_range)
    if planned.out_of_reach_by is not None:
        run.note(
            "out-of-reach",
            "the target is out of this circuit's reach, as far as a search can tell: the run's matrix is "
            f"the nearest that was found, and would be {planned.out_of_reach_by:.2g} away even with no loss",
        )
    session.models.trust.qualify(run)


def _put_on(session: Session, planner: Planner, run: Run, refine: int) -> None:
    assert run.drives is not None
    chip = session.chip
    with session.runner.running(run) as recorder:
        recorder.set_drives(run.drives)
        if refine:
            session.bench.require_light("`refine`")
            recorder.expected_reads = (refine + 1) * chip.ports
            recorder.report("refining")
            goal = goals.goal_of(chip, run)
            with session.settling.allowed_for(run, recorder):
                run.drives, matrix = refine_drives(recorder, planner, goal, run.drives, refine)
            scoring.score(chip, run, matrix)
            scoring.note_noise(run, planner.model)
        recorder.apply_drives()
