"""How the whole of `characterize --from` grows with the rows of a log."""

import tempfile
import time
import tracemalloc
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.figure import Figure
from photonctl import Controller, simulated_bench
from photonctl.core.chip.description import Chip
from photonctl.own_data.plan import planned_reads
from tests.support.chips import make_chip
from tests.support.own_data import log_text, random_log, take_reads

_PORTS = 6
_TIMES_AS_LONG = 10
_SECONDS_A_ROW = 2


def figures() -> Iterator[Figure]:
    chip = make_chip("clements", _PORTS)
    usual = planned_reads(chip)
    with tempfile.TemporaryDirectory() as folder:
        paths = [_written(chip, rows, Path(folder)) for rows in (usual, _TIMES_AS_LONG * usual)]
        # The first fit of a process loads the compiled loops.
        _seconds(chip, paths[0])
        seconds = [_seconds(chip, path) for path in paths]
        peaks_mib = [_peak_mib(chip, path) for path in paths]
    rows = f"{usual} and {_TIMES_AS_LONG * usual} timed rows, N = {_PORTS}"
    for what, (short, long), unit in (("CPU time", seconds, "s"), ("peak memory", peaks_mib, "MiB")):
        name = f"A log of {_TIMES_AS_LONG} times the rows: ratio of the {what}"
        yield Figure(
            name, long / short, at_most=_TIMES_AS_LONG, detail=f"{short:.3g} and {long:.3g} {unit}; {rows}"
        )


def _written(chip: Chip, rows: int, folder: Path) -> Path:
    """Each row has a setting of its own, which is the most work."""
    drives, inputs = random_log(chip, rows)
    powers = take_reads(simulated_bench(chip, "packaged", 1, receiver="power"), drives, inputs)
    times = ["time", *(_SECONDS_A_ROW * np.arange(rows))]
    lines = log_text(chip, drives, inputs, powers).splitlines()
    path = folder / f"{rows}.csv"
    path.write_text("".join(f"{a},{b}\n" for a, b in zip(times, lines, strict=True)), encoding="utf-8")
    return path


def _seconds(chip: Chip, path: Path) -> float:
    with Controller(chip, store=tempfile.mkdtemp(dir=path.parent)) as controller:
        start = time.process_time()
        controller.fit_table(path)
        return time.process_time() - start


def _peak_mib(chip: Chip, path: Path) -> float:
    """Of what Python and NumPy allocate. The process's own size would hide it."""
    tracemalloc.start()
    try:
        _seconds(chip, path)
        return tracemalloc.get_traced_memory()[1] / 2**20
    finally:
        tracemalloc.stop()
