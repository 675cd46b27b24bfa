"""Routes, and matrices as the detectors see them, on `packaged` chips of 8 ports against the truth."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from benchmarks.figure import Figure
from benchmarks.trials import MESHES
from tests.support.detected import astray, scaled_error
from tests.support.labs import SEEDS, lab, median

ROUTES = {0: 6, 5: 1}
TARGET = "route:0=6,5=1"
PERMUTATION = "permutation:6,0,2,3,4,1,5,7"
"""It holds the same routes."""


class Trial(NamedTuple):
    astray: float
    astray_refined: float
    heat_ratio: float
    detected_plain: float
    detected: float
    detected_reported: float
    cost_db: float


def figures() -> Iterator[Figure]:
    for mesh in MESHES:
        for receiver in ("iq", "power"):
            trials = [_trial(mesh, receiver, seed) for seed in SEEDS]
            middle = Trial(*map(median, zip(*trials, strict=True)))
            worst = Trial(*np.max(trials, axis=0))
            case = f"{mesh}, {receiver}"
            detail = (
                f"worst chip {100 * worst.astray:.2f}; `--refine 1` {100 * middle.astray_refined:.2f}; "
                f"{middle.heat_ratio:.2f} of a permutation's heat"
            )
            name = f"{case}: `{TARGET}`, % astray on the worse route"
            yield Figure(name, 100 * middle.astray, 1, detail=detail)
            detail = (
                f"worst chip {worst.detected:.4f}; predicted {middle.detected_reported:.4f}; "
                f"{middle.detected_plain:.2f} without; costs {middle.cost_db:.1f} dB"
            )
            name = f"{case}: a Gaussian 4×4, `as_detected`, error at the detectors"
            yield Figure(name, middle.detected, 0.02, detail=detail)


def _trial(mesh: str, receiver: str, seed: int) -> Trial:
    layer = np.random.default_rng(seed).normal(size=(4, 4))
    with lab(mesh, 8, "packaged", seed, receiver=receiver) as one:
        controller = one.controller
        controller.characterize()

        def routed(refine: int) -> tuple[float, float]:
            run = controller.program(TARGET, refine)
            return astray(one.bench.true_matrix(), ROUTES).max(), run.power_mw

        def embedded(as_detected: bool) -> tuple[float, float, float]:
            run = controller.program(layer, embed=True, as_detected=as_detected)
            block = one.bench.true_matrix()[:4, :4]
            return scaled_error(block, layer, receiver == "power"), run.error, np.linalg.norm(block)

        open_loop, heat_mw = routed(0)
        heat_ratio = heat_mw / controller.plan(PERMUTATION)[0].power_mw
        plain, _, plain_size = embedded(False)
        detected, reported, size = embedded(True)
        cost_db = 20 * np.log10(plain_size / size)
        return Trial(open_loop, routed(1)[0], heat_ratio, plain, detected, reported, cost_db)
