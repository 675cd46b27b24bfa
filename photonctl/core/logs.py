"""Logs go to standard error, so that standard output stays the user's."""

import logging
import sys
from contextlib import suppress
from typing import Any, TextIO, cast

import structlog


class _StandardError:
    """A log line never raises: a closed terminal or a full disk must not stop the heaters being made safe."""

    def write(self, text: str) -> None:
        # Looked up at each use: a progress bar or a test may have replaced the stream.
        with suppress(OSError, ValueError, AttributeError):
            sys.stderr.write(text)
            sys.stderr.flush()

    def flush(self) -> None:
        pass


def configure_logs(level: int = logging.WARNING, json_lines: bool = False) -> None:
    renderer: Any = (
        structlog.processors.JSONRenderer() if json_lines else structlog.dev.ConsoleRenderer(colors=False)
    )
    structlog.configure(
        processors=[
            structlog.processors.add_log_level,
            structlog.processors.TimeStamper(fmt="iso"),
            *([structlog.processors.format_exc_info] if json_lines else []),
            renderer,
        ],
        wrapper_class=structlog.make_filtering_bound_logger(level),
        logger_factory=structlog.WriteLoggerFactory(cast(TextIO, _StandardError())),
    )


def quiet_unless_configured() -> None:
    """Left alone, structlog prints every debug line to standard output."""
    if not structlog.is_configured():
        configure_logs()
