"""Signals around work on the heaters. Python handles them in the main thread; elsewhere these do nothing."""

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

from photonctl.core import console

# SIGHUP is a closed terminal on POSIX, and SIGBREAK is Ctrl-Break on Windows.
_TERMINATING = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)]
_DEFAULTS: dict[int, Callable[[int, FrameType | None], object] | signal.Handlers] = {
    **dict.fromkeys(_TERMINATING, signal.SIG_DFL),
    # Python's own would not tell the console's thread that the main thread has woken.
    **({signal.SIGINT: signal.default_int_handler} if sys.platform == "win32" else {}),
}
"""The handlers that are replaced."""
_blocks = 0
"""How many `termination_interrupts` are open. They need not end in the order in which they began."""


@contextmanager
def termination_interrupts(stop: console.Stop | None = None) -> Iterator[None]:
    """A signal that would end the process at once acts as Ctrl-C instead, so that clean-up runs.

    A handler that the user has set, before the block or within it, stays.
    On Windows, `stop` stands in for that clean-up where the main thread would be too late for it.
    """
    global _blocks
    with console.listening(stop):
        if not _in_main_thread():
            yield
            return
        _blocks += 1
        try:
            for number, default in _DEFAULTS.items():
                if signal.getsignal(number) == default:
                    signal.signal(number, console.interrupt)
            yield
        finally:
            _blocks -= 1
            if not _blocks and _in_main_thread():
                for number, default in _DEFAULTS.items():
                    if signal.getsignal(number) is console.interrupt:
                        signal.signal(number, default)


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


@contextmanager
def interrupts_deferred() -> Iterator[None]:
    """A second Ctrl-C must not cut short the work of making the chip safe."""
    caught: list[int] = []
    try:
        with _handling([signal.SIGINT, *_TERMINATING], lambda number, frame: caught.append(number)):
            yield
    finally:
        for number in caught[:1]:
            signal.raise_signal(number)


@contextmanager
def _handling(
    numbers: list[signal.Signals], handler: Callable[[int, FrameType | None], object]
) -> Iterator[None]:
    in_main = _in_main_thread()
    previous = {n: signal.signal(n, handler) for n in numbers if in_main and signal.getsignal(n) is not None}
    try:
        yield
    finally:
        for number, earlier in previous.items():
            signal.signal(number, earlier)
