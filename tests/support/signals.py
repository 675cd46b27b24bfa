"""The signals that end a program on this system, and a way to send them to this process."""

import os
import signal
import sys

SIGNALS = [name for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)]


def send_signal(number):
    """From any thread. On Windows `os.kill` would end the process, with no handler called."""
    if sys.platform == "win32":
        signal.raise_signal(number)
    else:
        os.kill(os.getpid(), number)
