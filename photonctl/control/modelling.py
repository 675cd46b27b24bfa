"""The verbs that give a chip its model."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import structlog

from photonctl.calibration.characterize.fit import Fit, fit_model
from photonctl.calibration.characterize.rounds import survey_and_fit
from photonctl.calibration.characterize.settings import require_surveyable
from photonctl.calibration.characterize.survey import Survey
from photonctl.calibration.measuring.recorder import Progress
from photonctl.calibration.model.chip_model import ChipModel
from photonctl.calibration.program.planner import Planner
from photonctl.config.chip_file import store_of
from photonctl.control import fit_verdict
from photonctl.control.found_setting import if_on, leave_as
from photonctl.control.session import Session
from photonctl.control.stored_wiring import stored_survey
from photonctl.control.timings import with_timings
from photonctl.control.trust import ModelTrust
from photonctl.core.bench.protocol import Bench
from photonctl.core.chip.description import Chip
from photonctl.core.errors import InputError, PoorFitError
from photonctl.core.logs import quiet_unless_configured
from photonctl.own_data.checks import checked_survey
from photonctl.own_data.plan import write_plan
from photonctl.own_data.reading import read_log
from photonctl.runs.run import Run
from photonctl.runs.store import FILE_NAME, Store

_log = structlog.get_logger()
_DRIFT_DROPPED = (
    "the drift that had been followed is dropped: this model is of the chip as it was surveyed. "
    "`characterize --update` follows it again"
)


class ModelVerbs:
    """The first part of `Controller`."""

    def __init__(
        self,
        chip: Chip,
        bench: Bench | None = None,
        store: str | os.PathLike[str] | None = None,
        on_progress: Callable[[Progress], None] | None = None,
    ) -> None:
        quiet_unless_configured()
        self.chip = chip
        self.store = Store(store_of(chip) if store is None else store)
        self.session = Session(chip, bench, self.store, on_progress or (lambda progress: None))
        self.trust = ModelTrust(self.session)
        self._store_was_named = store is not None or self.session.file.store is not None
        self._planner: Planner | None = None

    @property
    def model(self) -> ChipModel | None:
        """The chip's fitted model, if it has one."""
        if self._planner is None and (arrays := self.store.latest_model(self.session.key)):
            self._use(ChipModel.from_arrays(self.chip, arrays))
        return self._planner.model if self._planner else None

    def characterize(self, resume: bool = False, max_reads: int | None = None) -> Run:
        """Survey the chip and fit its model. Afterwards it is programmed as before, or else off.

        Raises `PoorFitError`, and keeps any better model that there was, if the new one predicts badly.
        """
        session = self.session
        before = self.session.programmed_run()
        require_surveyable(self.chip, max_reads)
        run = session.new_run("characterize", options={} if max_reads is None else {"max_reads": max_reads})
        with session.running(run, self._unfinished(run) if resume else None) as recorder:
            recorder.moves = with_timings(recorder.moves, self.store.folder, session.key)
            before = if_on(before, recorder)

            def after_round(survey: Survey) -> None:
                recorder.journal.flush()
                self.store.set_survey(run.id, survey.to_arrays())
                # The fit may take minutes, which the heaters should not spend at a random setting.
                if not recorder.is_replaying:
                    leave_as(self.session, before, recorder)

            fit = survey_and_fit(
                recorder, max_reads, partial(self.store.set_unprogrammed, session.key), after_round
            )
            leave_as(self.session, before, recorder)
            self._keep(run, fit)
        return run

    def refit(self, run_id: int) -> Run:
        """Fit the readings of a stored characterization again. Opens no instrument."""
        had_drift = self.store.has_drifted_offsets(self.session.key)
        earlier, survey, notes = stored_survey(self.session, run_id)
        run = self.session.new_run(
            "characterize", options={"refit": run_id}, bench=earlier.bench, notes=notes
        )
        with self.session.recording(run):
            self.store.set_survey(run.id, survey.to_arrays())
            self._keep(run, fit_model(self.chip, survey, self.session.checkpoint))
            if had_drift:
                run.notes.append(_DRIFT_DROPPED)
        return run

    def write_survey_plan(self, path: str | os.PathLike[str], max_reads: int | None = None) -> int:
        """Write a CSV table of the reads to take, for `fit_table`, and give their number."""
        return write_plan(self.chip, Path(path), max_reads)

    def fit_table(self, path: str | os.PathLike[str]) -> Run:
        """Fit the model to reads that a lab has logged, as text or `.npz`. Opens no instrument.

        Raises `InputError` for a table that cannot give a model, and `PoorFitError` as `characterize` does.
        """
        require_surveyable(self.chip)
        reads = read_log(self.chip, Path(path))
        survey, notes = checked_survey(self.chip, reads)
        run = self.session.new_run(
            "characterize",
            options={"from": Path(path).name},
            reads=len(reads.inputs),
            settings=reads.setting_count,
            notes=notes,
        )
        with self.session.recording(run):
            self.store.set_survey(run.id, survey.to_arrays())
            try:
                self._keep(run, fit_model(self.chip, survey, self.session.checkpoint))
            except PoorFitError as error:
                for note in notes:
                    error.add_note(f"Of the table: {note}.")
                raise
        return run

    def _use(self, model: ChipModel) -> Planner:
        self._planner = Planner(self.chip, model)
        return self._planner

    def _require_planner(self, resume: bool = False, measured: bool = True) -> Planner:
        """A result that will be `measured` may start from a middling model."""
        if self.model is None:
            self._announce_survey()
            try:
                self.characterize(resume)
            except PoorFitError:
                if self.model is None or not measured:
                    raise
        assert self._planner is not None
        if not measured:
            fit_verdict.require_trusted(self._planner.model)
        return self._planner

    def _announce_survey(self) -> None:
        """A chip with no model here may well have one in the store of another working folder."""
        reason = f"chip '{self.chip.name}' has no model in '{self.store.folder}'"
        self.session.bench()
        if (other := self.session.other_store()) is not None:
            reason += f", and was last set from the store '{other}'"
            if not self._store_was_named and (other / FILE_NAME).is_file():
                raise InputError(
                    f"{reason}. Name that with --store or the YAML's `store:` key, or run `characterize` to "
                    "begin a new store here. Nothing was changed"
                )
        _log.warning("characterizing_first", reason=reason)

    def _keep(self, run: Run, fit: Fit) -> None:
        verdict = fit_verdict.judge(self.session, run, fit, self.model)
        if verdict.keeps_model:
            self.store.add_model(run.id, self.session.key, fit.model.to_arrays())
            self._use(fit.model)
        if verdict.error is not None:
            raise verdict.error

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
