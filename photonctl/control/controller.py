"""The verbs: what the command line, the daemon and users' programs all call."""

from types import TracebackType
from typing import Self, cast

import numpy as np
import structlog

from photonctl.calibration.measuring.light import measure_light
from photonctl.calibration.measuring.recorder import Recorder
from photonctl.calibration.model.chip_model import ChipModel
from photonctl.calibration.model.drift import update_offsets
from photonctl.calibration.model.drive_solver import DriveSolver
from photonctl.calibration.model.heater_map import HeaterMap
from photonctl.calibration.program.goal import Goal
from photonctl.calibration.program.planner import Planner
from photonctl.calibration.program.refine import measure_at
from photonctl.calibration.program.refine import refine as refine_drives
from photonctl.calibration.self_configure import procedure
from photonctl.control import fit_verdict, goals, scoring
from photonctl.control.found_setting import if_on, leave_as
from photonctl.control.programming import ProgramVerbs
from photonctl.core.arrays import Complexes, Reals
from photonctl.core.errors import InputError, PhotonctlError
from photonctl.runs.run import Run
from photonctl.targets import TargetLike, load_target
from photonctl.targets.named import haar_unitary

_log = structlog.get_logger()
_DIRECT_WARNING = "the Direct method is unstable: on a large mesh or a sparse target it is worse than none"


