"""Logs go to standard error, so that standard output stays the user's."""

import logging
from typing import Any, TextIO, cast

import structlog

from photonctl.core.streams import StandardError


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
        logger_factory=structlog.WriteLoggerFactory(cast(TextIO, StandardError())),
    )


def quiet_unless_configured() -> None:
    """Left alone, structlog prints every debug line to standard output."""
    if not structlog.is_configured():
        configure_logs()
