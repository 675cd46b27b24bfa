"""The main job on `packaged` chips, from a cold start: medians over five chips and Haar targets."""

import math
from collections.abc import Iterator

from benchmarks.figure import Figure
from benchmarks.trials import MESHES, Trials
from photonctl.core.errors import PoorFitError
from tests.support.labs import lab


def figures() -> Iterator[Figure]:
    for mesh in MESHES:
        yield _convergence(mesh)
        for ports in (8, 16, 32):
            yield from _programmed(mesh, ports)


def _convergence(mesh: str) -> Figure:
    errors = []
    for ports in (8, 16):
        for seed in range(100, 120):
            with lab(mesh, ports, "packaged", seed) as one:
                try:
                    run = one.controller.characterize()
                except PoorFitError:
                    continue
                # A model that gave up on the port phases of a steady bench has not converged.
                errors += [] if run.unseen_phases else [run.error]
    detail = f"worst held-out error {max(errors):.4f}"
    return Figure(f"{mesh}: chips that converge, of 20 each at N = 8 and 16", len(errors), None, 40, detail)


def _programmed(mesh: str, ports: int) -> Iterator[Figure]:
    trials = Trials(mesh, ports, "packaged", with_ratio=True)
    case, middle = f"{mesh}, N = {ports}", trials.median
    most_reads = max(one.reads for one in trials.each) / ports**2
    detail = f"median {middle.reads / ports**2:.1f}; held-out error {middle.held_out:.4f}"
    plotted = {"mesh": mesh, "ports": ports, **middle._asdict()}
    yield Figure(f"{case}: most characterization reads / N²", most_reads, 10, detail=detail, plotted=plotted)
    detail = f"error {middle.programmed:.4f}, floor {middle.floor:.4f}, uncorrected {middle.uncorrected:.3f}"
    yield Figure(f"{case}: `program` / floor", trials.over_floor("programmed"), 1.1, detail=detail)
    yield Figure(f"{case}: predicted error is off by", trials.mispredicted, 0.25)
    yield Figure(
        f"{case}: `--refine 1` / floor",
        trials.over_floor("refined"),
        1.05,
        detail=f"error {middle.refined:.4f}",
    )
    if not math.isnan(middle.ratio):
        detail = f"error {middle.ratio:.4f}, {middle.ratio_reads / ports**2:.2f} N² reads"
        yield Figure(f"{case}: Ratio / floor", trials.over_floor("ratio"), 1.7, detail=detail)
