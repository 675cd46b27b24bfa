"""Whose turn it is on the bench: a job's, hold's, a lease holder's, or nobody's."""

import secrets
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Literal, NamedTuple

import structlog

from photonctl.control.runner import Runner
from photonctl.core.clock import Clock
from photonctl.daemon.work.queue import JobQueue
from photonctl.protocol.refusals import NotFoundError, RefusedError
from photonctl.protocol.responses import DaemonState, Job, Lease, Stage, timestamp

_PROBE_WAIT_S = 5.0
_log = structlog.get_logger()


class _Term(NamedTuple):
    id: str
    holder: str
    ends_s: float


class Arbiter:
    """Shared by the worker and the requests. Its lock is never held while a disk or an instrument is used."""

    def __init__(self, queue: JobQueue, runner: Runner, clock: Clock) -> None:
        self._queue = queue
        self._runner = runner
        self._clock = clock
        self._turn = threading.Condition()
        self._work = threading.Event()
        self._term: _Term | None = None
        self.user: int | Literal["hold"] | None = None
        """The job that has the bench, or hold."""
        self.progress: Stage | None = None
        self.paused: str | None = None
        self.stopped: str | None = None
        self.stops = 0
        # From the time, so that a page that stays open through a restart sees a change.
        self.revision = time.time_ns() // 1_000_000

    @property
    def state(self) -> DaemonState:
        if self.stopped or self.paused:
            return "stopped" if self.stopped else "paused"
        return "leased" if self.lease else "idle" if self.user is None else "busy"

    @property
    def lease(self) -> Lease | None:
        term = self._term
        if term is None or (remaining_s := term.ends_s - self._clock.now_s()) <= 0:
            return None
        return Lease(id=term.id, holder=term.holder, remaining_s=remaining_s)

    def note_change(self) -> None:
        with self._turn:
            self.revision += 1
            self._turn.notify_all()

    def wake(self) -> None:
        self.note_change()
        self._work.set()

    def wait_until(self, condition: Callable[[], bool], timeout_s: float) -> None:
        """The condition is tried again at each `note_change`."""
        with self._turn:
            self._turn.wait_for(condition, timeout_s)

    def wait_for_work(self, timeout_s: float) -> None:
        if self._work.wait(timeout_s):
            self._work.clear()

    @contextmanager
    def turn_for_job(self) -> Iterator[Job | None]:
        """The next job, marked as running, if it may run."""
        with self._turn:
            job = next(iter(self._queue.in_state("queued")), None) if self.state == "idle" else None
            if job is not None:
                job = self._queue.change(job.id, state="running", started=timestamp())
                # Last, so that a store that fails leaves the bench free.
                self.user = job.id
        with self._taking_turn():
            yield job

    @contextmanager
    def turn_for_hold(self) -> Iterator[bool]:
        with self._turn:
            if not self.stopped and not self.lease:
                self.user = "hold"
        with self._taking_turn():
            yield self.user is not None

    def cancel(self, job_id: int) -> Job:
        """A running job goes on to its next safe point."""
        with self._turn:
            job = self._queue.peek(job_id)
            if job is not None and job.state == "running":
                self._runner.cancel()
                return job
            if was_queued := job is not None and job.state == "queued":
                self._queue.change(job_id, state="cancelled")
        if not was_queued:
            raise RefusedError(
                f"job {job_id} has ended already: its state is {self._queue.get(job_id).state}"
            )
        job = self._queue.end(job_id, "cancelled", message="cancelled", failure="CancelledError")
        self.note_change()
        return job

    def cancel_hold(self) -> None:
        with self._turn:
            if self.user == "hold":
                self._runner.cancel()

    def pause(self, reason: str, ends_lease: bool = False) -> None:
        """The first reason is kept, since later ones tend to follow from it."""
        with self._turn:
            first = self.paused is None
            self.paused = self.paused or reason
            self._term = None if ends_lease else self._term
        if first:
            _log.warning("queue_paused", reason=reason)
        self.note_change()

    def stop(self, reason: str) -> None:
        with self._turn:
            self.stopped = reason
            self._term = None
            self.stops += 1
        self.wake()

    def resume(self, stops: int) -> None:
        """`stops` is how many have been carried out: one that came since then must stand."""
        with self._turn:
            if stops != self.stops:
                raise RefusedError("the stop is still being carried out; an instrument may be stuck")
            if self.stopped:
                self._runner.release()
            self.paused = self.stopped = None
        _log.info("queue_resumed")
        self.wake()

    def take_lease(self, duration_s: float, holder: str) -> Lease:
        """When this returns the bench is quiet. It waits for a probe to end, but not for a job."""
        with self._turn:
            self._turn.wait_for(lambda: self.user != "hold", _PROBE_WAIT_S)
            if (other := self.lease) is not None:
                name = f" to '{other.holder}'" if other.holder else ""
                raise RefusedError(f"the bench is leased{name} for another {other.remaining_s:.0f} s")
            if self.user is not None:
                user = "hold" if self.user == "hold" else f"job {self.user}"
                raise RefusedError(f"{user} is using the bench")
            if self.stopped:
                raise RefusedError("the daemon is stopped: resume it first")
            lease = self._grant(secrets.token_hex(8), holder, duration_s)
        _log.info("lease_taken", holder=holder, duration_s=duration_s)
        return lease

    def renew_lease(self, lease_id: str, duration_s: float) -> Lease:
        with self._turn:
            return self._grant(lease_id, self._running_lease(lease_id).holder, duration_s)

    def end_lease(self, lease_id: str) -> None:
        with self._turn:
            lease = self._running_lease(lease_id)
            self._term = None
        _log.info("lease_ended", holder=lease.holder)
        self.wake()

    def _grant(self, lease_id: str, holder: str, duration_s: float) -> Lease:
        self._term = _Term(lease_id, holder, self._clock.now_s() + duration_s)
        return Lease(id=lease_id, holder=holder, remaining_s=duration_s)

    def _running_lease(self, lease_id: str) -> Lease:
        if (lease := self.lease) is None or lease.id != lease_id:
            raise NotFoundError(
                "this lease is over: it ran out, or a stop or a fault ended it, so the chip may have changed"
            )
        return lease

    @contextmanager
    def _taking_turn(self) -> Iterator[None]:
        if self.user is None:
            yield
            return
        self.note_change()
        try:
            yield
        finally:
            with self._turn:
                self.user = self.progress = None
                # A cancel that came too late must not hit the next job.
                if not self.stopped:
                    self._runner.release()
            self.note_change()
