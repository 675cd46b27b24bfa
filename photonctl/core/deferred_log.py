"""A log that waits while an instrument is held or the heaters ramp down, since the user's log may block.

Otherwise a stuck log would keep the instrument's lock, or stand between a retry and zero volts.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial

import structlog

_log = structlog.get_logger()
_waiting: ContextVar[list[Callable[[], object]] | None] = ContextVar("waiting_events", default=None)


def info(event: str, **fields: object) -> None:
    _write(partial(_log.info, event, **fields))


def warning(event: str, **fields: object) -> None:
    _write(partial(_log.warning, event, **fields))


@contextmanager
def deferring() -> Iterator[None]:
    """This thread's events are written when the outermost of these blocks ends."""
    if _waiting.get() is not None:
        yield
        return
    events: list[Callable[[], object]] = []
    token = _waiting.set(events)
    try:
        yield
    finally:
        _waiting.reset(token)
        for write in events:
            write()


def _write(write: Callable[[], object]) -> None:
    if (events := _waiting.get()) is None:
        write()
    else:
        events.append(write)
