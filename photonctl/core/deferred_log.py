"""A log that waits while an instrument is held or the heaters ramp down, since the user's log may block.

Otherwise a stuck log would keep the instrument's lock, or stand between a retry and zero volts.
"""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial

import structlog

_log = structlog.get_logger()
_unfiltered = structlog.wrap_logger(None, wrapper_class=structlog.make_filtering_bound_logger(logging.DEBUG))
_waiting: ContextVar[list[Callable[[], object]] | None] = ContextVar("waiting_events", default=None)


def asked_for(event: str, **fields: object) -> None:
    """A detail that the user has turned on by name. It is labelled `debug`, and written at any log level."""
    _write(partial(_unfiltered.debug, event, **fields))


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
