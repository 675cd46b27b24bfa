"""The verbs that follow drift."""

import numpy as np

from photonctl.calibration.model.chip_model import ChipModel
from photonctl.calibration.model.drift import update_offsets
from photonctl.calibration.program.goal import Goal
from photonctl.calibration.program.planner import Planner
from photonctl.calibration.program.refine import measure_at
from photonctl.calibration.program.refine import refine as refine_drives
from photonctl.control import goals, scoring
from photonctl.control.agreement import NotDriftError, agreement, why_not_drift
from photonctl.control.found_setting import allowed, if_on, leave_as
from photonctl.control.programming import ProgramVerbs
from photonctl.core.arrays import Readouts, Reals
from photonctl.core.errors import InputError
from photonctl.runs.run import Run
from photonctl.targets.named import haar_unitary


class DriftVerbs(ProgramVerbs):
    """The third part of `Controller`."""

    def update_model(self) -> Run:
        """Follow drift in 2N reads, at two settings. Afterwards the chip is programmed as before, or off.

        Raises `PoorFitError`, and keeps the model as it was, if what has changed is no drift.
        """
        planner = self._require_planner()
        before = self.session.programmed_run()
        ports = self.chip.ports
        dense = [
            Goal(haar_unitary(ports, seed), np.arange(ports), self.chip.free_phases()) for seed in (0, 1)
        ]
        settings = [planner.plan(goal).drives for goal in dense]
        if before is not None and (drives := allowed(before.drives, self.session.limits)) is not None:
            settings[-1] = drives
        run = self.session.new_run("update")
        with self.session.running(run) as recorder:
            before = if_on(before, recorder)
            recorder.expected_reads = 2 * len(recorder.inputs)
            recorder.report("following drift")
            matrices = [measure_at(recorder, drives, planner.model.noise) for drives in settings]
            leave_as(self.session, before, recorder)
            model = self._follow_drift(run, planner.model, settings, matrices).model
            self.trust.judge(model, settings[0], matrices[0], f"run {run.id}")
        return run

    def correct(self, measured: Readouts | None = None) -> Run:
        """Bring a drifted chip back to its target by a small step, in 2N reads, and update the model.

        A matrix that was `measured` just now saves N of them. Raises `PoorFitError`, with the chip and the
        model as they were, if what has changed is no drift.
        """
        before = self.session.programmed_run()
        if before is None or before.drives is None or before.target is None:
            raise InputError("the chip is not set to a target, so there is nothing to correct")
        self.session.limits.check(before.drives)
        with self.session.guarding():
            if (found := self.session.look()).own_run is None:
                now = found.notice or "the heaters have been turned off"
                raise InputError(f"run {before.id} is no longer on the chip: {now}. `restore` puts it back")
        model = self._require_planner().model
        run = self.session.new_run("correct", **goals.same_target(before))
        goal = goals.goal_of(self.chip, run)
        with self.session.running(run) as recorder:
            recorder.expected_reads = len(recorder.inputs) * (2 if measured is None else 1)
            recorder.report("correcting")
            if measured is None:
                measured = measure_at(recorder, before.drives, model.noise)
            planner = self._follow_drift(run, model, [before.drives], [measured])
            run.drives, matrix = refine_drives(recorder, planner, goal, before.drives, 1, measured)
            scoring.score(self.chip, run, matrix)
        return run

    def _follow_drift(
        self, run: Run, model: ChipModel, settings: list[Reals], matrices: list[Readouts]
    ) -> Planner:
        updated = update_offsets(model, np.array(settings), np.array(matrices))
        inputs = self.chip.lit_inputs
        pairs = zip(settings, matrices, strict=True)
        before = [agreement(model, drives, matrix, inputs) for drives, matrix in pairs]
        reason = why_not_drift(self.chip, model, updated, settings, matrices)
        # Two pins that were swapped may, at one setting, look just like drift.
        if reason is None and any(found.excess for found in before):
            reason = self.trust.wiring_change()
        if reason is not None:
            excess = max(found.excess for found in before)
            told = self.trust.contradict(f"in run {run.id}, {reason}", excess)
            raise NotDriftError(f"the model was not updated: {told}")
        self.store.set_drifted_offsets(self.session.key, updated.heaters.offset_rad)
        return self._use(updated)
