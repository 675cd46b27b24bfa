"""`calibrate`: set the chip by the paper's method, from live measurements."""

import numpy as np
import structlog

from photonctl.calibration.model.drive_solver import DriveSolver
from photonctl.calibration.model.heater_map import HeaterMap
from photonctl.calibration.model.reconcile import reconcile
from photonctl.calibration.self_configure import procedure, requirements
from photonctl.calibration.self_configure.methods import METHODS
from photonctl.control import fit_verdict, placement, scoring
from photonctl.control.run_kinds import RunKind
from photonctl.control.session import Session
from photonctl.control.verbs.characterize import planner_for
from photonctl.runs.run import Run
from photonctl.targets import TargetLike, load_target

RUN_KINDS = {"calibrate": RunKind("Calibration", moves_heaters=True, sets_chip=True)}
_log = structlog.get_logger()


def calibrate(session: Session, target: TargetLike, method: str, resume: bool) -> Run:
    chip = session.chip
    requirements.require_supported(chip, method)
    wanted = load_target(target, chip.ports)
    wanted.require_all_columns()
    requirements.require_fields(session.bench.open().offers.power_bench, method)
    if session.models.model is None:
        # By the nominal values, so that the refusal does not come after a whole survey.
        requirements.require_full_turn(_nominal_solver(session), method)
    planner = None if chip.heaters.exact else planner_for(session, resume=resume)
    model = planner.model if planner else None
    requirements.require_steady_phases(chip, model, method)
    solver = planner.solver if planner else _nominal_solver(session)
    requirements.require_full_turn(solver, method)
    levels = (np.ones(chip.ports), np.ones(chip.ports))
    if model is not None:
        levels = procedure.port_levels_at(procedure.usual_mesh(chip), model, wanted.matrix)
    fields = placement.target_fields(chip, wanted)
    run = session.records.new_run("calibrate", options={"method": method}, **fields)
    fit_verdict.warn_if_middling(run, model)
    if warning := METHODS[method].warning:
        _log.warning("unstable_method", reason=warning)
        run.note("unstable-method", warning)
    with session.runner.running(run, session.records.unfinished(run) if resume else None) as recorder:
        with session.settling.allowed_for(run, recorder):
            done = procedure.configure(recorder, solver, levels, wanted.matrix, method)
        recorder.apply_drives()
        run.drives = done.drives
        run.limited = list(done.limited)
        scoring.score(chip, run, reconcile(model, done.drives, done.matrix))
        scoring.note_heaters(chip, run, model, done.out_of_range)
        if done.repeats > 1:
            run.note("averaged", f"the receiver is noisy, so each read was averaged {done.repeats} times")
    return run


def _nominal_solver(session: Session) -> DriveSolver:
    return DriveSolver(HeaterMap.nominal(session.chip), session.limits, session.chip.free_phases())
