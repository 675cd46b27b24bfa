"""What `characterize` names on `packaged` chips at N = 8: each with one random wiring mistake, or sound.

The surveys are taken in one round. A mistake that the receiver cannot show is drawn again.
"""

import itertools
import time
from collections.abc import Iterator

import numpy as np

from benchmarks.figure import Figure
from photonctl.calibration.diagnosis.procedure import Diagnosis, diagnose
from photonctl.config.chip_file import chip_from_dict
from photonctl.core.chip.description import Chip
from photonctl.sim_backend.bench import simulated_bench
from tests.support.labs import NOMINAL_HEATERS, median
from tests.support.miswiring import KINDS, bench_keys, same_to_the_bench, visible_mistake
from tests.support.surveys import fit_of

CHIPS = 100
FIRST_SEED = 1000
MESHES = ("clements", "reck")
RECEIVERS = ("iq", "power")


def figures() -> Iterator[Figure]:
    yield from _miswired()
    yield _sound()


def _miswired() -> Iterator[Figure]:
    right, wrong, unnamed, seconds = [], [], [], []
    cases = itertools.cycle(itertools.product(MESHES, KINDS, RECEIVERS))
    for seed, (mesh, kind, receiver) in zip(range(FIRST_SEED, FIRST_SEED + CHIPS), cases, strict=False):
        chip = _chip(mesh)
        made = visible_mistake(chip, kind, receiver, seed)
        diagnosis, spent_s = _diagnosed(chip, seed, receiver=receiver, **bench_keys(chip, made))
        seconds.append(spent_s)
        matches = [same_to_the_bench(chip, (made,), one.explanation, receiver) for one in diagnosis.findings]
        outcome = unnamed if not matches else right if all(matches) else wrong
        outcome.append(f"{seed}: {mesh}, {receiver}, {kind}")
    yield Figure(f"mistakes named rightly, of {CHIPS}", len(right), None, 0.9 * CHIPS, "; ".join(unnamed))
    yield Figure("given a mend that is wrong", len(wrong), 0, detail="; ".join(wrong))
    yield Figure("CPU seconds of a diagnosis", median(seconds), detail=f"median; at most {max(seconds):.1f}")


def _sound() -> Figure:
    false = []
    cases = itertools.cycle(itertools.product((*MESHES, "clements-diagonal"), RECEIVERS))
    for seed, (mesh, receiver) in zip(range(2 * FIRST_SEED, 2 * FIRST_SEED + CHIPS), cases, strict=False):
        if any(_diagnosed(_chip(mesh), seed, receiver=receiver)[0]):
            false.append(f"{seed}: {mesh}, {receiver}")
    return Figure(
        f"sound chips given a mistake or a cause, of {CHIPS}", len(false), 0, detail="; ".join(false)
    )


def _chip(mesh: str) -> Chip:
    return chip_from_dict(
        {"chip": {"name": "benchmark", "mesh": mesh, "ports": 8, "heaters": NOMINAL_HEATERS}}
    )


def _diagnosed(chip: Chip, seed: int, **effects: object) -> tuple[Diagnosis, float]:
    fit = fit_of(chip, simulated_bench(chip, "packaged", seed, **effects))
    started_s = time.process_time()
    diagnosis = diagnose(chip, fit, [np.arange(len(chip.heater_names))])
    return diagnosis, time.process_time() - started_s
