"""The verbs that set a chip from its model."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from photonctl.calibration.program.refine import refine as refine_drives
from photonctl.control import fit_verdict, goals, placement, scoring
from photonctl.control.modelling import ModelVerbs
from photonctl.core.errors import InputError
from photonctl.runs.run import Run
from photonctl.targets import TargetLike, load_targets
from photonctl.targets.loading import is_stack


class ProgramVerbs(ModelVerbs):
    """The second part of `Controller`."""

    def plan(
        self,
        target: TargetLike | Sequence[TargetLike],
        inputs: Sequence[int] | None = None,
        outputs: Sequence[int] | None = None,
        embed: bool = False,
    ) -> list[Run]:
        """Drives and predicted figures for each target. Opens no instrument and stores nothing."""
        runs = self._program_runs(target, inputs, outputs, embed, 0)
        if self.model is None:
            raise InputError(
                f"chip '{self.chip.name}' has no model in '{self.store.folder}': characterize it first"
            )
        self._require_planner(measured=False)
        for run in runs:
            self._plan(run)
            run.state = "done"
        return runs

    def program(
        self,
        target: TargetLike | Sequence[TargetLike],
        refine: int = 0,
        inputs: Sequence[int] | None = None,
        outputs: Sequence[int] | None = None,
        embed: bool = False,
    ) -> Any:
        """Set the chip from its model, with `refine` closed-loop rounds, and return the `Run`.

        A stack of targets is set one after another, and gives a list of runs. A target may give only
        some columns: those of `inputs`, or else the first. With `outputs` its rows go to those ports,
        and the rest of the chip is left free. `embed` takes any matrix, scaled by the run's `scale`.
        """
        if isinstance(refine, bool) or not isinstance(refine, int | np.integer) or refine < 0:
            raise InputError(f"refine is a number of rounds, 0 or more, not {refine!r}")
        runs = self._program_runs(target, inputs, outputs, embed, int(refine))
        planner = self._require_planner(measured=refine > 0)
        # All are planned first, so that one past the power budget is refused before anything moves.
        for run in runs:
            self._plan(run)
        for run in runs:
            assert run.drives is not None
            with self.session.running(run) as recorder:
                recorder.set_drives(run.drives)
                if refine:
                    recorder.expected_reads = (refine + 1) * self.chip.ports
                    recorder.report("refining")
                    goal = goals.goal_of(self.chip, run)
                    run.drives, matrix = refine_drives(recorder, planner, goal, run.drives, refine)
                    scoring.score(self.chip, run, matrix)
                    scoring.note_noise(run, planner.model)
                recorder.apply_drives()
        return runs if len(runs) > 1 or is_stack(target) else runs[0]

    def _program_runs(
        self,
        target: TargetLike | Sequence[TargetLike],
        inputs: Sequence[int] | None,
        outputs: Sequence[int] | None,
        embed: bool,
        refine: int,
    ) -> list[Run]:
        targets = load_targets(target, placement.rows_of_target(self.chip.ports, outputs), any_matrix=embed)
        fields = [placement.target_fields(self.chip, one, inputs, outputs, embed) for one in targets]
        return [self.session.new_run("program", options={"refine": refine}, **one) for one in fields]

    def _plan(self, run: Run) -> None:
        planner = self._require_planner()
        self.session.checkpoint()
        run.unseen_phases = planner.model.unseen_ports.sides
        fit_verdict.warn_if_middling(run, planner.model)
        plan = planner.plan(goals.goal_of(self.chip, run))
        run.drives = plan.drives
        run.limited = list(plan.limited)
        run.power_mw = float(self.session.limits.power_mw(plan.drives).sum())
        scoring.score(self.chip, run, plan.matrix, predicted_by=planner.model)
        scoring.note_heaters(self.chip, run, planner.model, plan.out_of_range)
        if plan.out_of_reach_by is not None:
            run.notes.append(
                "the target is out of this circuit's reach, as far as a search can tell: the run's matrix is "
                f"the nearest that was found, and would be {plan.out_of_reach_by:.2g} away even with no loss"
            )
        self.trust.qualify(run)
