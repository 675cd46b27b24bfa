"""Runs the benchmarks and prints Markdown tables. The exit status is 1 if a bound is missed."""

import argparse
import json
import multiprocessing
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor, as_completed
from dataclasses import asdict
from pathlib import Path

from benchmarks.figure import Figure
from benchmarks.part import measure

# Each is a module here whose `figures()` yields `Figure`s.
SIDE_BY_SIDE = (
    "rough",
    "warm",
    "speed",
    "lab",
    "harder",
    "packaged",
    "paper",
    "power",
    "accidents",
    "diagnosis",
    "circuits",
    "ports",
    "by_hand",
    "ratio",
    "planning",
    "routes",
    "hold",
)
"""Each of these keeps one core busy, and measures its T on that core. The longest come first."""
ALONE = ("rack", "faults", "daemon", "files")
"""These have several threads or processes, or time-outs."""
NAMES = SIDE_BY_SIDE + ALONE


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(NAMES)}; default: all")
    parser.add_argument("--save", type=Path, metavar="FILE.json", help="for `python -m benchmarks.plots`")
    parser.add_argument(
        "--scans",
        type=Path,
        metavar="FOLDER",
        help="a copy of VForiel/PhD-Experiments: fit its measured scans",
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(NAMES):
        parser.error(f"no benchmark is called {', '.join(sorted(unknown))}")
    saved: dict[str, list[dict[str, object]]] = {}
    missed = False
    names = arguments.names or ([] if arguments.scans else list(NAMES))
    for name, (figures, seconds) in _results(names, arguments.scans):
        print(f"\n## {name} ({seconds:.0f} s)\n\n| Figure | Measured | Bound | Detail |\n|---|---|---|---|")
        print("\n".join(figure.row() for figure in figures), flush=True)
        missed |= not all(figure.met for figure in figures)
        saved[name] = [asdict(figure) for figure in figures]
        if arguments.save:
            arguments.save.write_text(json.dumps(saved, indent=1, default=float), encoding="utf-8")
    return int(missed)


def _results(names: list[str], scans: Path | None) -> Iterator[tuple[str, tuple[list[Figure], float]]]:
    shared = [name for name in names if name in SIDE_BY_SIDE]
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        running = {pool.submit(measure, name): name for name in shared}
        yield from ((running[done], done.result()) for done in as_completed(running))
    yield from ((name, measure(name)) for name in names if name in ALONE)
    if scans is not None:
        yield "measured", measure("measured", scans)


if __name__ == "__main__":
    raise SystemExit(main())
