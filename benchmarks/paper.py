"""`program` on `paper` chips of 64 ports. No error may be over 5 % above that of the first release."""

from collections.abc import Iterator

from benchmarks.figure import Figure
from benchmarks.lab import ALLOWED
from photonctl.targets.named import haar_unitary
from tests.support.labs import SEEDS, lab, median, truth

RELEASED = {"reck": 0.0153, "clements-diagonal": 0.00865}


def figures() -> Iterator[Figure]:
    for mesh, released in RELEASED.items():
        errors = []
        for seed in SEEDS:
            with lab(mesh, 64, "paper", seed, {"exact": True}) as one:
                one.controller.program(target := haar_unitary(64, seed))
                errors.append(truth(one, target).error_raw)
        yield Figure(f"{mesh}, N = 64: `program` `error_raw`", median(errors), ALLOWED * released)
