"""`set`, `sequence`, and false alarms about the conditions, on `packaged` chips of 8 ports."""

import time
import tracemalloc
from collections.abc import Iterator

import numpy as np

from benchmarks.figure import Figure
from photonctl import decompose, load_target
from photonctl.control.verbs.uncorrected import set_uncorrected
from photonctl.pytest_plugin import SimulatedLab
from photonctl.targets.named import haar_unitary
from tests.support.labs import SEEDS, lab, median, truth
from tests.support.splits import true_split

PORTS = 8
STEPS = 10_000
_ROUNDS_A_CHIP = 7
"""Of three runs each: over 200 runs on ten chips."""
_ALARMS = {"conditions", "no-conditions", "in-doubt", "bench-fault", "model-contradicted"}


def figures() -> Iterator[Figure]:
    alarmed: list[bool] = []
    for receiver in ("iq", "power"):
        ratios, misses = [], []
        for seed in SEEDS:
            with lab("clements", PORTS, "packaged", seed, receiver=receiver) as one:
                alarmed.append(bool(_ALARMS.intersection(one.controller.characterize().note_codes)))
                ratios.append(_over_uncorrected(one, seed))
                misses.append(_split_miss(one))
                alarmed += _alarms(one)
        detail = f"from {min(ratios):.3f} to {max(ratios):.3f}"
        name = f"{receiver}: the phases of `decompose` by `set` / no correction"
        yield Figure(name, median(ratios), 1.1, 0.9, detail)
        yield Figure(f"{receiver}: worst miss of a split of 0.1, 0.5 or 0.9, any MZI", max(misses), 0.01)
    yield Figure("healthy runs with a note on their conditions", sum(alarmed), 0, detail=f"of {len(alarmed)}")
    yield from _sequence()


def _over_uncorrected(one: SimulatedLab, seed: int) -> float:
    target = haar_unitary(PORTS, 100 + seed)
    session = one.controller.session
    set_uncorrected(session, load_target(target), session.models.model)
    uncorrected = truth(one, target).error
    one.controller.off()
    one.controller.set(phases_rad=decompose(target, "clements").phases_rad)
    return truth(one, target).error / uncorrected


def _split_miss(one: SimulatedLab) -> float:
    misses = []
    for heater in (name for name in one.chip.heater_names if name.endswith(".theta")):
        for split in (0.1, 0.5, 0.9):
            one.controller.set(splits={"*": 0, heater: split})
            misses.append(abs(true_split(one.bench.truth, heater) - split))
    return max(misses)


def _alarms(one: SimulatedLab) -> list[bool]:
    targets = [
        "identity",
        "dft",
        "permutation:7,6,5,4,3,2,1,0",
        *(f"haar:{n}" for n in range(_ROUNDS_A_CHIP)),
    ]
    runs = []
    for target in targets[:_ROUNDS_A_CHIP]:
        controller = one.controller
        runs += [controller.program(target), controller.verify(), controller.program(target, refine=1)]
    return [bool(_ALARMS.intersection(run.note_codes)) for run in runs]


def _sequence() -> Iterator[Figure]:
    with lab("clements", PORTS, "packaged", 0) as one:
        rows = np.random.default_rng(0).uniform(0, 8, (STEPS, len(one.chip.heater_names)))
        for _ in one.controller.sequence(rows[:10]):
            pass
        started_s = time.process_time()
        for row in rows:
            one.bench.set_drives(row)
        bench_s = time.process_time() - started_s
        started_s = time.process_time()
        for _ in one.controller.sequence(rows):
            pass
        added_ms = 1e3 * (time.process_time() - started_s - bench_s) / STEPS
        detail = f"the simulated bench's own: {1e3 * bench_s / STEPS:.3f} ms"
        yield Figure(
            "`sequence`: ms added to a step, checks and store included", added_ms, 0.5, detail=detail
        )

        tracemalloc.start()
        for _ in one.controller.sequence(rows):
            pass
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        detail = (
            f"{peak / 1e6:.2f} MB: its own checked copy of the drives, their times, and the slow heat's trail"
        )
        yield Figure(
            f"`sequence`: peak memory of {STEPS} steps / their drives'",
            peak / rows.nbytes,
            1.1,
            detail=detail,
        )
