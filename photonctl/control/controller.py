"""The verbs: what the command line, the daemon and users' programs all call."""

import os
from collections.abc import Callable, Sequence
from types import TracebackType
from typing import Any, Self, cast

import numpy as np
import structlog

from photonctl.calibration.characterize.fit import fit_model
from photonctl.calibration.characterize.survey import Survey, require_surveyable, take_survey
from photonctl.calibration.measuring.light import measure_light
from photonctl.calibration.measuring.recorder import Progress, Recorder
from photonctl.calibration.model.chip_model import ChipModel
from photonctl.calibration.model.drift import update_offsets
from photonctl.calibration.model.heater_map import DriveSolver, HeaterMap
from photonctl.calibration.program.planner import Planner
from photonctl.calibration.program.polish import Goal
from photonctl.calibration.program.refine import measure_at
from photonctl.calibration.program.refine import refine as refine_drives
from photonctl.calibration.self_configure import procedure
from photonctl.control import scoring
from photonctl.control.session import Session
from photonctl.core.arrays import Complexes, Reals
from photonctl.core.bench.protocol import Bench
from photonctl.core.chip.description import Chip
from photonctl.core.errors import InputError, PhotonctlError
from photonctl.core.logs import quiet_unless_configured
from photonctl.runs.run import Run
from photonctl.runs.store import Store
from photonctl.targets import TargetLike, load_target, load_targets
from photonctl.targets.loading import is_stack
from photonctl.targets.named import haar_unitary

_log = structlog.get_logger()
_DIRECT_WARNING = "the Direct method is unstable: on a large mesh or a sparse target it is worse than none"


