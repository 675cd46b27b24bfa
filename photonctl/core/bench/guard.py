"""The one write path to the heaters."""

import math
import threading
from collections.abc import Callable
from typing import cast

import numpy as np

from photonctl.core import deferred_log
from photonctl.core.arrays import Complexes, Flags, Reals
from photonctl.core.bench.capabilities import capabilities_of
from photonctl.core.bench.drive_trail import DriveTrail
from photonctl.core.bench.protocol import Bench, PowerBench
from photonctl.core.chip.limits import ROUNDING_MARGIN, Limits
from photonctl.core.clock import SystemClock
from photonctl.core.errors import CancelledError, HardwareError, LimitError

RAMP_STEP_S = 0.01
_LOCK_TIMEOUT_S = 5.0
_READ_BACK_SLACK = 0.03
"""Of the highest limit, on a bench that states none."""


class GuardedBench:
    """A `Bench` around another, which it never hands a drive that breaks a limit.

    `halt` and `make_safe` may be called from any thread; the rest belongs to one.
    """

    def __init__(self, bench: Bench, limits: Limits) -> None:
        self.inner = bench
        self.limits = limits
        self.offers = offers = capabilities_of(bench)
        self.clock = offers.clock or SystemClock()
        slews = [slew for slew in (limits.slew_per_s, offers.max_slew_per_s) if slew]
        self._step = min(slews) * RAMP_STEP_S if slews else None
        self._quantize: Callable[[Reals], Reals] = offers.quantize or (lambda values: values)
        self._write_step = offers.ramp_drives or bench.set_drives
        self.check_interlock = offers.check_interlock or (lambda: None)
        self._drives: Reals | None = None
        self._lock = threading.Lock()
        self._halted = self._glance_due = False
        self.is_confirmed = False
        """Whether the last `look` found just the drives that were written. If not, they are sent again."""
        self.writes = 0
        """How many it has begun, so that a caller can tell whether anything has moved."""
        self.trail = DriveTrail()

    @property
    def vector_source(self) -> bool:
        return bool(self.inner.vector_source)

    def present_drives(self) -> Reals | None:
        """The drives that are on, or None if the bench cannot tell and none were written."""
        if self._drives is None and self.offers.read_drives:
            self._drives = np.array(self.offers.read_drives(), dtype=np.float64)
            if not self.writes and self.trail.found is None:
                self.trail.found = self._drives
        return self._drives

    def look(self) -> str | None:
        """Ask the bench what is on, and believe it. Tells what had changed unasked."""
        if self.offers.drive_watch is None:
            change = self._read_back()
        else:
            self._drives = None
            change = self.offers.drive_watch.look()
        if change is not None and (present := self.present_drives()) is not None:
            self.trail.note(self.clock.now_s(), present)
        return change

    def glance(self) -> None:
        """Raises `DrivesChangedError` after a reset, on a bench that can tell that cheaply."""
        self._glance_due = False
        if self.offers.drive_watch is not None:
            try:
                self.offers.drive_watch.glance()
            except BaseException:
                self._drives = None
                raise

    def expect_surprise(self) -> None:
        """The next setting begins with a glance, even if it moves only one heater."""
        self._glance_due = True

    # A log that blocked while the lock is held would keep `make_safe` waiting.
    @deferred_log.deferring()
    def set_drives(self, values: Reals, *, settle: bool = True) -> None:
        """Raises `LimitError`, with nothing written, if the drives break a limit once rounded.

        Without `settle` it returns as soon as they are written, on a bench that has `ramp_drives`.
        """
        try:
            asked = np.array(values, dtype=np.float64)
        except (TypeError, ValueError) as error:
            raise LimitError(f"drives must be real numbers: {error}") from error
        self.limits.check(asked)
        goal = self._quantize(asked)
        if goal is not asked:
            self.limits.check(goal)
        self._acquire()
        try:
            self._refuse_if_halted()
            if self.offers.drive_watch is not None and self._is_worth_a_glance(goal):
                self.glance()
            if self._step is not None or not settle:
                self.check_interlock()
            if self._step is not None:
                self._ramp_towards(goal, self._step, self._refuse_if_halted)
            set_s = self.clock.now_s()
            self._write(self.inner.set_drives if settle else self._write_step, goal)
            self.trail.note(set_s, goal)
        finally:
            self._lock.release()

    def set_input(self, field: Complexes) -> None:
        self._refuse_if_halted()
        self.inner.set_input(field)

    def read_outputs(self) -> Complexes:
        return self.inner.read_outputs()

    def read_powers(self) -> Reals:
        return cast(PowerBench, self.inner).read_powers()

    def set_drop_ports(self, dropped: Flags) -> None:
        self.inner.set_drop_ports(dropped)

    def read_diagonal(self) -> Reals:
        return self.inner.read_diagonal()

    def read_celsius(self) -> float | None:
        """None on a bench without a thermometer."""
        read = self.offers.read_celsius
        return None if read is None else float(read())

    def halt(self) -> None:
        """Refuse every drive and input until `release`."""
        self._halted = True

    def release(self) -> None:
        self._halted = False

    @deferred_log.deferring()
    def make_safe(self) -> None:
        """Ramp down if that can be done; in any case, end with the bench's own safe state."""
        locked = self._lock.acquire(timeout=_LOCK_TIMEOUT_S)
        problem = None
        try:
            if locked and self._step is not None and not self.offers.ramps_down:
                # A ramp from drives that a reset has taken off would put them on again.
                self._read_back()
                if self.present_drives() is not None:
                    self._ramp_towards(np.zeros_like(self.limits.highest), self._step, lambda: None)
        except Exception as failure:
            problem = str(failure)
        finally:
            try:
                self._drives = None
                self.inner.make_safe()
                self._drives = np.zeros_like(self.limits.highest)
                self.trail.note(self.clock.now_s(), self._drives)
            finally:
                if locked:
                    self._lock.release()
                if problem is not None:
                    deferred_log.warning("ramp_down_failed", reason=problem)

    def _is_worth_a_glance(self, goal: Reals) -> bool:
        """It would double the time of a step of one heater. The DAC glances between those by the clock."""
        return self._glance_due or self._drives is None or int((goal != self._drives).sum()) > 1

    def _read_back(self) -> str | None:
        """A broken heater may read back wrong, so it takes most of those that are on to make a change."""
        self.is_confirmed = False
        if self.offers.read_drives is None:
            return None
        written = self._drives
        found = np.array(self.offers.read_drives(), dtype=np.float64)
        if written is None:
            self._drives = found
            self.is_confirmed = True
            return None
        slack = _READ_BACK_SLACK * self.limits.highest.max()
        moved = np.abs(found - written) > slack
        self._drives = np.where(moved, found, written)
        self.is_confirmed = np.array_equal(found, written)
        if np.count_nonzero(moved) <= np.count_nonzero(written > 2 * slack) / 2:
            return None
        return f"the bench was reset or set by hand: {moved.sum()} heaters are no longer at their drives"

    def _acquire(self) -> None:
        if not self._lock.acquire(timeout=_LOCK_TIMEOUT_S):
            raise HardwareError("the heaters are still being made safe")

    def _refuse_if_halted(self) -> None:
        if self._halted:
            raise CancelledError("stopped by the emergency stop")

    def _write(self, write: Callable[[Reals], None], drives: Reals) -> None:
        present = self.present_drives() if self.limits.budget_mw else None
        # After a write that fails, nobody knows which outputs moved.
        self._drives = None
        self.writes += 1
        # A DAC takes its channels one after another. Near the budget, those that fall must go first.
        if present is not None and self.limits.budget_used(np.fmax(present, drives)) > 1:
            self._write_step(self._quantize(np.fmin(np.maximum(present, 0), drives)))
        write(drives.copy())
        self._drives = drives

    def _ramp_towards(self, goal: Reals, step: float, checkpoint: Callable[[], None]) -> None:
        """Write every step but the last, and wait until the last is due."""
        start = self._ramp_start()
        distance = float(np.abs(goal - start).max())
        count = max(math.ceil(distance / step), 1)
        pause_s = RAMP_STEP_S * distance / (step * count)
        due_s = self.clock.now_s() + pause_s
        for taken in range(1, count):
            checkpoint()
            drives = self._quantize(start + (goal - start) * (taken / count))
            self.limits.check(drives)
            self.clock.sleep(due_s - self.clock.now_s())
            due_s = self.clock.now_s() + pause_s
            self._write(self._write_step, drives)
        self.clock.sleep(due_s - self.clock.now_s())

    def _ramp_start(self) -> Reals:
        start = self.present_drives()
        if start is None or not np.isfinite(start).all():
            self.inner.make_safe()
            deferred_log.warning("heaters_turned_off", reason="a ramp cannot start from unknown drives")
            return np.zeros_like(self.limits.highest)
        # Read-back is noisy, and another program may have left too much on. Every step must be allowed.
        highest = self.limits.highest
        inside = np.clip(start, 0, highest)
        inside = np.where(self._quantize(inside) > highest, highest * ROUNDING_MARGIN, inside)
        if (used := self.limits.budget_used(inside)) > ROUNDING_MARGIN:
            inside *= math.sqrt(ROUNDING_MARGIN / used)
        if np.abs(inside - start).max() > 0.01 * self.limits.highest.max():
            deferred_log.warning("outputs_found_past_limits", action="the ramp starts at the limit")
        return inside
