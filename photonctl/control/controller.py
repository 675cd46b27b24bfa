"""The verbs: what the command line, the daemon and users' programs all call."""

import os
from collections.abc import Callable
from contextlib import ExitStack
from functools import wraps
from types import TracebackType
from typing import Any, Self, TypeVar, cast

import numpy as np
import structlog

from photonctl.calibration.measuring.recorder import Progress, Recorder
from photonctl.calibration.model.drive_solver import DriveSolver
from photonctl.calibration.model.heater_map import HeaterMap
from photonctl.calibration.model.reconcile import reconcile
from photonctl.calibration.self_configure import procedure, requirements
from photonctl.calibration.self_configure.methods import METHODS
from photonctl.control import fit_verdict, goals, placement, scoring
from photonctl.control.chip_status import chip_status
from photonctl.control.drift_verbs import DriftVerbs
from photonctl.control.found_setting import if_on
from photonctl.control.trust import IN_DOUBT
from photonctl.core.arrays import Readouts
from photonctl.core.bench.protocol import Bench
from photonctl.core.chip.description import Chip
from photonctl.core.errors import InputError, PhotonctlError
from photonctl.core.signals import termination_interrupts
from photonctl.runs.run import Run
from photonctl.targets import TargetLike, load_target

_log = structlog.get_logger()
FAR_OFF = 0.3
"""An error at which the fidelity is down to about 95 %. A working chip stays well below it."""
_FAR_OFF_ADVICE = {
    True: "see the other notes, and check the heaters' limits and the model's health report",
    False: "run `photonctl check`, look at the fibres and the wiring, and characterize again if they changed",
}
_Verb = TypeVar("_Verb", bound=Callable[..., Any])


def _drives_heaters(verb: _Verb) -> _Verb:
    """An interrupt makes the chip safe at any point of the verb: also while it plans, before any run."""

    @wraps(verb)
    def guarded(self: "Controller", /, *arguments: Any, **keywords: Any) -> Any:
        with self.session.interruptible():
            return verb(self, *arguments, **keywords)

    return cast(_Verb, guarded)


