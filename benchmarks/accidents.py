"""Figures of the accident campaign: random sequences of verbs and mishaps on the emulated rack."""

import sys
import time
from collections import Counter
from collections.abc import Iterator

from benchmarks.figure import Figure
from tests.support.accident_campaign import MENUS, run_sequence

SEQUENCES = 1000
_TOLD_EVERY = 50
_CHECKS = (
    "drives",
    "offs",
    "successes",
    "steps",
    "statuses",
    "conditions",
    "measurements",
    "predictions",
    "model changes",
)


def figures() -> Iterator[Figure]:
    started_s = time.process_time()
    tally: Counter[str] = Counter()
    broken = {}
    for seed in range(SEQUENCES):
        report = run_sequence(seed)
        tally += report.tally
        if report.problems:
            broken[seed] = report.problems[0]
        if report.problems or seed % _TOLD_EVERY == 0:
            print(f"accidents: seed {seed}", *report.problems[:1], file=sys.stderr, flush=True)
    fronts = ", ".join(f"{tally[front]} by the {front}" for front in MENUS)
    statuses = ", ".join(f"{tally[f'status {status}']} with {status}" for status in (0, 2, 3, 4, 130))
    yield Figure(
        f"Sequences of {SEQUENCES} that broke a promise",
        len(broken),
        at_most=0,
        detail=f"{fronts}; verbs ended {statuses}; {time.process_time() - started_s:.0f} s of CPU"
        + "".join(f"; seed {seed} {problem}" for seed, problem in broken.items()),
    )
    yield Figure(
        "Resets that fell into a setting, whose rest then went out with no hardware limits",
        tally["resets within a setting"],
        detail=f"of {tally['resets within a verb']} at a random command of a verb; "
        f"{tally['reset'] + tally['power cut']} more came between verbs or steps",
    )
    for check in _CHECKS:
        yield Figure(f"Checked against the truth: {check}", tally[f"{check} checked"], at_least=50)
