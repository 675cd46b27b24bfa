"""A sequence that a daemon plays. It is one job, which takes this client's calls for as long as it runs."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from types import FrameType

import structlog

from photonctl.client.connection import ANSWER_TIMEOUT_S, Connection, Json, error_of
from photonctl.client.renewing import renewing
from photonctl.control.recovery import Recovery, after_leaving_block
from photonctl.core import unwinding
from photonctl.core.arrays import Reals
from photonctl.core.errors import InputError, PhotonctlError
from photonctl.core.signals import interrupts_deferred, termination_interrupts
from photonctl.protocol.requests import StepTarget
from photonctl.protocol.responses import timestamp
from photonctl.runs.run import Run

_DRIVES_PER_CALL = 100_000
"""About 2 MB as JSON, which is well within the largest body that the daemon takes."""
_log = structlog.get_logger()


class Stage:
    """What the sequences of one client share."""

    def __init__(self, connection: Connection, lease_s: float) -> None:
        self.connection = connection
        self.lease_s = lease_s
        self.playing: RemotePlayback | None = None
        self.untold: PhotonctlError | None = None
        """What ended a sequence where nothing could be raised. The next verb or step raises it."""

    @contextmanager
    def turn(self) -> Iterator[None]:
        """Around a verb. An error that passes it can be told from the user's own, if it leaves a loop."""
        self.catch_up()
        yield

    def catch_up(self) -> None:
        if (playing := self.playing) is not None:
            playing.end_if_left()
        if (untold := self.untold) is not None:
            self.untold = None
            raise untold

    def clear(self, reason: str, failure: BaseException | None = None) -> None:
        """End the sequence that is playing, if there is one. It raises nothing."""
        if (playing := self.playing) is not None:
            playing.drop(failure, reason)


class RemotePlayback:
    """A `Player` for `Steps`."""

    def __init__(self, stage: Stage, chip_name: str, drives: Reals, planned: dict[int, Run]) -> None:
        self._stage = stage
        self._connection = stage.connection
        self.drives = drives
        self.planned = planned
        self.played: int | None = None
        self.run = Run(kind="sequence", chip_name=chip_name, started=timestamp(), version="")
        self._job_id = 0
        self._loop: FrameType | None = None
        self._ended_by: str | None = None
        # The thread that renews the lease may end the sequence too.
        self._ending = threading.RLock()
        self._open = ExitStack()

    def set_step(self, index: int, loop: FrameType | None) -> None:
        self._stage.catch_up()
        if self._ended_by is not None:
            self._let_go()
            raise InputError(f"the sequence of run {self.run.id} is over: {self._ended_by}")
        self._loop = loop
        planned = self.planned.get(index)
        try:
            if self.played is None:
                self._begin()
            target = None if planned is None else StepTarget.json_of(planned)
            self.run.id = self.call("step", index=index, target=target)["run_id"]
        except BaseException as failure:
            self.drop(failure)
            if (untold := self._stage.untold) is not None:
                self._stage.untold = None
                failure.add_note(f"The sequence did not end cleanly: {untold}")
            raise
        self.played = index + 1

    def call(self, kind: str, **fields: object) -> Json:
        """The call's result. Raises what it raised in the daemon, or what has ended the job."""
        answer = self._connection.call(self._job_id, {"kind": kind, **fields})
        if (job := answer["ended"]) is not None:
            self._ended_by = job["message"] or "it has ended"
            self._stage.playing = None
            self._fetch_run()
            self._let_go()
            raise error_of(job)
        if answer["failure"] is not None:
            raise error_of(answer)
        result: Json = answer["result"]
        return result

    def finish(self) -> None:
        self.drop(None)
        self.raise_untold()

    def drop(self, failure: BaseException | None, reason: str = "its loop was left") -> None:
        with interrupts_deferred():
            self.end_if_left()
            self._end(failure, reason)
            self._let_go()

    def end_if_left(self) -> None:
        """For a comprehension that an exception has left, whose iterator is never dropped."""
        if (loop := self._loop) is not None and unwinding.has_ended(loop):
            if (failure := unwinding.failure_that_ended(loop)) is not None:
                self._end(failure, "its loop was left")
            self._loop = None

    @contextmanager
    def users_block(self) -> Iterator[None]:
        with termination_interrupts():
            yield

    def raise_untold(self) -> None:
        self._stage.catch_up()

    def _begin(self) -> None:
        stage = self._stage
        stage.clear("another sequence began")
        stage.catch_up()
        self.played = 0
        self._open.enter_context(termination_interrupts())
        request = {"kind": "sequence", "steps": len(self.drives), "lease_s": stage.lease_s}
        self._job_id = self._connection.start(request)["id"]
        stage.playing = self
        self._open.enter_context(renewing(self._renew, stage.lease_s))
        rows = max(_DRIVES_PER_CALL // self.drives.shape[1], 1)
        for first in range(0, len(self.drives), rows):
            self.call("settings", first=first, drives=self.drives[first : first + rows])

    def _renew(self) -> None:
        self.end_if_left()
        with self._ending:
            if self._stage.playing is self:
                self._connection.ask("PUT", f"jobs/{self._job_id}/lease", {"duration_s": self._stage.lease_s})

    def _end(self, failure: BaseException | None, reason: str) -> None:
        with self._ending:
            if self._stage.playing is not self:
                return
            unsafe = after_leaving_block(failure) is Recovery.MAKE_SAFE
            call = {"kind": "end", "reason": _described(failure) if unsafe else reason, "make_safe": unsafe}
            try:
                job = self._connection.call(self._job_id, call, ANSWER_TIMEOUT_S)["ended"]
                self._fetch_run()
                if job["state"] != "done" and not (unsafe and job["state"] == "cancelled"):
                    raise error_of(job)
            except PhotonctlError as error:
                self._stage.untold = error
                _log.error("sequence_ended", run=self.run.id, reason=str(error))
            finally:
                self._ended_by = reason
                # Last, so that whoever would close the connection waits for all this.
                self._stage.playing = None

    def _fetch_run(self) -> None:
        try:
            if self.run.id:
                vars(self.run).update(vars(self._connection.run(self.run.id)))
        except PhotonctlError as error:
            _log.warning("run_not_fetched", run=self.run.id, reason=str(error))

    def _let_go(self) -> None:
        self._loop = None
        self._open.close()


def _described(failure: BaseException | None) -> str:
    return (str(failure) or type(failure).__name__)[:200]