class Controller(DriftVerbs):
    """Sets one chip. After a successful call it stays programmed; a fault or an interrupt makes it safe.

    The bench in the chip's file is opened when it is first needed. A `bench` that is passed is not closed.
    """

    def __init__(
        self,
        chip: Chip,
        bench: Bench | None = None,
        store: str | os.PathLike[str] | None = None,
        on_progress: Callable[[Progress], None] | None = None,
    ) -> None:
        """`store` is by default the `store:` of the chip's file, or else `runs` in the working folder."""
        super().__init__(chip, bench, store, on_progress)
        self._entered = ExitStack()
        self.session.on_finish = self._review

    def __enter__(self) -> Self:
        """Until the block ends, SIGTERM and SIGHUP act as Ctrl-C, unless the program handles them."""
        self._entered.enter_context(termination_interrupts())
        return self

    def __exit__(self, kind: object, failure: BaseException | None, trace: TracebackType | None) -> None:
        with self._entered:
            try:
                # Our own errors have left the chip as it should be; bad input has moved nothing.
                if failure is not None and not _harmless(failure) and self.session.is_open:
                    self.session.recover(failure)
            finally:
                self.close()

    characterize = _drives_heaters(DriftVerbs.characterize)
    program = _drives_heaters(DriftVerbs.program)
    update_model = _drives_heaters(DriftVerbs.update_model)
    correct = _drives_heaters(DriftVerbs.correct)

    def close(self) -> None:
        """Let go of the bench and the store. The chip stays as it is."""
        try:
            self.session.disconnect()
        finally:
            self.store.close()

    @_drives_heaters
    def calibrate(self, target: TargetLike, method: str = "ratio", resume: bool = False) -> Run:
        """Set the chip by the paper's method, from live measurements.

        `resume` goes on from the readings of the chip's last run, if that was cut short on its way here.
        """
        chip = self.chip
        session = self.session
        requirements.require_supported(chip, method)
        wanted = load_target(target, chip.ports)
        wanted.require_all_columns()
        requirements.require_fields(session.bench().power_bench, method)
        if self.model is None:
            # By the nominal values, so that the refusal does not come after a whole survey.
            requirements.require_full_turn(self._nominal_solver(), method)
        planner = None if chip.heaters.exact else self._require_planner(resume)
        model = planner.model if planner else None
        requirements.require_steady_phases(chip, model, method)
        solver = planner.solver if planner else self._nominal_solver()
        requirements.require_full_turn(solver, method)
        levels = (np.ones(chip.ports), np.ones(chip.ports))
        if model is not None:
            levels = procedure.port_levels_at(procedure.usual_mesh(chip), model, wanted.matrix)
        run = session.new_run(
            "calibrate", options={"method": method}, **placement.target_fields(chip, wanted)
        )
        fit_verdict.warn_if_middling(run, model)
        if warning := METHODS[method].warning:
            _log.warning("unstable_method", reason=warning)
            run.notes.append(warning)
        with session.running(run, self._unfinished(run) if resume else None) as recorder:
            done = procedure.configure(recorder, solver, levels, wanted.matrix, method)
            recorder.apply_drives()
            run.drives = done.drives
            run.limited = list(done.limited)
            scoring.score(chip, run, reconcile(model, done.drives, done.matrix))
            scoring.note_heaters(chip, run, model, done.out_of_range)
            if done.repeats > 1:
                run.notes.append(f"the receiver is noisy, so each read was averaged {done.repeats} times")
        return run

    def measure(self) -> Readouts:
        """The chip's matrix as the receiver sees it, port gains and all. No heater moves.

        Where the bench shows no steady phase it is real powers. An input that is not connected gives zeros.
        """
        matrix = self.verify().measured
        assert matrix is not None
        return matrix

    def verify(self, target: TargetLike | None = None) -> Run:
        """`measure` as a run, scored against `target`, or else against what the chip was last set to."""
        last = self.session.programmed_run()
        if target is None:
            fields = goals.same_target(last)
        else:
            fields = placement.target_fields(self.chip, load_target(target, self.chip.ports))
        run = self.session.new_run("measure", **fields)
        with self.session.running(run, moves_heaters=False) as recorder:
            if last and np.isfinite(recorder.drives).all() and not if_on(last, recorder):
                run.notes.append(f"the heaters are no longer at the drives of run {last.id}")
            self._measure(run, recorder, last)
        return run

    @_drives_heaters
    def restore(self, run_id: int | None = None) -> Run:
        """Put back the drives of a stored run, by default the last good one, and measure."""
        if run_id is None:
            run_id = self.store.last_good_run_id(self.session.key)
        if run_id is None:
            but = " within its tolerance" if self.store.setting(self.session.key) else ""
            raise InputError(f"no run in '{self.store.folder}' has programmed chip '{self.chip.name}'{but}")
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

    def reject(self, run_id: int, reason: str) -> None:
        """Keep `restore` from taking this run for the last good one. Nothing moves."""
        self.store.reject(self.session.own_run(run_id).id, reason)

    def light(self, port: int | None) -> None:
        """Light one input, or none. It is lit again after every run that reads, until `off`."""
        if port is not None and (isinstance(port, bool) or port not in self.chip.lit_inputs):
            ports = ", ".join(map(str, self.chip.lit_inputs))
            raise InputError(f"there is no input {port!r} to light: the connected ones are {ports}")
        session = self.session
        with session.interruptible(), session.guarding():
            bench = session.bench()
            session.begin_use(moves_heaters=False)
            session.watch()
            session.lit_input = None if port is None else int(port)
            session.relight()
            if port is None:
                bench.set_input(np.zeros(self.chip.ports, dtype=np.complex128))

    def status(self) -> dict[str, Any]:
        """What is on and since when, the temperature, and the model's age. Nothing moves."""
        return chip_status(self.session)

    def off(self) -> None:
        """Ramp the heaters down, and turn the light off."""
        self.session.make_safe()

    def _nominal_solver(self) -> DriveSolver:
        return DriveSolver(HeaterMap.nominal(self.chip), self.session.limits, self.chip.free_phases())

    def _measure(self, run: Run, recorder: Recorder, last: Run | None = None) -> None:
        recorder.expected_reads = len(recorder.inputs) + 1
        recorder.report("measuring")
        scoring.measure(run, recorder, self.model, last)

    def _review(self, run: Run) -> None:
        """Hold a run's measurement against the model, and its error against common sense."""
        if run.reads and (measured := run.measured) is not None and self.model is not None:
            drives = self.session.found.drives if run.kind == "measure" else run.drives
            # Drives that were only read back are too rough to judge by.
            if drives is not None and (run.kind != "measure" or self.session.found.run is not None):
                run.notes = [note for note in run.notes if not note.startswith(IN_DOUBT)]
                run.model_trust = None
                if contradiction := self.trust.judge(self.model, drives, measured, f"run {run.id}"):
                    run.notes.append(contradiction)
            self.trust.qualify(run)
        if run.drives is not None and run.kind != "uncorrected" and (run.error or 0.0) > FAR_OFF:
            advice = _FAR_OFF_ADVICE[run.predicted]
            run.notes.append(f"an error of {run.error:.2g} is far from the target: {advice}")
            _log.warning("far_from_target", reason=run.notes[-1])


def _harmless(failure: BaseException) -> bool:
    return isinstance(failure, PhotonctlError) or (isinstance(failure, SystemExit) and not failure.code)
