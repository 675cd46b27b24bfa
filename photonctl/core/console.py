"""Windows' console events: Ctrl-C, Ctrl-Break, a closed console, logging off and shutting down.

Python runs a signal's handler only when the main thread wakes, and on Windows some waits never do.
So the heaters are turned off from here, on the thread that Windows starts for the event.
"""

import ctypes
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from types import FrameType
from typing import NamedTuple

from photonctl.core.streams import StandardError

CTRL_C = 0
CTRL_BREAK = 1
ENDINGS = (2, 5, 6)
"""A closed console, logging off and shutting down. Windows ends the process when the handler returns."""
GRACE_S = 4.5
"""Windows allows 5 s for an ending."""
WAKE_S = 0.5
"""A main thread that has not taken a key's interrupt by now is not waited for."""
_POLL_S = 0.01


class Stop(NamedTuple):
    """Both are called from another thread than the one that has the bench."""

    make_safe: Callable[[], object]
    """It also refuses every later drive."""
    release: Callable[[], object] = lambda: None
    """Allows drives again, once the main thread has its `KeyboardInterrupt`."""


class _Entry(NamedTuple):
    stop: Stop | None
    in_main_thread: bool


_entries: list[_Entry] = []
_wakings: list[int] = []
"""Not an `Event`: a second signal that came while the first held its lock would hang the main thread."""


def interrupt(number: int, frame: FrameType | None) -> None:
    """A signal handler that acts as Ctrl-C, and shows that the main thread is awake."""
    _wakings.append(number)
    raise KeyboardInterrupt


@contextmanager
def listening(stop: Stop | None) -> Iterator[None]:
    """Console events are ours within this block. Any thread may open one."""
    _register()
    entry = _Entry(stop, threading.current_thread() is threading.main_thread())
    _entries.append(entry)
    try:
        yield
    finally:
        _entries.remove(entry)


def handle(event: int) -> bool:
    """False leaves the event to Python, or to a handler of the user's."""
    entries = list(_entries)
    if event in ENDINGS and entries:
        _end_process(entries)
        return True
    key = {CTRL_C: "SIGINT", CTRL_BREAK: "SIGBREAK"}.get(event)
    if key is None or not _is_ours(key):
        return False
    _wakings.clear()
    # Only SIGINT ends a `time.sleep`.
    signal.raise_signal(getattr(signal, "SIGINT" if _is_ours("SIGINT") else key))
    deadline_s = time.monotonic() + WAKE_S
    while not _wakings and time.monotonic() < deadline_s:
        time.sleep(_POLL_S)
    if not _wakings:
        # A key means nothing to other threads, as on POSIX.
        for stop in _stops([entry for entry in entries if entry.in_main_thread]):
            _start(_stop_until_woken, stop)
    return True


def _end_process(entries: list[_Entry]) -> None:
    deadline_s = time.monotonic() + GRACE_S
    stoppers = [_start(_stop, stop) for stop in _stops(entries)]
    # If the main thread can wake, it stores the readings and ends the process before the time is up.
    signal.raise_signal(signal.SIGINT)
    for stopper in stoppers:
        stopper.join(GRACE_S)
    time.sleep(max(deadline_s - time.monotonic(), 0.0))


def _is_ours(signal_name: str) -> bool:
    return hasattr(signal, signal_name) and signal.getsignal(getattr(signal, signal_name)) is interrupt


def _stops(entries: list[_Entry]) -> list[Stop]:
    """Each once: the blocks of one controller are nested."""
    return list(dict.fromkeys(entry.stop for entry in entries if entry.stop is not None))


def _start(work: Callable[[Stop], None], stop: Stop) -> threading.Thread:
    """A thread for each, so that a bench that hangs keeps no other on."""
    thread = threading.Thread(target=work, args=(stop,), name="photonctl-console", daemon=True)
    thread.start()
    return thread


def _stop(stop: Stop) -> None:
    try:
        stop.make_safe()
    except Exception as failure:
        StandardError().write(f"NOT EVERY OUTPUT COULD BE MADE SAFE: {failure}\n")


def _stop_until_woken(stop: Stop) -> None:
    _stop(stop)
    while not _wakings:
        time.sleep(_POLL_S)
    stop.release()


@cache
def _register() -> object:
    """Once, and for good: removing a handler blocks while it runs, so the process could never exit."""
    if sys.platform == "win32":
        callback = ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_uint)(handle)
        ctypes.windll.kernel32.SetConsoleCtrlHandler(callback, True)
        return callback  # the cache keeps it alive
    return None
