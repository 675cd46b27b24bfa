"""`sequence`: many settings, one after another, with the user's own code between them."""

from array import array
from contextlib import AbstractContextManager
from types import FrameType

import structlog

from photonctl.calibration.model.warmth import Warmth
from photonctl.control import goals
from photonctl.control.open_run import OpenRun
from photonctl.control.run_kinds import RunKind
from photonctl.control.session import Session
from photonctl.control.settling import note_pace
from photonctl.control.step_list import Settings, checked_steps
from photonctl.core.errors import InputError

RUN_KINDS = {
    "sequence": RunKind("Sequence of settings", moves_heaters=True, sets_chip=True, needs_light=False)
}
_log = structlog.get_logger()


class Playback:
    """A `Player` for `Steps`, on this session's own bench."""

    def __init__(self, session: Session, settings: Settings) -> None:
        self._session = session
        self.drives, self.planned = checked_steps(session.chip, session.limits, settings)
        self.run = session.records.new_run("sequence", options={"steps": len(self.drives)})
        self._aimless = session.records.new_run("sequence")
        self._open: OpenRun | None = None
        self._warmth: Warmth | None = None
        self._set_s = array("d")

    @property
    def played(self) -> int | None:
        return self._open.recorder.settings if self._open else None

    def users_block(self) -> AbstractContextManager[None]:
        return self._session.runner.users_block()

    def raise_untold(self) -> None:
        self._session.turns.raise_untold()

    def finish(self, reason: str = "its loop was left") -> None:
        with self._session.turns.taken():
            if self._open is not None:
                self._open.end_if_left()
                self._open.finish(reason)

    def fail(self, failure: BaseException) -> None:
        """The chip is left as after any run that fails so."""
        with self._session.turns.waited_for():
            if self._open is not None:
                self._open.fail(failure)

    def set_step(self, index: int, loop: FrameType | None) -> None:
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
                    session.store.add_steps(self.run.id, self.drives)
                    session.bench.watch()
                    playing.recorder.stage = "playing"
                    self._warmth = session.settling.warmth()
                session.runner.checkpoint()
                self._set_s.append(playing.recorder.clock.now_s())
                # Past the recorder, which would keep a second copy of every setting.
                session.bench.open().expect_surprise()
                session.bench.open().set_drives(self.drives[index])
            except BaseException as failure:
                playing.fail(failure)
                raise
            playing.recorder.settings += 1
            self._note_step(index)

    def _note_step(self, index: int) -> None:
        """The run has the drives and the target of its latest step, as if that had been programmed."""
        vars(self.run).update(goals.same_target(self.planned.get(index, self._aimless)))
        self.run.drives = self.drives[index].copy()

    def drop(self, failure: BaseException | None) -> None:
        turns = self._session.turns
        with turns.waited_for():
            try:
                if self._open is not None:
                    self._open.end_if_left()
                    self._open.leave(failure)
            except Exception as another:
                turns.untold = another
                _log.error("sequence_ended", run=self.run.id, reason=str(another))

    def _complete(self, still_on: bool) -> None:
        assert self._open is not None
        done = self._open.recorder.settings
        if done < len(self.drives):
            text = f"it ended after {done} of {len(self.drives)} steps: {self._open.ended_by}"
            self.run.note("ended-early", text)
        if self._warmth is not None and still_on:
            times_s = [*self._set_s[:done], self._open.recorder.clock.now_s()]
            note_pace(self.run, self._warmth, self.drives[:done], times_s)
        if not still_on:
            self.run.drives = None
