"""Progress of long work, as one line in a Jupyter cell."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from html import escape
from typing import Any

from photonctl.calibration.measuring.recorder import Progress

FIRST_SHOWN_S = 1.0
"""Quick verbs, of which a loop may call thousands, show nothing."""
_REDRAW_S = 0.25


class NotebookProgress:
    """Outside a notebook it does nothing. IPython is used only if the process has loaded it."""

    def __init__(self) -> None:
        self._name: str | None = None
        self._latest: Progress | None = None
        self._started_s = self._due_s = 0.0
        self._line: Any = None

    @contextmanager
    def showing(self, name: str) -> Iterator[None]:
        shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
        if self._name is not None or not hasattr(shell, "kernel"):
            yield
            return
        self._name = name
        self._latest = None
        self._started_s = time.monotonic()
        self._due_s = self._started_s + FIRST_SHOWN_S
        try:
            yield
        finally:
            self._name = None
            if self._line is not None:
                self._show("", "")
                self._line = None

    def note(self, progress: Progress) -> None:
        self._latest = progress

    def draw_if_due(self) -> None:
        if self._name is None or (now_s := time.monotonic()) < self._due_s:
            return
        self._due_s = now_s + _REDRAW_S
        bar = "<progress></progress>"
        text = self._name
        if (latest := self._latest) is not None and latest.expected_reads:
            bar = f'<progress value="{latest.reads}" max="{latest.expected_reads}"></progress>'
            text = f"{latest.stage}: {latest.reads} of {latest.expected_reads} reads"
        text += f", {now_s - self._started_s:.0f} s"
        self._show(text, f"{bar} {escape(text)}")

    def _show(self, text: str, html: str) -> None:
        content = {"text/plain": text, "text/html": html}
        if self._line is None:
            self._line = sys.modules["IPython.display"].display(content, raw=True, display_id=True)
        else:
            self._line.update(content, raw=True)
