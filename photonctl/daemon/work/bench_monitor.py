"""The connection to the bench: watch its health, make it safe, and get it back when it is lost."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Literal

import numpy as np
import structlog

from photonctl.control.found_setting import heats
from photonctl.control.session import Session
from photonctl.core.arrays import Reals
from photonctl.core.clock import Clock
from photonctl.core.errors import HardwareError, InstrumentError
from photonctl.protocol.responses import BenchStatus, HeaterState, InstrumentHealth

CHECK_INTERVAL_S = 10.0
_FIRST_RETRY_S = 1.0
_LAST_RETRY_S = 60.0
_LOCK_TIMEOUT_S = 60.0
_OVERDUE_S = 3 * CHECK_INTERVAL_S
_log = structlog.get_logger()


class BenchMonitor:
    """Belongs to the worker, but for `emergency_stop` and `status`, and reading the attributes."""

    def __init__(self, session: Session, clock: Clock, on_fault: Callable[[str], None], adopt: bool) -> None:
        """With `adopt`, the drives that are on at the first connection stay on."""
        self._session = session
        self._clock = clock
        self._on_fault = on_fault
        self._owes_safety = not adopt
        self._owes_close = False
        self._retry_s = _FIRST_RETRY_S
        self.due_s = clock.now_s()
        self._message: str | None = None
        self._problems: dict[str, str | None] = {}
        self._simulated = False
        # Keeps the worker from closing the bench under an emergency stop.
        self._securing = threading.Lock()
        self.state: Literal["connecting", "ok", "fault"] = "connecting"
        self.drives: Reals | None = None
        self.temperature_c: float | None = None
        self.on_since: str | None = None
        self.notice: str | None = None
        self.watched_s = clock.now_s()
        """When the interlock was last checked, and passed."""
        session.bench.on_watch = self._note_watch

    @property
    def unwatched(self) -> str | None:
        """Why the interlock is not being watched."""
        if self.state != "ok":
            return "the bench is not connected"
        return "the worker is stuck" if self._clock.now_s() > self.watched_s + _OVERDUE_S else None

    @property
    def heaters(self) -> HeaterState:
        drives = self.drives
        return "unknown" if drives is None else "on" if self._heats(drives) else "off"

    def status(self) -> BenchStatus:
        drives = self.drives
        is_on = self.heaters == "on"
        return BenchStatus(
            temperature_c=self.temperature_c,
            power_mw=None if drives is None else float(self._session.limits.power_mw(drives).sum()),
            on_since=self.on_since if is_on else None,
            lit_input=self._session.bench.lit_input,
            notice=self.notice if is_on or self._session.bench.upset else None,
            upset=self._session.bench.upset,
            state=self.state,
            message=self._message,
            retry_in_s=max(self.due_s - self._clock.now_s(), 0.0) if self.state == "fault" else None,
            simulated=self._simulated,
            heaters=self.heaters,
            instruments=[
                InstrumentHealth(name=name, ok=problem is None, message=problem)
                for name, problem in self._problems.items()
            ],
        )

    def tend(self) -> None:
        """Check the bench, or take the next step towards having it back. Call it when `due_s` has come."""
        if self._owes_close:
            self._start_afresh()
            return
        try:
            self._connect_and_check()
        except Exception as failure:
            self.fault(failure)
            return
        if self.state != "ok":
            _log.info("bench_connected")
        self.state = "ok"
        self._message = None
        self._retry_s = _FIRST_RETRY_S
        self.due_s = self._clock.now_s() + CHECK_INTERVAL_S

    def fault(self, failure: Exception) -> None:
        """Report at once. `tend` then makes the bench safe, closes it, and opens it again."""
        self._message = str(failure) or type(failure).__name__
        self.state = "fault"
        self._owes_safety = self._owes_close = True
        self.due_s = self._clock.now_s()
        if isinstance(failure, InstrumentError):
            self.note_problem(failure)
        self.temperature_c = None
        self._on_fault(self._message)
        _log.error("bench_fault", reason=self._message)

    def note_problem(self, failure: InstrumentError) -> None:
        """Show it until the next check."""
        self._problems = {**self._problems, failure.instrument: failure.problem}

    def look(self) -> None:
        """Note the drives that are on. Mostly they are known, and no instrument is asked."""
        if self._session.bench.is_open:
            try:
                self.drives = self._session.bench.present_drives()
            except Exception:
                self.drives = None

    def make_safe(self) -> None:
        """If the bench is not open, that happens when it next is."""
        self._owes_safety = True
        if self._session.bench.is_open:
            with self._securing_heaters():
                self._session.bench.make_safe()
            self._owes_safety = False

    def emergency_stop(self) -> None:
        """For a thread of its own: it may wait for an instrument. The worker deals with a failure."""
        try:
            with self._securing_heaters():
                self._session.runner.emergency_stop()
        except Exception as failure:
            _log.error("make_safe_failed", reason=str(failure))

    @contextmanager
    def idling(self) -> Iterator[None]:
        """Time passes on the bench's clock too, which may be one that moves only when slept on."""
        clock = self._session.bench.open().clock if self.state == "ok" else self._clock
        ahead_s = clock.now_s() - self._clock.now_s()
        yield
        clock.sleep(self._clock.now_s() + ahead_s - clock.now_s())

    def _note_watch(self, celsius: float | None) -> None:
        self.temperature_c = celsius
        self.watched_s = self._clock.now_s()

    def _heats(self, drives: Reals) -> bool:
        return heats(drives, self._session.limits)

    def _connect_and_check(self) -> None:
        offers = self._session.bench.open().offers
        try:
            if self._owes_safety:
                self.make_safe()
        finally:
            # Safety comes first, but its failure must not leave the list of instruments stale.
            self._problems = offers.health() if offers.health else {}
        can_do_without = self._session.bench.can_do_without
        if failed := {
            name: text for name, text in self._problems.items() if text and not can_do_without(name)
        }:
            named = (text if text.startswith(name) else f"{name}: {text}" for name, text in failed.items())
            raise HardwareError("; ".join(named))
        self._session.bench.watch()
        if self.state != "ok":
            self._simulated = bool(offers.facts().get("simulated"))
        self.look()

    def _start_afresh(self) -> None:
        for step in (self.make_safe, self._reopen):
            try:
                step()
            except Exception as failure:
                _log.error("recovery_step_failed", reason=str(failure))
        # An instrument that comes back may do so with its outputs on.
        self._owes_safety = True
        self._owes_close = False
        self.due_s = self._clock.now_s() + self._retry_s
        self._retry_s = min(2 * self._retry_s, _LAST_RETRY_S)

    def _reopen(self) -> None:
        """Opening only takes the lock. So the bench stays ours, and a stop can reach what still answers."""
        with self._alone():
            try:
                self._session.bench.disconnect()
            finally:
                self._session.bench.open()

    @contextmanager
    def _securing_heaters(self) -> Iterator[None]:
        with self._alone():
            was_open = self._session.bench.is_open
            try:
                yield
            except Exception:
                # It may be only the laser that did not answer.
                self.drives = None
                self.look()
                raise
            if was_open:
                self.drives = np.zeros_like(self._session.limits.highest)

    @contextmanager
    def _alone(self) -> Iterator[None]:
        locked = self._securing.acquire(timeout=_LOCK_TIMEOUT_S)
        try:
            yield
        finally:
            if locked:
                self._securing.release()
