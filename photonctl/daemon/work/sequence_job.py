"""The job `sequence`: it keeps the bench, and does what its client calls for, until one of them ends it."""

from collections.abc import Callable
from itertools import chain
from typing import Protocol

import numpy as np

from photonctl.control.session import Session
from photonctl.control.verbs.sequence import Playback
from photonctl.core.arrays import Reals
from photonctl.core.errors import CancelledError, InputError, OpticsUnreachableError
from photonctl.daemon.work import calls
from photonctl.daemon.work.failures import public_name, reason_of
from photonctl.daemon.work.jobs import Light, Measure, Read, Sequence
from photonctl.protocol.responses import Answer
from photonctl.runs.run import Run

_TICK_S = 0.1
"""Between looks for a stop, a cancel or the end of the lease, while no call comes."""


class ClientFailedError(Exception):
    """Stands for a failure of the user's own code, after which the chip is made safe."""


class Host(Protocol):
    """What the job needs of the worker."""

    def perform(self, request: Read | Light | Measure) -> dict[str, object]: ...

    def await_call(self, take: Callable[[], calls.Waiting | None]) -> calls.Waiting | None:
        """Go on with the polls meanwhile. Raises `HardwareError` if one finds a fault."""

    def note_step(self, run: Run, stage: str) -> None: ...


class SequenceJob:
    def __init__(self, session: Session, request: Sequence, host: Host) -> None:
        self._session = session
        self._request = request
        self._host = host
        self._rows: list[Reals] = []
        self._playback: Playback | None = None

    def play(self, job_id: int, inbox: calls.Calls) -> Run | None:
        """Gives no run if it ended before its first step."""
        inbox.renew(self._request.lease_s)
        try:
            end = self._serve(job_id, inbox)
        except BaseException as failure:
            if self._playback is not None:
                self._playback.fail(failure)
            raise
        if (playback := self._playback) is None:
            if end is None:
                raise InputError(f"its client was silent for {inbox.lease_s:g} s before the first step")
            return None
        if end is not None and not end.make_safe:
            playback.finish(end.reason)
            return playback.run
        reason = f"its client was silent for {inbox.lease_s:g} s" if end is None else end.reason
        playback.fail(ClientFailedError(reason))
        # Again, since this one raises if the heaters cannot be reached.
        self._session.turn_off()
        raised = InputError if end is None else CancelledError
        raise raised(f"the sequence of run {playback.run.id} is over, and the heaters are off: {reason}")

    def _serve(self, job_id: int, inbox: calls.Calls) -> calls.End | None:
        """Until the client ends it. None if the lease runs out first."""
        while True:
            waiting = self._host.await_call(lambda: inbox.take(job_id, _TICK_S))
            with self._session.turns.taken():
                self._session.runner.checkpoint()
            if waiting is None:
                if inbox.has_run_out:
                    return None
            elif isinstance(waiting.call, calls.End):
                return waiting.call
            else:
                answer = self._answer(waiting.call)
                inbox.renew()
                waiting.answer.set_result(answer)

    def _answer(self, call: calls.Settings | calls.Step | Read | Light | Measure) -> Answer:
        """What leaves the chip as it is fails the call, and anything else the job."""
        try:
            if isinstance(call, calls.Settings):
                return Answer(result=self._add(call))
            if isinstance(call, calls.Step):
                return Answer(result=self._step(call))
            call.check(self._session.chip)
            return Answer(result=self._host.perform(call))
        except (InputError, OpticsUnreachableError) as refusal:
            if self._playback is not None and self._session.turns.open_run is None:
                raise
            return Answer(failure=public_name(refusal), message=reason_of(refusal))

    def _add(self, call: calls.Settings) -> dict[str, object]:
        heaters = len(self._session.chip.heater_names)
        held = sum(map(len, self._rows))
        end = call.first + len(call.drives)
        if any(len(row) != heaters for row in call.drives):
            raise InputError(f"each row needs {heaters} drives, one for each heater")
        rows = np.array(call.drives, dtype=np.float64)
        if self._rows and end == held and np.array_equal(rows, self._rows[-1]):
            # Sent again, because its answer was lost.
            return {"settings": held}
        if self._playback is not None or call.first != held or end > self._request.steps:
            raise InputError(
                f"settings {call.first} to {end - 1} are out of turn: they come in order, before the first "
                f"step, and the sequence has {self._request.steps}"
            )
        self._rows.append(rows)
        return {"settings": end}

    def _step(self, call: calls.Step) -> dict[str, object]:
        session = self._session
        steps = self._request.steps
        played = (self._playback and self._playback.played) or 0
        if call.index not in (played, played - 1) or call.index >= steps:
            raise InputError(f"step {call.index} is out of turn: {played} of {steps} have been set")
        planned = call.target and session.records.new_run("program", **call.target.fields(session.chip.ports))
        if self._playback is None:
            if (held := sum(map(len, self._rows))) < steps:
                raise InputError(f"only {held} of the {steps} settings have come")
            self._playback = Playback(session, chain.from_iterable(self._rows))
            self._rows = []
        playback = self._playback
        if call.index == played:
            playback.planned = {call.index: planned} if planned else {}
            playback.set_step(call.index, None)
            self._host.note_step(playback.run, f"step {call.index + 1} of {steps}")
        return {"run_id": playback.run.id}
