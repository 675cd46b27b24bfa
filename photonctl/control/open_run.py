"""A run that stays open while the user's own code goes on. A thread watches the interlock meanwhile."""

import threading
from collections.abc import Callable
from contextlib import ExitStack
from types import FrameType

import structlog

from photonctl.control.recovery import Recovery, after_leaving_block
from photonctl.control.session import Session
from photonctl.core import unwinding
from photonctl.runs.run import Run

WATCH_TICK_S = 0.2
"""Between the watcher's looks. It asks the bench only when the handle's own watch is due."""
_log = structlog.get_logger()


class OpenRun:
    """Every method must be called in a turn: see `Turns`."""

    def __init__(self, session: Session, run: Run, on_end: Callable[[bool], None]) -> None:
        """`on_end` completes the run's record. It is told whether the run's drives are still on."""
        self._session = session
        self._on_end = on_end
        self.run = run
        self.loop: FrameType | None = None
        """The user's frame that asked for the latest step."""
        self.thread = threading.current_thread()
        self.ended_by: str | None = None
        self._ended = threading.Event()
        self._times_made_safe = session.bench.times_made_safe
        self._running = ExitStack()
        self.recorder = self._running.enter_context(session.runner.running(run))
        session.turns.open_run = self
        threading.Thread(target=self._watch, name="photonctl-watch", daemon=True).start()

    @property
    def was_turned_off(self) -> bool:
        return self._session.bench.times_made_safe != self._times_made_safe

    def finish(self, reason: str) -> None:
        """The chip stays as it is."""
        if self._begin_ending(reason):
            with self._running:
                self._on_end(not self.was_turned_off)

    def fail(self, failure: BaseException) -> None:
        """The chip is left as after any run that fails so. The caller raises it, or has it raised."""
        if self._begin_ending(str(failure) or type(failure).__name__):
            self._running.__exit__(type(failure), failure, failure.__traceback__)

    def leave(self, failure: BaseException | None) -> None:
        """The user's loop or block has ended, by that exception or without one."""
        if failure is not None and after_leaving_block(failure) is Recovery.MAKE_SAFE:
            self.fail(failure)
        else:
            self.finish("its loop was left")

    def end_if_left(self) -> None:
        if self.loop is not None and unwinding.has_ended(self.loop):
            if (failure := unwinding.failure_that_ended(self.loop)) is not None:
                self.leave(failure)
            self.loop = None

    def _begin_ending(self, reason: str) -> bool:
        if self._ended.is_set():
            return False
        self._ended.set()
        self.ended_by = reason
        self._session.turns.open_run = None
        self.loop = None
        return True

    def _watch(self) -> None:
        turns = self._session.turns
        while not self._ended.wait(WATCH_TICK_S):
            with turns.if_free(WATCH_TICK_S) as free:
                try:
                    if free and not self._ended.is_set():
                        self.end_if_left()
                    if free and not self._ended.is_set():
                        self._session.runner.checkpoint()
                except BaseException as failure:
                    turns.untold = failure
                    self.fail(failure)
                    _log.error("sequence_ended", run=self.run.id, reason=str(failure))
