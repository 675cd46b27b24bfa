"""Figures of the fault campaign: runs from cold on the emulated racks, with faults at random points."""

from collections import Counter
from collections.abc import Iterator

from benchmarks.figure import Figure
from photonctl.sim_backend.emulators.faults import FAULT_KINDS
from tests.support.fault_campaign import Outcome, run_with_random_faults

RUNS = 200


def figures() -> Iterator[Figure]:
    # The interlock polls by the clock, so a fault that was due near the end of a run may never strike.
    outcomes: list[Outcome] = []
    while sum(bool(outcome.struck) for outcome in outcomes) < RUNS and len(outcomes) < 1.1 * RUNS:
        outcomes.append(run_with_random_faults(len(outcomes)))
    broken = {seed: outcome.problems for seed, outcome in enumerate(outcomes) if outcome.problems}
    statuses = Counter(outcome.status for outcome in outcomes)
    kinds = Counter(kind for outcome in outcomes for kind in {kind for kind, _ in outcome.struck})
    yield Figure(
        f"Runs of {len(outcomes)} in which a fault struck",
        sum(bool(outcome.struck) for outcome in outcomes),
        at_least=RUNS,
        detail=", ".join(f"{kind} {kinds[kind]}" for kind in FAULT_KINDS),
    )
    yield Figure(
        "Runs that broke a promise",
        len(broken),
        at_most=0,
        detail=f"{statuses[0]} ended with exit status 0 and {statuses[3]} with 3; "
        f"{sum(outcome.readings for outcome in outcomes)} stored readings and "
        f"{sum(outcome.drives for outcome in outcomes)} logged drives were checked"
        + "".join(f"; seed {seed}: {', '.join(problems)}" for seed, problems in broken.items()),
    )
