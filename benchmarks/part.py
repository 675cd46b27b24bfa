"""Runs one part. It is not in `__main__`, where a worker process could not find it."""

import time
from importlib import import_module

from threadpoolctl import threadpool_limits

from benchmarks.figure import Figure
from photonctl.core.logs import configure_logs

_QUIET = 40


def measure(name: str, *arguments: object) -> tuple[list[Figure], float]:
    """A part that fails is reported as missed, and the others go on."""
    configure_logs(_QUIET)
    module = import_module(f"benchmarks.{name}")
    started_s = time.perf_counter()
    figures: list[Figure] = []
    try:
        with threadpool_limits(1):
            for figure in module.figures(*arguments):
                figures.append(figure)
    except Exception as failure:
        figures.append(Figure("parts that failed to run", 1, at_most=0, detail=repr(failure)))
    return figures, time.perf_counter() - started_s
