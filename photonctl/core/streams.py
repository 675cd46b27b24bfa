"""Standard error that never blocks and never raises.

A paused terminal, a pipe that nobody reads or a full disk must not keep the heaters from being made safe.
"""

import atexit
import errno
import os
import queue
import select
import sys
import threading
from contextlib import suppress
from typing import Any, TextIO, cast

NO_READER = (errno.EPIPE, errno.EIO, errno.EBADF, errno.EINVAL)
"""A closed pipe, terminal or descriptor. Windows gives EINVAL for a closed pipe."""
_MOST_WAITING = 10_000
"""Pieces of text. Past this they are dropped, so that a log that is stuck does not fill the memory."""
_DRAIN_S = 2.0
_POLL_S = 0.1


class _Courier:
    """Does the writing, in a thread that nothing waits for without a time-out."""

    def __init__(self) -> None:
        self._waiting: queue.SimpleQueue[tuple[TextIO, str] | threading.Event] = queue.SimpleQueue()
        self._thread: threading.Thread | None = None
        self._dropped = 0

    def post(self, stream: TextIO, text: str) -> None:
        if self._waiting.qsize() >= _MOST_WAITING:
            self._dropped += 1
            return
        if self._dropped:
            text = f'{{"event": "log_lines_dropped", "count": {self._dropped}}}\n{text}'
            self._dropped = 0
        self._waiting.put((stream, text))
        if self._thread is None or not self._thread.is_alive():
            self._thread = threading.Thread(target=self._deliver, name="stderr", daemon=True)
            with suppress(RuntimeError):  # no thread starts while the interpreter exits
                self._thread.start()

    def drain(self, timeout_s: float) -> None:
        if self._thread is not None and self._thread.is_alive():
            reached = threading.Event()
            self._waiting.put(reached)
            reached.wait(timeout_s)

    def _deliver(self) -> None:
        while True:
            item = self._waiting.get()
            if isinstance(item, threading.Event):
                item.set()
                continue
            with suppress(OSError, ValueError):
                _write_unbuffered(*item)


def _write_unbuffered(stream: TextIO, text: str) -> None:
    """Past the stream's buffer, whose lock would hang the interpreter's exit if a blocked write held it."""
    data = text.replace("\n", os.linesep).encode(stream.encoding, errors="replace")
    with open(stream.fileno(), "wb", buffering=0, closefd=False) as raw:
        while data:
            if (count := raw.write(data)) is None:  # full, and another program has made it non-blocking
                select.select([], [raw], [], _POLL_S)
            data = data[count or 0 :]


_courier = _Courier()


class StandardError:
    """Enough of a text stream for structlog and rich."""

    def __init__(self, stream: TextIO | None = None) -> None:
        """By default `sys.stderr` is looked up at each use: a progress bar or a test may replace it."""
        self._fixed = stream

    @property
    def encoding(self) -> str:
        return getattr(self._fixed or sys.stderr, "encoding", None) or "utf-8"

    def isatty(self) -> bool:
        with suppress(OSError, ValueError, AttributeError):
            return (self._fixed or sys.stderr).isatty()
        return False

    def write(self, text: str) -> None:
        stream: Any = self._fixed or sys.stderr
        with suppress(OSError, ValueError, AttributeError):
            if stream is sys.__stderr__ and stream is not None:
                _courier.post(cast(TextIO, stream), text)
            else:
                # What a program has put in its place may be no file, as in a notebook.
                stream.write(text)
                stream.flush()

    def flush(self) -> None:
        pass


@atexit.register
def drain(timeout_s: float = _DRAIN_S) -> None:
    """Wait for what has been written so far to go out. Only for when the heaters need nothing more."""
    _courier.drain(timeout_s)
