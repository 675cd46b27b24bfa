"""`program` on `paper` chips of 64 ports. No error may be over 5 % above that of the first release."""

from collections.abc import Iterator

from benchmarks.figure import Figure
from benchmarks.lab import ALLOWED
from photonctl.targets.named import haar_unitary
from tests.support.labs import lab, truth

RELEASED = {"reck": 0.01581, "clements-diagonal": 0.00659}
"""On the one chip and target that are used here, since a fit of this size takes minutes."""


def figures() -> Iterator[Figure]:
    target = haar_unitary(64, 0)
    for mesh, released in RELEASED.items():
        with lab(mesh, 64, "paper", 0, {"exact": True}) as one:
            survey = one.controller.characterize()
            one.controller.program(target)
            error = truth(one, target).error_raw
        detail = f"held-out error {survey.error:.2g}; the fit took {survey.seconds:.0f} s"
        yield Figure(f"{mesh}, N = 64: `program` `error_raw`", error, ALLOWED * released, detail=detail)
