"""`sequence`: many settings, one after another, with the user's own code between them."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack
from types import FrameType, TracebackType
from typing import NamedTuple, Self

import structlog

from photonctl.control import goals
from photonctl.control.open_run import OpenRun
from photonctl.control.run_kinds import RunKind
from photonctl.control.session import Session
from photonctl.control.step_list import Settings, checked_steps
from photonctl.core import unwinding
from photonctl.core.arrays import Reals
from photonctl.core.errors import InputError
from photonctl.runs.run import Run

RUN_KINDS = {"sequence": RunKind("Sequence of settings", moves_heaters=True, sets_chip=True)}
_log = structlog.get_logger()


class Step(NamedTuple):
    index: int  # type: ignore[assignment]
    drives: Reals
    planned: Run | None
    """The run from `plan` that gave the drives, with its target and its predicted matrix."""


class Steps:
    """Settings that have passed every check. Nothing moves until the first is asked for. It plays once."""

    def __init__(self, session: Session, settings: Settings) -> None:
        self._session = session
        self._drives, self._planned = checked_steps(session.chip, session.limits, settings)
        self.run = session.records.new_run("sequence", options={"steps": len(self)})
        """Stored when the first step is set, and complete once the loop has ended."""
        self._aimless = session.records.new_run("sequence")
        self._open: OpenRun | None = None
        self._block = ExitStack()

    def __len__(self) -> int:
        return len(self._drives)

    def __repr__(self) -> str:
        done = self._open.recorder.settings if self._open else 0
        return f"<Steps: {done} of {len(self)} played>"

    def __iter__(self) -> Iterator[Step]:
        """Each loop has a generator of its own, which is dropped the moment that the loop is left."""
        if self._open is not None:
            raise InputError("this sequence has been played: call `sequence` again to repeat it")
        try:
            for index in range(len(self)):
                yield self._step(index, unwinding.loop_frame(sys._getframe().f_back))
        except GeneratorExit:
            self._dropped(unwinding.failure_unwinding(sys._getframe().f_back))
            raise
        with self._session.turns.taken():
            self._leave(None)

    def __enter__(self) -> Self:
        """For steps that are taken by `next`, where there is no loop to leave."""
        self._block.enter_context(self._session.runner.users_block())
        return self

    def __exit__(
        self, kind: type[BaseException] | None, failure: BaseException | None, trace: TracebackType | None
    ) -> None:
        try:
            self._dropped(failure)
        finally:
            self._block.__exit__(kind, failure, trace)
        if failure is None:
            self._session.turns.raise_untold()

    def _step(self, index: int, loop: FrameType | None) -> Step:
        session = self._session
        with session.turns.taken():
            if self._open is None:
                session.turns.end_open_run("another sequence began")
                self._open = OpenRun(session, self.run, self._complete)
            playing = self._open
            if playing.ended_by is not None:
                raise InputError(f"the sequence of run {self.run.id} is over: {playing.ended_by}")
            playing.loop = loop
            try:
                if index == 0:
                    session.store.add_steps(self.run.id, self._drives)
                    session.bench.watch()
                    playing.recorder.stage = "playing"
                session.runner.checkpoint()
                # Past the recorder, which would keep a second copy of every setting.
                session.bench.open().set_drives(self._drives[index])
            except BaseException as failure:
                playing.fail(failure)
                raise
            playing.recorder.settings += 1
            self._note_step(index)
        return Step(index, self._drives[index], self._planned.get(index))

    def _note_step(self, index: int) -> None:
        """The run has the drives and the target of its latest step, as if that had been programmed."""
        vars(self.run).update(goals.same_target(self._planned.get(index, self._aimless)))
        self.run.drives = self._drives[index].copy()

    def _leave(self, failure: BaseException | None) -> None:
        if self._open is not None:
            self._open.end_if_left()
            self._open.leave(failure)

    def _dropped(self, failure: BaseException | None) -> None:
        """Nothing can be raised from here, so what goes wrong is left for the next verb to raise."""
        turns = self._session.turns
        with turns.waited_for():
            try:
                self._leave(failure)
            except Exception as another:
                turns.untold = another
                _log.error("sequence_ended", run=self.run.id, reason=str(another))

    def _complete(self, still_on: bool) -> None:
        assert self._open is not None
        done = self._open.recorder.settings
        if done < len(self):
            self.run.note("ended-early", f"it ended after {done} of {len(self)} steps: {self._open.ended_by}")
        if not still_on:
            self.run.drives = None