class Controller:
    """Sets one chip. After a successful call it stays programmed; a fault or an interrupt makes it safe.

    The bench in the chip's file is opened when it is first needed. A `bench` that is passed is not closed.
    """

    def __init__(
        self,
        chip: Chip,
        bench: Bench | None = None,
        store: str | os.PathLike[str] = "runs",
        on_progress: Callable[[Progress], None] | None = None,
    ) -> None:
        quiet_unless_configured()
        self.chip = chip
        self.store = Store(store)
        self.session = Session(chip, bench, self.store, on_progress or (lambda progress: None))
        self._planner: Planner | None = None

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

    @property
    def model(self) -> ChipModel | None:
        """The chip's fitted model, if it has one."""
        if self._planner is None and (arrays := self.store.latest_model(self.session.key)):
            self._use(ChipModel.from_arrays(self.chip, arrays))
        return self._planner.model if self._planner else None

    def characterize(self, resume: bool = False) -> Run:
        """Survey the chip and fit its model. Afterwards it is programmed as before, or else off.

        Raises `PoorFitError`, and keeps the model that there was, if the new one predicts badly.
        """
        session, before = self.session, self.session.programmed_run()
        require_surveyable(self.chip)
        run = session.new_run("characterize")
        with session.running(run, self._unfinished(run) if resume else None) as recorder:
            before = _if_on(before, recorder)
            survey = take_survey(recorder)
            recorder.journal.flush()
            self.store.add_survey(run.id, survey.to_arrays())
            # The fit may take minutes, which the heaters should not spend at a random setting.
            self._leave_as(before, recorder)
            recorder.report("fitting the model")
            self._fit(run, survey, recorder.report)
        return run

    def refit(self, run_id: int) -> Run:
        """Fit the readings of a stored characterisation again. Opens no instrument."""
        earlier = self.session.own_run(run_id)
        if (arrays := self.store.survey(run_id)) is None:
            raise InputError(f"run {run_id} holds no complete survey to fit")
        run = self.session.new_run("characterize", options={"refit": run_id}, bench=earlier.bench)
        with self.session.recording(run):
            self.store.add_survey(run.id, arrays)
            self._fit(run, Survey.from_arrays(arrays), self.session.checkpoint)
        return run

    def calibrate(self, target: TargetLike, method: str = "ratio", resume: bool = False) -> Run:
        """Set the chip by the paper's method, from live measurements.

        `resume` goes on from the readings of the chip's last run, if that was cut short on its way here.
        """
        chip, session = self.chip, self.session
        procedure.require_supported(chip, method)
        wanted = load_target(target, chip.ports)
        wanted.require_all_columns()
        model = None if chip.heaters.exact else self._require_planner(resume).model
        solver = DriveSolver(model.heaters if model else HeaterMap.nominal(chip), session.limits)
        procedure.require_full_turn(solver, method)
        levels = model.levels_for(wanted.matrix) if model else (np.ones(chip.ports), np.ones(chip.ports))
        run = session.new_run("calibrate", options={"method": method}, **scoring.target_fields(wanted))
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

    def plan(
        self, target: TargetLike | Sequence[TargetLike], inputs: Sequence[int] | None = None
    ) -> list[Run]:
        """Drives and predicted figures for each target. Opens no instrument and stores nothing."""
        runs = self._program_runs(target, inputs, 0)
        if self.model is None:
            raise InputError(
                f"chip '{self.chip.name}' has no model in '{self.store.folder}': characterize it first"
            )
        for run in runs:
            self._plan(run)
            run.state = "done"
        return runs

    def program(
        self, target: TargetLike | Sequence[TargetLike], refine: int = 0, inputs: Sequence[int] | None = None
    ) -> Any:
        """Set the chip from its model, with `refine` closed-loop rounds, and return the `Run`.

        A stack of targets is set one after another, and gives a list of runs. A target may give only
        some columns: those of `inputs`, or else the first.
        """
        if isinstance(refine, bool) or not isinstance(refine, int | np.integer) or refine < 0:
            raise InputError(f"refine is a number of rounds, 0 or more, not {refine!r}")
        runs = self._program_runs(target, inputs, int(refine))
        planner = self._require_planner()
        # All are planned first, so that one past the power budget is refused before anything moves.
        for run in runs:
            self._plan(run)
        for run in runs:
            assert run.drives is not None
            with self.session.running(run) as recorder:
                recorder.set_drives(run.drives)
                recorder.apply_drives()
                if refine:
                    recorder.expected_reads = (refine + 1) * self.chip.ports
                    recorder.report("refining")
                    goal = scoring.goal_of(self.chip, run)
                    run.drives, matrix = refine_drives(recorder, planner, goal, run.drives, refine)
                    scoring.score(self.chip, run, matrix)
                    scoring.note_noise(run, planner.model)
        return runs if len(runs) > 1 or is_stack(target) else runs[0]

    def measure(self) -> Complexes:
        """The chip's matrix as the receiver sees it, port gains and all. No heater moves."""
        matrix = self.verify().matrix
        assert matrix is not None
        return matrix

    def verify(self, target: TargetLike | None = None) -> Run:
        """`measure` as a run, scored against `target`, or else against what the chip was last set to."""
        last = self.session.programmed_run()
        if target is None:
            fields = scoring.same_target(last)
        else:
            fields = scoring.target_fields(load_target(target, self.chip.ports))
        run = self.session.new_run("measure", **fields)
        with self.session.running(run, moves_heaters=False) as recorder:
            if last and np.isfinite(recorder.drives).all() and not _if_on(last, recorder):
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
        run = self.session.new_run("restore", options={"restores": run_id}, **scoring.same_target(earlier))
        with self.session.running(run) as recorder:
            recorder.set_drives(earlier.drives)
            self._measure(run, recorder)
            run.drives = earlier.drives
        return run

    def update_model(self) -> Run:
        """Follow drift in 2N reads, at two settings. Afterwards the chip is programmed as before, or off."""
        planner, before, ports = self._require_planner(), self.session.programmed_run(), self.chip.ports
        goals = [
            Goal(haar_unitary(ports, seed), np.arange(ports), self.chip.free_phases()) for seed in (0, 1)
        ]
        settings = [planner.plan(goal).drives for goal in goals]
        if before is not None and before.drives is not None:
            settings[-1] = before.drives
        run = self.session.new_run("update")
        with self.session.running(run) as recorder:
            before = _if_on(before, recorder)
            recorder.expected_reads = 2 * ports
            recorder.report("following drift")
            matrices = [measure_at(recorder, drives, planner.model.noise) for drives in settings]
            self._leave_as(before, recorder)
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
        run = self.session.new_run("correct", **scoring.same_target(before))
        goal = scoring.goal_of(self.chip, run)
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

    def _use(self, model: ChipModel) -> Planner:
        self._planner = Planner(model, self.session.limits)
        return self._planner

    def _require_planner(self, resume: bool = False) -> Planner:
        if self.model is None:
            self.characterize(resume)
        assert self._planner is not None
        return self._planner

    def _fit(self, run: Run, survey: Survey, checkpoint: Callable[[], None]) -> None:
        model = fit_model(self.chip, survey, checkpoint)
        run.held_out_error = model.held_out_error if np.isfinite(model.held_out_error) else None
        scoring.note_heaters(self.chip, run, model)
        scoring.require_good_fit(model)
        self.store.add_model(run.id, self.session.key, model.to_arrays())
        self._use(model)

    def _follow_drift(self, model: ChipModel, settings: list[Reals], matrices: list[Complexes]) -> Planner:
        model = update_offsets(model, np.array(settings), np.array(matrices))
        self.store.set_drifted_offsets(self.session.key, model.heaters.offset_rad)
        return self._use(model)

    def _program_runs(
        self, target: TargetLike | Sequence[TargetLike], inputs: Sequence[int] | None, refine: int
    ) -> list[Run]:
        fields = [scoring.target_fields(one, inputs) for one in load_targets(target, self.chip.ports)]
        return [self.session.new_run("program", options={"refine": refine}, **one) for one in fields]

    def _plan(self, run: Run) -> None:
        planner = self._require_planner()
        self.session.checkpoint()
        plan = planner.plan(scoring.goal_of(self.chip, run))
        run.drives, run.limited = plan.drives, list(plan.limited)
        run.power_mw = float(self.session.limits.power_mw(plan.drives).sum())
        scoring.score(self.chip, run, plan.matrix, predicted_by=planner.model)
        scoring.note_heaters(self.chip, run, planner.model, plan.short)

    def _measure(self, run: Run, recorder: Recorder) -> None:
        recorder.expected_reads = self.chip.ports + 1
        recorder.report("measuring")
        scoring.score(self.chip, run, measure_light(recorder)[1])

    def _leave_as(self, before: Run | None, recorder: Recorder) -> None:
        drives = before.drives if before else None
        recorder.set_drives(np.zeros(len(self.chip.heater_names)) if drives is None else drives)
        recorder.apply_drives()
        if before is not None:
            self.store.set_programmed(self.session.key, before.id)

    def _unfinished(self, run: Run) -> Run | None:
        """Of the runs like this one since the last that finished, the one that read most."""
        candidates = []
        for listed in self.store.runs(self.session.key, limit=20):
            if listed.state == "done" and listed.kind in (run.kind, "characterize"):
                break
            if (listed.kind, listed.options) == (run.kind, run.options):
                earlier = self.store.run(listed.id)
                if run.target is None or np.array_equal(earlier.target, run.target):  # type: ignore[arg-type]
                    candidates.append(earlier)
        if not candidates:
            run.notes.append("there was no unfinished run like this one to resume, so it started afresh")
        return max(candidates, key=lambda earlier: self.store.reading_count(earlier.id), default=None)


def _if_on(run: Run | None, recorder: Recorder) -> Run | None:
    """The run, if the bench confirms its drives. The store cannot know of a DAC turned off by hand."""
    if run is None or run.drives is None:
        return None
    # Read-back is noisy, and wrong for a broken heater.
    agree = np.isclose(recorder.drives, run.drives, rtol=0, atol=0.02 * run.drives.max())
    return run if agree.mean() >= 0.75 else None


def _harmless(failure: BaseException) -> bool:
    return isinstance(failure, PhotonctlError) or (isinstance(failure, SystemExit) and not failure.code)
