"""Figures of the daemon's hold, over a simulated day of drift."""

from collections.abc import Iterator

import numpy as np

from benchmarks.figure import Figure
from tests.support.drifting_day import simulate


def figures() -> Iterator[Figure]:
    cases = (("clements", "program"), ("clements-diagonal", "program"), ("reck", "calibrate"))
    for seed, (mesh, kind) in enumerate(cases, start=1):
        left, held = (simulate(mesh, kind, 16, 24, 0.015, hold, seed) for hold in (False, True))
        name, first = f"N = 16 {mesh}, {kind}, 24 h", held.errors[0]
        yield Figure(f"{name}: error at the end, unattended", left.errors[-1], at_least=0.2)
        yield Figure(
            f"{name}: time within 1.5× the first error, held (%)",
            100 * float(np.mean(held.errors <= 1.5 * first)),
            at_least=99,
            detail=f"first {first:.4f}, worst {held.errors.max():.4f}",
        )
        yield Figure(
            f"{name}: bench time that hold takes (%)",
            100 * held.busy_part,
            at_most=2,
            detail=f"{held.corrections} corrections; 20 ms a read, 100 ms to settle",
        )
