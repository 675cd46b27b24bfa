"""Asks the person at the bench to move the input fibre."""

import os
import select
import sys
import threading
import time
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from photonctl.core.errors import HardwareError, InputError

_POLL_S = 0.1
_LONGEST_LINE = 4096


class FibreRequest(NamedTuple):
    port: int | None
    """The input that is to be lit; None asks for no light at all."""
    timeout_s: float
    keep_watch: Callable[[], None]
    """Call it often during a long wait. It raises if the chip is too hot, or has been made safe."""

    @property
    def text(self) -> str:
        if self.port is None:
            return "Block the light, or turn the laser off"
        return f"Connect the laser's fibre to input {self.port} (the first is 0)"


Ask: TypeAlias = Callable[[FibreRequest], None]
"""Returns once the request has been carried out, and raises if it cannot be."""


class NoAnswerError(HardwareError):
    """The input fibre was not moved."""


def require_terminal() -> None:
    if not _can_ask():
        raise InputError(
            "source.manual: a person must move the input fibre, and nobody can be asked here. "
            "Run the command in the foreground of a terminal, and not through a daemon "
            "or a pipe; in Python, give `Rack` a function as `ask`"
        )


def ask_on_terminal(request: FibreRequest) -> None:
    require_terminal()
    # An Enter from before the question does not say that the fibre has moved.
    _forget_typing()
    print(
        f"\a{request.text}, then press Enter. Waiting {request.timeout_s:g} s.", file=sys.stderr, flush=True
    )
    deadline_s = time.monotonic() + request.timeout_s
    while not _enter_pressed():
        request.keep_watch()
        if time.monotonic() > deadline_s:
            raise NoAnswerError(
                f"nobody answered within source.manual.timeout_s, {request.timeout_s:g} s ({request.text})"
            )


def _can_ask() -> bool:
    """A daemon works in another thread, and its terminal, if it has one, is not its client's."""
    on_main_thread = threading.current_thread() is threading.main_thread()
    return on_main_thread and sys.stdin is not None and sys.stdin.isatty() and _in_foreground()


if sys.platform == "win32":
    import msvcrt

    def _in_foreground() -> bool:
        return True

    def _forget_typing() -> None:
        while msvcrt.kbhit():
            msvcrt.getwch()

    def _enter_pressed() -> bool:
        while msvcrt.kbhit():
            if msvcrt.getwch() in "\r\n":
                return True
        time.sleep(_POLL_S)
        return False

else:
    import termios

    def _in_foreground() -> bool:
        """A background job that touches its terminal is stopped by the system, with the heaters on."""
        try:
            return os.tcgetpgrp(sys.stdin.fileno()) == os.getpgrp()
        except OSError:  # a terminal, but not the one that controls this process
            return True

    def _forget_typing() -> None:
        termios.tcflush(sys.stdin, termios.TCIFLUSH)

    def _enter_pressed() -> bool:
        if not select.select([sys.stdin], [], [], _POLL_S)[0]:
            return False
        try:
            typed = os.read(sys.stdin.fileno(), _LONGEST_LINE)
        except OSError:
            typed = b""
        if not typed:
            raise NoAnswerError("the terminal's input ended before the fibre was moved")
        return typed.endswith(b"\n")
