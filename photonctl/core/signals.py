"""Signals around work on the heaters. Python handles them in the main thread; elsewhere these do nothing."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from types import FrameType

# SIGHUP is a closed terminal on POSIX, and SIGBREAK is Ctrl-Break on Windows.
_TERMINATING = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)]


def termination_interrupts() -> AbstractContextManager[None]:
    """A signal that would end the process at once acts as Ctrl-C instead, so that clean-up runs."""
    unhandled = [number for number in _TERMINATING if signal.getsignal(number) == signal.SIG_DFL]
    return _handling(unhandled, signal.default_int_handler)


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
    in_main = threading.current_thread() is threading.main_thread()
    previous = {n: signal.signal(n, handler) for n in numbers if in_main and signal.getsignal(n) is not None}
    try:
        yield
    finally:
        for number, earlier in previous.items():
            signal.signal(number, earlier)
