"""What a client can ask of its running sequence, and the way by which that reaches the worker."""

import queue
from concurrent.futures import Future
from typing import Annotated, Literal, NamedTuple, TypeAlias

from pydantic import Field, Strict

from photonctl.core.clock import Clock
from photonctl.core.spec import Spec
from photonctl.daemon.work.jobs import Light, Measure, Read
from photonctl.protocol.requests import StepTarget
from photonctl.protocol.responses import Answer

_Index = Annotated[int, Strict(), Field(ge=0)]
_Row = Annotated[list[Annotated[float, Strict()]], Field(fail_fast=True)]


class Settings(Spec):
    """Rows of drives. All must have come, in order, before the first step."""

    kind: Literal["settings"]
    first: _Index = 0
    """The step of the first row."""
    drives: Annotated[list[_Row], Field(min_length=1, fail_fast=True)]


class Step(Spec):
    """Set the next step. It is answered once that has settled. Asking for the present one changes nothing."""

    kind: Literal["step"]
    index: _Index
    target: StepTarget | None = None
    """What its drives were planned for."""


class End(Spec):
    """End the sequence. The chip stays as it is, unless it is to be made safe."""

    kind: Literal["end"]
    make_safe: Annotated[bool, Strict()] = False
    reason: Annotated[str, Field(max_length=200)] = "its client ended it"


Call: TypeAlias = Annotated[Settings | Step | Read | Light | Measure | End, Field(discriminator="kind")]


class Waiting(NamedTuple):
    job_id: int
    call: Call
    answer: Future[Answer]
    """Left open by a call that ends the job: its answer is the job, once that is stored."""


class Calls:
    """Requests put them in, and the worker takes them out. It also keeps the lease of the client."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._waiting: queue.SimpleQueue[Waiting] = queue.SimpleQueue()
        self._renewed = (clock.now_s(), 0.0)

    @property
    def lease_s(self) -> float:
        return self._renewed[1]

    @property
    def has_run_out(self) -> bool:
        return self._clock.now_s() > sum(self._renewed)

    def renew(self, lease_s: float | None = None) -> None:
        self._renewed = (self._clock.now_s(), lease_s or self.lease_s)

    def put(self, job_id: int, call: Call) -> Future[Answer]:
        waiting = Waiting(job_id, call, Future())
        self._waiting.put(waiting)
        return waiting.answer

    def take(self, job_id: int, timeout_s: float) -> Waiting | None:
        """Those for an earlier job are dropped, and so are those that nobody waits for."""
        try:
            waiting = self._waiting.get(timeout=timeout_s)
        except queue.Empty:
            return None
        wanted = waiting.job_id == job_id and waiting.answer.set_running_or_notify_cancel()
        return waiting if wanted else None
