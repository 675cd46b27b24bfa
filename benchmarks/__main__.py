"""Runs the benchmarks and prints Markdown tables. The exit status is 1 if a bound is missed."""

import argparse
import json
import multiprocessing
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor, as_completed
from dataclasses import asdict
from importlib import import_module
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks.figure import Figure
from photonctl.core.logs import configure_logs

# Each is a module here whose `figures()` yields `Figure`s.
SIDE_BY_SIDE = (
    "speed",
    "lab",
    "harder",
    "packaged",
    "paper",
    "power",
    "accidents",
    "diagnosis",
    "circuits",
    "ratio",
    "hold",
)
"""Each of these keeps one core busy, and measures its T on that core. The longest come first."""
ALONE = ("rack", "faults", "daemon", "files")
"""These have several threads or processes, or time-outs."""
NAMES = SIDE_BY_SIDE + ALONE
_QUIET = 40


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(NAMES)}; default: all")
    parser.add_argument("--save", type=Path, metavar="FILE.json", help="for `python -m benchmarks.plots`")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(NAMES):
        parser.error(f"no benchmark is called {', '.join(sorted(unknown))}")
    saved: dict[str, list[dict[str, object]]] = {}
    missed = False
    for name, (figures, seconds) in _results(arguments.names or list(NAMES)):
        print(f"\n## {name} ({seconds:.0f} s)\n\n| Figure | Measured | Bound | Detail |\n|---|---|---|---|")
        print("\n".join(figure.row() for figure in figures), flush=True)
        missed |= not all(figure.met for figure in figures)
        saved[name] = [asdict(figure) for figure in figures]
        if arguments.save:
            arguments.save.write_text(json.dumps(saved, indent=1, default=float), encoding="utf-8")
    return int(missed)


def _results(names: list[str]) -> Iterator[tuple[str, tuple[list[Figure], float]]]:
    shared = [name for name in names if name in SIDE_BY_SIDE]
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        running = {pool.submit(_measure, name): name for name in shared}
        yield from ((running[done], done.result()) for done in as_completed(running))
    yield from ((name, _measure(name)) for name in names if name in ALONE)


def _measure(name: str) -> tuple[list[Figure], float]:
    """A part that fails is reported as missed, and the others go on."""
    configure_logs(_QUIET)
    module = import_module(f"benchmarks.{name}")
    started_s = time.perf_counter()
    figures: list[Figure] = []
    try:
        with threadpool_limits(1):
            for figure in module.figures():
                figures.append(figure)
    except Exception as failure:
        figures.append(Figure("parts that failed to run", 1, at_most=0, detail=repr(failure)))
    return figures, time.perf_counter() - started_s


if __name__ == "__main__":
    raise SystemExit(main())
