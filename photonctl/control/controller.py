"""The front that the command line, the daemon and users' programs all call. The verbs are in `verbs/`."""

import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from types import TracebackType
from typing import Any, Concatenate, ParamSpec, Self, TypeVar

from numpy.typing import ArrayLike

from photonctl.calibration.measuring.recorder import Progress
from photonctl.config.chip_file import store_of
from photonctl.control.model import Model
from photonctl.control.session import Session
from photonctl.control.step_list import Settings
from photonctl.control.steps import Steps
from photonctl.control.verbs import (
    calibrate,
    characterize,
    drift,
    fit_table,
    light,
    measure,
    program,
    read,
    refit,
    restore,
    sequence,
    set_heaters,
    status,
    sweep,
    use_model,
)
from photonctl.control.wishes import ByHeater
from photonctl.core.arrays import Readouts
from photonctl.core.bench.protocol import Bench
from photonctl.core.chip.description import Chip
from photonctl.core.logs import quiet_unless_configured
from photonctl.own_data.plan import write_plan
from photonctl.runs.run import Run
from photonctl.runs.store import Store
from photonctl.targets import TargetLike

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


class Controller:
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
        quiet_unless_configured()
        self.chip = chip
        self.store = Store(store_of(chip) if store is None else store)
        self.session = Session(chip, bench, self.store, store_was_named=store is not None)
        if on_progress is not None:
            self.session.runner.on_progress = on_progress
        self._entered = ExitStack()

    def __enter__(self) -> Self:
        """Until the block ends, SIGTERM and SIGHUP act as Ctrl-C, unless the program handles them."""
        self._entered.enter_context(self.session.runner.users_block())
        return self

    def __exit__(
        self, kind: type[BaseException] | None, failure: BaseException | None, trace: TracebackType | None
    ) -> None:
        try:
            self._entered.__exit__(kind, failure, trace)
        finally:
            self.close()

    def close(self) -> None:
        """Let go of the bench and the store. The chip stays as it is."""
        self.session.close()

    @property
    def model(self) -> Model | None:
        """The chip's fitted model, if it has one."""
        return use_model.present_model(self.session)

    def use_model(self, model: Model) -> Run:
        """Make it the chip's model. One of another chip is refused. Opens no instrument."""
        return self._look(use_model.use_model, model)

    def characterize(
        self,
        resume: bool = False,
        max_reads: int | None = None,
        accept: float | None = None,
        warm: bool = False,
    ) -> Run:
        """Survey the chip and fit its model. Afterwards it is programmed as before, or else off.

        Raises `PoorFitError`, and keeps any better model that there was, if the new one predicts badly.
        `accept` is the held-out error that is good enough for you, in place of 0.08. The model keeps it.
        With `warm` it starts from the model that there is, in few reads, and from cold only if that fails.
        """
        return self._drive(characterize.characterize, resume, max_reads, accept, warm)

    def refit(self, run_id: int, accept: float | None = None) -> Run:
        """Fit the readings of a stored characterization again. Opens no instrument."""
        return self._look(refit.refit, run_id, accept)

    def write_survey_plan(self, path: str | os.PathLike[str], max_reads: int | None = None) -> int:
        """Write a CSV table of the reads to take, for `fit_table`, and give their number."""
        return write_plan(self.chip, Path(path), max_reads)

    def fit_table(
        self,
        path: str | os.PathLike[str] | Sequence[str | os.PathLike[str]],
        accept: float | None = None,
        columns: Mapping[str, str] | None = None,
    ) -> Run:
        """Fit the model to reads that a lab has logged, in one file or several. Opens no instrument.

        `columns` gives our heading for each of the lab's own.
        Raises `InputError` for a table that cannot give a model, and `PoorFitError` as `characterize` does.
        """
        paths = [path] if isinstance(path, str | os.PathLike) else path
        return self._look(fit_table.fit_table, list(map(Path, paths)), accept, columns)

    def update_model(self) -> Run:
        """Follow drift in 2N reads, at two settings. Afterwards the chip is programmed as before, or off.

        Raises `PoorFitError`, and keeps the model as it was, if what has changed is no drift.
        """
        return self._drive(drift.update_model)

    def correct(self, measured: Readouts | None = None) -> Run:
        """Bring a drifted chip back to its target by a small step, in 2N reads, and update the model.

        A matrix that was `measured` just now saves N of them. Raises `PoorFitError`, with the chip and the
        model as they were, if what has changed is no drift.
        """
        return self._drive(drift.correct, measured)

    def calibrate(self, target: TargetLike, method: str = "ratio", resume: bool = False) -> Run:
        """Set the chip by the paper's method, from live measurements.

        `resume` goes on from the readings of the chip's last run, if that was cut short on its way here.
        """
        return self._drive(calibrate.calibrate, target, method, resume)

    def plan(
        self,
        target: TargetLike | Sequence[TargetLike],
        inputs: Sequence[int] | None = None,
        outputs: Sequence[int] | None = None,
        embed: bool = False,
        as_detected: bool = False,
    ) -> list[Run]:
        """Drives and predicted figures for each target. Opens no instrument and stores nothing."""
        return self._look(program.plan, program.Wanted(target, inputs, outputs, embed, as_detected))

    def program(
        self,
        target: TargetLike | Sequence[TargetLike],
        refine: int = 0,
        inputs: Sequence[int] | None = None,
        outputs: Sequence[int] | None = None,
        embed: bool = False,
        as_detected: bool = False,
    ) -> Any:
        """Set the chip from its model, with `refine` closed-loop rounds, and return the `Run`.

        A stack of targets is set one after another, and gives a list of runs. A target may give only
        some columns: those of `inputs`, or else the first. With `outputs` its rows go to those ports,
        and the rest of the chip is left free. `embed` takes any matrix, scaled by the run's `scale`.
        `as_detected` makes up for the ports' gains, so that the detectors see a multiple of the target.
        """
        return self._drive(
            program.program, program.Wanted(target, inputs, outputs, embed, as_detected), refine
        )

    def set(
        self,
        drives: ByHeater | None = None,
        phases_rad: ByHeater | None = None,
        splits: ByHeater | None = None,
    ) -> Run:
        """Set single heaters. Each argument is a dictionary by name, where `*` matches anything, or an array.

        `drives` are volts or amperes, and need no model. `phases_rad` count as in `decompose`. `splits` are
        the parts of the power that cross MZIs, named by their inner heaters. With either of those, the other
        heaters that are on keep their phases; with `drives` alone they keep their drives.
        """
        return self._drive(set_heaters.set_heaters, drives, phases_rad, splits)

    def read(self, input: int | None = None) -> Readouts:
        """One read of the outputs: fields, or powers on a power bench. An `input` is lit, and stays lit."""
        return self._look(read.read, input)

    def sweep(
        self,
        heater: str,
        drives: ArrayLike | None = None,
        phases_rad: ArrayLike | None = None,
        input: int | None = None,
    ) -> Run:
        """Step one heater, by default over its whole range, and read at each step. The chip is put back.

        The run has `sweep_drives` and `sweep_readings`.
        """
        return self._drive(sweep.sweep, heater, drives, phases_rad, input)

    def sequence(self, settings: Settings) -> Steps:
        """For a `for` loop. Each setting, a run from `plan` or a row of drives, is on while the body runs.

        All are checked before the first is set. Leaving the loop is as leaving a `with` block.
        """
        return Steps(sequence.Playback(self.session, settings))

    def measure(self) -> Readouts:
        """The chip's matrix as the receiver sees it, port gains and all. No heater moves.

        Where the bench shows no steady phase it is real powers. An input that is not connected gives zeros.
        """
        return self._look(measure.measure)

    def verify(self, target: TargetLike | None = None) -> Run:
        """`measure` as a run, scored against `target`, or else against what the chip was last set to."""
        return self._look(measure.verify, target)

    def restore(self, run_id: int | None = None) -> Run:
        """Put back the drives of a stored run, by default the last good one, and measure."""
        return self._drive(restore.restore, run_id)

    def reject(self, run_id: int, reason: str) -> None:
        """Keep `restore` from taking this run for the last good one. Nothing moves."""
        restore.reject(self.session, run_id, reason)

    def light(self, port: int | None) -> None:
        """Light one input, or none. It is lit again after every run that reads, until `off`."""
        self._look(light.light, port)

    def status(self) -> dict[str, Any]:
        """What is on and since when, the temperature, and the model's age. Nothing moves."""
        return self._look(status.status)

    def off(self) -> None:
        """Ramp the heaters down, and turn the light off."""
        self.session.turn_off()

    def _drive(
        self,
        verb: Callable[Concatenate[Session, _Arguments], _Result],
        *arguments: _Arguments.args,
        **keywords: _Arguments.kwargs,
    ) -> _Result:
        """For a verb that moves heaters, and so ends a sequence that is playing."""
        with self.session.runner.attending(), self.session.turns.taken():
            self.session.turns.end_open_run("another verb took the heaters")
            return self._look(verb, *arguments, **keywords)

    def _look(
        self,
        verb: Callable[Concatenate[Session, _Arguments], _Result],
        *arguments: _Arguments.args,
        **keywords: _Arguments.kwargs,
    ) -> _Result:
        """For a verb that moves no heater."""
        with self.session.turns.taken(), self.session.runner.notebook.showing(verb.__name__):
            return verb(self.session, *arguments, **keywords)
