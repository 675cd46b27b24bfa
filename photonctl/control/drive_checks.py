"""When the DAC is asked what is on it, and what follows from a change that nobody asked for.

Before its drives are relied on, a change is believed and told. From then until the work ends, it is a fault.
"""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager

from photonctl.core import deferred_log
from photonctl.core.bench.guard import GuardedBench
from photonctl.core.errors import DrivesChangedError

_REST_FACTOR = 20
"""Within a run, a full look rests this many times as long as it took, and so costs at most 5 %."""


class DriveChecks:
    def __init__(self) -> None:
        self.upset: str | None = None
        """The latest change that was found, until the heaters are next set or turned off."""
        self._relied_on = False
        self._spoilt_by: str | None = None
        """Kept, so that a sequence ends even if the user's own code has caught the error."""
        self._look_due_s = -math.inf

    def look(self, guard: GuardedBench, rely: bool = False) -> None:
        if not self._relied_on:
            self._note(self._look(guard))
            self._relied_on = rely
        elif guard.offers.drive_watch is None or time.monotonic() >= self._look_due_s:
            self.confirm(guard)
        else:
            self.glance(guard)

    def glance(self, guard: GuardedBench) -> None:
        with self._remembering():
            guard.glance()

    def confirm(self, guard: GuardedBench) -> None:
        """Raises `DrivesChangedError` unless every output and limit is as it was left."""
        with self._remembering():
            if change := self._look(guard):
                raise DrivesChangedError(change)

    def stop_relying(self) -> None:
        self._relied_on = False
        self._spoilt_by = None

    def _look(self, guard: GuardedBench) -> str | None:
        started_s = time.monotonic()
        change = guard.look()
        self._look_due_s = started_s + _REST_FACTOR * (time.monotonic() - started_s)
        return change

    def _note(self, change: str | None) -> None:
        if change is not None:
            self.upset = change
            deferred_log.warning("drives_changed", reason=change)

    @contextmanager
    def _remembering(self) -> Iterator[None]:
        if self._spoilt_by is not None:
            raise DrivesChangedError(self._spoilt_by)
        try:
            yield
        except DrivesChangedError as change:
            self.upset = self._spoilt_by = str(change)
            raise
