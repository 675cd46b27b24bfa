"""`characterize --update` and `correct`: follow drift."""

from collections.abc import Sequence

import numpy as np

from photonctl.calibration.model.chip_model import ChipModel
from photonctl.calibration.model.drift import update_offsets
from photonctl.calibration.program.goal import Goal
from photonctl.calibration.program.nudges import NUDGES, needs_nudges, nudged
from photonctl.calibration.program.planner import Planner
from photonctl.calibration.program.refine import measure_at
from photonctl.calibration.program.refine import refine as refine_drives
from photonctl.control import goals, scoring
from photonctl.control.agreement import agreement, why_not_drift
from photonctl.control.conditions import read_conditions
from photonctl.control.found_setting import allowed, if_on
from photonctl.control.run_kinds import RunKind
from photonctl.control.session import Session
from photonctl.control.verbs.characterize import planner_for
from photonctl.core.arrays import Readouts, Reals
from photonctl.core.errors import InputError, NotDriftError
from photonctl.runs.run import Run
from photonctl.targets.named import haar_unitary

RUN_KINDS = {
    "update": RunKind("Update of the model for drift", moves_heaters=True, sets_chip=False),
    "correct": RunKind("Correction for drift", moves_heaters=True, sets_chip=True),
}


def update_model(session: Session) -> Run:
    chip = session.chip
    planner = planner_for(session)
    before = session.records.programmed_run()
    dense = [
        Goal(haar_unitary(chip.ports, seed), np.arange(chip.ports), chip.free_phases()) for seed in (0, 1)
    ]
    settings = [planner.plan(goal).drives for goal in dense]
    if before is not None and (drives := allowed(before.drives, session.limits)) is not None:
        settings[-1] = drives
    run = session.records.new_run("update")
    with session.runner.running(run) as recorder:
        before = if_on(before, recorder)
        recorder.expected_reads = 2 * len(recorder.inputs)
        recorder.report("following drift")
        with session.settling.allowed_for(run, recorder):
            matrices = [measure_at(recorder, drives, planner.model.noise) for drives in settings]
        session.bench.leave_as(before, recorder)
        model = _follow_drift(session, run, planner.model, settings, matrices).model
        session.models.trust.see(read_conditions(session.bench))
        session.models.trust.judge(model, settings[0], matrices[0], f"run {run.id}")
    return run


def correct(session: Session, measured: Readouts | None) -> Run:
    before = session.records.programmed_run()
    if before is None or before.drives is None or before.target is None:
        raise InputError("the chip is not set to a target, so there is nothing to correct")
    session.limits.check(before.drives)
    with session.runner.using_bench():
        if (found := session.bench.look()).own_run is None:
            now = session.bench.upset or found.notice or "the heaters have been turned off"
            raise InputError(f"run {before.id} is no longer on the chip: {now}. `restore` puts it back")
    planner = planner_for(session)
    model = planner.model
    run = session.records.new_run("correct", **goals.same_target(before))
    goal = goals.goal_of(session.chip, run)
    nudges = NUDGES if needs_nudges(planner, goal) else 0
    with session.runner.running(run) as recorder, session.settling.allowed_for(run, recorder):
        recorder.expected_reads = len(recorder.inputs) * (nudges + (2 if measured is None else 1))
        recorder.report("correcting")
        if measured is None:
            measured = measure_at(recorder, before.drives, model.noise)
        nearby = []
        if nudges:
            settings = nudged(planner, before.drives)
            nearby = [(drives, measure_at(recorder, drives, model.noise)) for drives in settings]
            recorder.set_drives(before.drives)
            recorder.apply_drives()
        planner = _follow_drift(session, run, model, [before.drives], [measured], nearby)
        run.drives, matrix = refine_drives(recorder, planner, goal, before.drives, 1, measured)
        scoring.score(session.chip, run, matrix)
    return run


def _follow_drift(
    session: Session,
    run: Run,
    model: ChipModel,
    settings: list[Reals],
    matrices: list[Readouts],
    nearby: Sequence[tuple[Reals, Readouts]] = (),
) -> Planner:
    """Measurements `nearby` help to find the drift, but do not widen what may pass for one."""
    # Readings of a DAC that was reset would be blamed on the chip.
    session.bench.confirm()
    trust = session.models.trust
    all_settings = np.array(settings + [drives for drives, _ in nearby])
    updated = update_offsets(model, all_settings, np.array(matrices + [matrix for _, matrix in nearby]))
    pairs = zip(settings, matrices, strict=True)
    before = [agreement(model, drives, matrix, session.chip.lit_inputs) for drives, matrix in pairs]
    reason = why_not_drift(session.chip, model, updated, settings, matrices)
    # Two pins that were swapped may, at one setting, look just like drift.
    if reason is None and any(found.excess for found in before):
        reason = trust.wiring_change()
    if reason is not None:
        told = trust.contradict(f"in run {run.id}, {reason}", max(found.excess for found in before))
        raise NotDriftError(f"the model was not updated: {told}")
    return session.models.keep_drifted(updated)
