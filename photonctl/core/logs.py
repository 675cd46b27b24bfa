"""Logs go to standard error, so that standard output stays the user's."""

import logging
import sys
from typing import Any

import structlog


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
        # Looked up at each use: a progress bar or a test may have replaced the stream.
        logger_factory=lambda *names: structlog.PrintLogger(sys.stderr),
    )


def quiet_unless_configured() -> None:
    """Left alone, structlog prints every debug line to standard output."""
    if not structlog.is_configured():
        configure_logs()
