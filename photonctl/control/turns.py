"""Whose turn it is on a controller: a verb's, or that of the thread which watches an open run."""

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import TYPE_CHECKING

from photonctl.core.errors import InputError

if TYPE_CHECKING:
    from photonctl.control.open_run import OpenRun

_TIMEOUT_S = 60.0
"""The watcher's turn is a look at the interlock, or at worst a ramp down."""


class Turns:
    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._depth = 0
        self.open_run: OpenRun | None = None
        """The run of a sequence that is playing."""
        self.untold: BaseException | None = None
        """What ended an open run while the user's own code ran. The next verb or step raises it."""

    @contextmanager
    def taken(self) -> Iterator[None]:
        """Around every use of the bench. A failure that made the chip safe ends an open run too."""
        with self.waited_for() as free:
            if not free:
                raise InputError("another thread is using this controller, which belongs to one")
            if self.open_run is not None:
                self.open_run.end_if_left()
            self.raise_untold()
            try:
                yield
            except BaseException as failure:
                if self.open_run is not None and self.open_run.was_turned_off:
                    self.open_run.fail(failure)
                raise

    @contextmanager
    def if_free(self, wait_s: float, nested: bool = False) -> Iterator[bool]:
        """Whether the turn was had. Unless it may be `nested`, not while this very thread is in a verb."""
        if not self._lock.acquire(timeout=wait_s):
            yield False
            return
        self._depth += 1
        try:
            yield nested or self._depth == 1
        finally:
            self._depth -= 1
            self._lock.release()

    def waited_for(self) -> AbstractContextManager[bool]:
        """For clean-up, which goes ahead even if the turn does not come."""
        return self.if_free(_TIMEOUT_S, nested=True)

    def raise_untold(self) -> None:
        if (untold := self.untold) is not None:
            self.untold = None
            raise untold

    def end_open_run(self, reason: str) -> None:
        with self.waited_for():
            if self.open_run is not None:
                self.open_run.end_if_left()
            if self.open_run is not None:
                self.open_run.finish(reason)
