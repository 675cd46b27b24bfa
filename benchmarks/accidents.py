"""Figures of the accident campaign: random sequences of verbs and mishaps on the emulated rack."""

import time
from collections import Counter
from collections.abc import Iterator

from benchmarks.figure import Figure
from tests.support.accident_campaign import run_sequence

SEQUENCES = 1000
_CHECKS = ("drives", "offs", "measurements", "predictions", "model changes")


def figures() -> Iterator[Figure]:
    started_s = time.process_time()
    reports = [run_sequence(seed) for seed in range(SEQUENCES)]
    tally: Counter[str] = sum((report.tally for report in reports), Counter())
    broken = {seed: report.problems[0] for seed, report in enumerate(reports) if report.problems}
    statuses = ", ".join(f"{tally[f'status {status}']} with {status}" for status in (0, 2, 3, 4, 130))
    yield Figure(
        f"Sequences of {SEQUENCES} that broke a promise",
        len(broken),
        at_most=0,
        detail=f"commands ended {statuses}; {time.process_time() - started_s:.0f} s of CPU"
        + "".join(f"; seed {seed} {problem}" for seed, problem in broken.items()),
    )
    for check in _CHECKS:
        yield Figure(f"Checked against the truth: {check}", tally[f"{check} checked"], at_least=50)