class Controller(ProgramVerbs):
    """Sets one chip. After a successful call it stays programmed; a fault or an interrupt makes it safe.

    The bench in the chip's file is opened when it is first needed. A `bench` that is passed is not closed.
    """

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, failure: BaseException | None, trace: TracebackType | None) -> None:
        try:
            # Our own errors have left the chip as it should be; bad input has moved nothing.
            if failure is not None and not _harmless(failure) and self.session.is_open:
                self.session.recover(failure)
        finally:
            self.close()

    def close(self) -> None:
        """Let go of the bench and the store. The chip stays as it is."""
        try:
            self.session.disconnect()
        finally:
            self.store.close()

    def calibrate(self, target: TargetLike, method: str = "ratio", resume: bool = False) -> Run:
        """Set the chip by the paper's method, from live measurements.

        `resume` goes on from the readings of the chip's last run, if that was cut short on its way here.
        """
        chip, session = self.chip, self.session
        procedure.require_supported(chip, method)
        wanted = load_target(target, chip.ports)
        wanted.require_all_columns()
        planner = None if chip.heaters.exact else self._require_planner(resume)
        model = planner.model if planner else None
        solver = (
            planner.solver
            if planner
            else DriveSolver(HeaterMap.nominal(chip), session.limits, chip.free_phases())
        )
        procedure.require_full_turn(solver, method)
        levels = (np.ones(chip.ports), np.ones(chip.ports))
        if model is not None:
            levels = procedure.port_levels_at(procedure.usual_mesh(chip), model, wanted.matrix)
        run = session.new_run("calibrate", options={"method": method}, **goals.target_fields(wanted))
        fit_verdict.warn_if_middling(run, model)
        if method == "direct":
            _log.warning("unstable_method", reason=_DIRECT_WARNING)
            run.notes.append(_DIRECT_WARNING)
        with session.running(run, self._unfinished(run) if resume else None) as recorder:
            done = procedure.configure(
                recorder, solver, levels, wanted.matrix, cast(procedure.Method, method)
            )
            recorder.apply_drives()
            run.drives, run.limited = done.drives, list(done.limited)
            scoring.score(chip, run, done.matrix)
            scoring.note_heaters(chip, run, model, done.short)
            if done.repeats > 1:
                run.notes.append(f"the receiver is noisy, so each read was averaged {done.repeats} times")
        return run

    def measure(self) -> Complexes:
        """The chip's matrix as the receiver sees it, port gains and all. No heater moves."""
        matrix = self.verify().matrix
        assert matrix is not None
        return matrix

    def verify(self, target: TargetLike | None = None) -> Run:
        """`measure` as a run, scored against `target`, or else against what the chip was last set to."""
        last = self.session.programmed_run()
        if target is None:
            fields = goals.same_target(last)
        else:
            fields = goals.target_fields(load_target(target, self.chip.ports))
        run = self.session.new_run("measure", **fields)
        with self.session.running(run, moves_heaters=False) as recorder:
            if last and np.isfinite(recorder.drives).all() and not if_on(last, recorder):
                run.notes.append(f"the heaters are no longer at the drives of run {last.id}")
            self._measure(run, recorder)
        return run

    def restore(self, run_id: int | None = None) -> Run:
        """Put back the drives of a stored run, by default the last good one, and measure."""
        if run_id is None:
            if (setting := self.store.setting(self.session.key)) is None:
                raise InputError(f"no run in '{self.store.folder}' has programmed chip '{self.chip.name}'")
            run_id = setting.run_id
        earlier = self.session.own_run(run_id)
        if earlier.state != "done" or earlier.drives is None:
            raise InputError(f"run {run_id} ({earlier.kind}, {earlier.state}) left no drives to restore")
        self.session.limits.check(earlier.drives)
        run = self.session.new_run("restore", options={"restores": run_id}, **goals.same_target(earlier))
        with self.session.running(run) as recorder:
            recorder.set_drives(earlier.drives)
            self._measure(run, recorder)
            run.drives = earlier.drives
        return run

    def update_model(self) -> Run:
        """Follow drift in 2N reads, at two settings. Afterwards the chip is programmed as before, or off."""
        planner, before, ports = self._require_planner(), self.session.programmed_run(), self.chip.ports
        dense = [
            Goal(haar_unitary(ports, seed), np.arange(ports), self.chip.free_phases()) for seed in (0, 1)
        ]
        settings = [planner.plan(goal).drives for goal in dense]
        if before is not None and before.drives is not None:
            settings[-1] = before.drives
        run = self.session.new_run("update")
        with self.session.running(run) as recorder:
            before = if_on(before, recorder)
            recorder.expected_reads = 2 * ports
            recorder.report("following drift")
            matrices = [measure_at(recorder, drives, planner.model.noise) for drives in settings]
            leave_as(self.session, before, recorder)
            self._follow_drift(planner.model, settings, matrices)
        return run

    def correct(self, measured: Complexes | None = None) -> Run:
        """Bring a drifted chip back to its target by a small step, in 2N reads, and update the model.

        A matrix that was `measured` just now saves N of them.
        """
        before = self.session.programmed_run()
        if before is None or before.drives is None or before.target is None:
            raise InputError("the chip is not set to a target, so there is nothing to correct")
        model = self._require_planner().model
        run = self.session.new_run("correct", **goals.same_target(before))
        goal = goals.goal_of(self.chip, run)
        with self.session.running(run) as recorder:
            recorder.expected_reads = self.chip.ports * (2 if measured is None else 1)
            recorder.report("correcting")
            if measured is None:
                measured = measure_at(recorder, before.drives, model.noise)
            planner = self._follow_drift(model, [before.drives], [measured])
            run.drives, matrix = refine_drives(recorder, planner, goal, before.drives, 1, measured)
            scoring.score(self.chip, run, matrix)
        return run

    def off(self) -> None:
        """Ramp the heaters down, and turn the light off."""
        self.session.make_safe()

    def _follow_drift(self, model: ChipModel, settings: list[Reals], matrices: list[Complexes]) -> Planner:
        model = update_offsets(model, np.array(settings), np.array(matrices))
        self.store.set_drifted_offsets(self.session.key, model.heaters.offset_rad)
        return self._use(model)

    def _measure(self, run: Run, recorder: Recorder) -> None:
        recorder.expected_reads = self.chip.ports + 1
        recorder.report("measuring")
        scoring.score(self.chip, run, measure_light(recorder)[1])


def _harmless(failure: BaseException) -> bool:
    return isinstance(failure, PhotonctlError) or (isinstance(failure, SystemExit) and not failure.code)
