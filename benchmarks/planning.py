"""The work that needs no bench: `plan` of many targets, and `decompose` at the splitting limit."""

from collections.abc import Iterator
from timeit import repeat

import interferometer
import numpy as np

from benchmarks.figure import Figure
from benchmarks.speed import seconds
from benchmarks.trials import MESHES
from photonctl.core.mesh.decomposition import cell_blocks, corrected, decompose
from photonctl.core.mesh.metrics import compare
from photonctl.targets.named import haar_unitary
from tests.support.labs import lab, median

PORTS = 64
SIGMA_RAD = 0.02
CHIPS = range(40)


def figures() -> Iterator[Figure]:
    yield from _decompositions("reck", 0.0175)
    yield from _decompositions("clements", None)
    targets = np.array([haar_unitary(12, seed) for seed in range(1000)])
    for mesh in MESHES:
        for receiver in ("iq", "power"):
            yield _plan(mesh, receiver, targets)


def _plan(mesh: str, receiver: str, targets: np.ndarray) -> Figure:
    with lab(mesh, 12, "packaged", 0, receiver=receiver) as one:
        one.controller.characterize()
        unit_s = seconds(lambda: interferometer.square_decomposition(haar_unitary(64, 0)), 3)
        plan_s = seconds(lambda: one.controller.plan(targets), 1)
    name = f"{mesh}, {receiver}: `plan` of 1,000 targets, N = 12, / T"
    return Figure(name, plan_s / unit_s, 50, detail=f"{plan_s:.1f} s")


def _decompositions(mesh: str, bound: float | None) -> Iterator[Figure]:
    """Beside them is the correction of each MZI on its own, which is all that the released ones did."""
    errors = []
    time_ratios = []
    for seed in CHIPS:
        target = haar_unitary(PORTS, seed)
        error_rad = np.random.default_rng(seed).normal(0, SIGMA_RAD, (2, PORTS * (PORTS - 1) // 2))
        geometry = decompose(target, mesh).mesh

        def made_up(target=target, error_rad=error_rad):
            return decompose(target, mesh, *error_rad)

        def alone(target=target, error_rad=error_rad, geometry=geometry):
            return corrected(geometry, cell_blocks(geometry, target), error_rad.T.ravel())

        errors.append([compare(way().matrix(*error_rad), target).error_raw for way in (made_up, alone)])
        # A call takes two milliseconds, so the least of several is the one that nothing interrupted.
        time_ratios.append(min(repeat(made_up, number=1)) / min(repeat(alone, number=1)))
    error, error_alone = np.median(errors, axis=0)
    name = f"{mesh}: `decompose`, N = {PORTS}, σ = {SIGMA_RAD}, median error of {len(CHIPS)}"
    yield Figure(name, error, bound, detail=f"each MZI on its own: {error_alone:.4f}")
    yield Figure("its time / that of each MZI on its own", median(time_ratios), 2)
