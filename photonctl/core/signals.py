"""Signals around work on the heaters. Python handles them in the main thread; elsewhere these do nothing."""

import ctypes
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

# SIGHUP is a closed terminal on POSIX, and SIGBREAK is Ctrl-Break on Windows.
_TERMINATING = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)]
_CONSOLE_ENDINGS = (2, 5, 6)
"""Windows' codes for a closed console, logging off and shutting down."""
_CONSOLE_GRACE_S = 4.5
_blocks = 0
"""How many `termination_interrupts` are open. They need not end in the order in which they began."""


@contextmanager
def termination_interrupts() -> Iterator[None]:
    """A signal that would end the process at once acts as Ctrl-C instead, so that clean-up runs.

    A handler that the user has set, before the block or within it, stays.
    """
    global _blocks
    if not _in_main_thread():
        yield
        return
    _blocks += 1
    try:
        _replace(signal.SIG_DFL, _interrupt)
        with _console_close_interrupts():
            yield
    finally:
        _blocks -= 1
        if not _blocks and _in_main_thread():
            _replace(_interrupt, signal.SIG_DFL)


@contextmanager
def _console_close_interrupts() -> Iterator[None]:
    """Windows ends the process when this handler returns, so it waits while the main thread cleans up."""
    if sys.platform != "win32":
        yield
    else:

        @ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_uint)
        def handle(event: int) -> bool:
            if event not in _CONSOLE_ENDINGS:
                return False
            signal.raise_signal(signal.SIGINT)
            time.sleep(_CONSOLE_GRACE_S)
            return True

        ctypes.windll.kernel32.SetConsoleCtrlHandler(handle, True)
        try:
            yield
        finally:
            ctypes.windll.kernel32.SetConsoleCtrlHandler(handle, False)


def _interrupt(number: int, frame: FrameType | None) -> None:
    raise KeyboardInterrupt


def _replace(old: object, new: Callable[[int, FrameType | None], object] | signal.Handlers) -> None:
    for number in _TERMINATING:
        if signal.getsignal(number) == old:
            signal.signal(number, new)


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
