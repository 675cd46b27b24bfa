"""Figures of benches that hide the phases, on `packaged`. Errors are true ones, up to port phases."""

from collections.abc import Iterator
from typing import NamedTuple

import interferometer
import numpy as np

from benchmarks.figure import Figure
from benchmarks.speed import seconds
from photonctl.core.errors import PoorFitError
from photonctl.targets.named import haar_unitary
from tests.support.drifting_day import simulate
from tests.support.floor import floor_error
from tests.support.labs import lab, median
from tests.support.power_labs import all_ports, error_without_ports

_POWERS = {"receiver": "power"}
_HARSH = {**_POWERS, "port_loss_rms_db": 3, "laser_flicker": 0.03, "power_noise_part": 0.02}
_UNSTEADY = {"wandering": {"port_phase_walk_rad": 0.01}, "scrambled": {"switch_scrambles_phase": True}}
_CHIPS = {6: 5, 12: 5, 20: 5}
_FIT_BOUND_T = {12: 30, 20: 200}
_CONVERGED = 1.15
"""Over the floor."""
_SPARING_READS = (6, 5, 4, 3)
"""Over N². A survey of fewer than about 3 N² is refused."""
_DRIFT = 0.015


class Outcome(NamedTuple):
    """Infinite where the fit was refused."""

    reads: float = np.inf
    held_out: float = np.inf
    over_floor: float = np.inf
    misprediction: float = np.inf
    """|predicted / true − 1|"""
    seconds: float = np.inf
    """Of the whole characterization, of which the simulated reads are a small part."""


def figures() -> Iterator[Figure]:
    _outcome("clements", 4, 0, _POWERS)  # compiles, so that no timing holds that
    yield from _sizes()
    yield from _convergence()
    yield from _hard_benches()
    yield from _fewest_reads()
    yield from _hold()


def _outcome(
    mesh: str, ports: int, seed: int, effects: dict[str, object], max_reads: int | None = None
) -> Outcome:
    target = haar_unitary(ports, seed)
    with lab(mesh, ports, "packaged", seed, source="one-port", **effects) as one:
        try:
            survey = one.controller.characterize(max_reads=max_reads)
        except PoorFitError:
            return Outcome()
        predicted = one.controller.program(target).error
        error = error_without_ports(one.bench, target)
        floor = floor_error(one.bench.truth, target, one.bench.truth.phases_rad(), free=all_ports(ports))
    return Outcome(survey.reads, survey.error, error / floor, abs(predicted / error - 1), survey.seconds)


def _sizes() -> Iterator[Figure]:
    unit_s = seconds(lambda: interferometer.square_decomposition(haar_unitary(64, 0)), 3)
    for mesh in ("clements", "reck"):
        for ports, chips in _CHIPS.items():
            worst = Outcome(*np.max([_outcome(mesh, ports, seed, _POWERS) for seed in range(chips)], axis=0))
            name, detail = f"`{mesh}`, N = {ports}", f"worst of {chips}"
            plotted = {"mesh": mesh, "ports": ports, "reads": worst.reads}
            yield Figure(f"{name}: reads / N²", worst.reads / ports**2, 12, detail=detail, plotted=plotted)
            yield Figure(f"{name}: held-out error", worst.held_out, 0.006, detail=detail)
            yield Figure(f"{name}: `program` / floor", worst.over_floor, 1.15, detail=detail)
            yield Figure(f"{name}: the prediction's miss (%)", 100 * worst.misprediction, 25, detail=detail)
            if ports in _FIT_BOUND_T:
                detail += f"; T = {unit_s:.2g} s"
                yield Figure(
                    f"{name}: the whole fit / T", worst.seconds / unit_s, _FIT_BOUND_T[ports], detail=detail
                )
    large = _outcome("clements", 32, 0, _POWERS)
    detail = f"{large.reads / 32**2:.1f} N² reads, held-out {large.held_out:.4f}, "
    detail += f"`program` {large.over_floor:.2f} × floor"
    yield Figure("`clements`, N = 32: the whole fit / T", large.seconds / unit_s, detail=detail)


def _convergence() -> Iterator[Figure]:
    for ports in (8, 12):
        ratios = [
            _outcome(("clements", "reck")[seed % 2], ports, seed, _POWERS).over_floor
            for seed in range(10, 30)
        ]
        converged = sum(ratio <= _CONVERGED for ratio in ratios)
        detail = f"half `clements`, half `reck`; the worst is {max(ratios):.3f} × floor"
        yield Figure(f"N = {ports}: chips of 20 that converge", converged, at_least=20, detail=detail)


def _hard_benches() -> Iterator[Figure]:
    cases = [("ports 3 dB, 3 % flicker, 2 % detector noise, N = 12", 12, _HARSH, 1.3)]
    cases += [(f"IQ with {name} port phases, N = 8", 8, effects, 1.15) for name, effects in _UNSTEADY.items()]
    for name, ports, effects, bound in cases:
        ratios = [_outcome("clements", ports, seed, effects).over_floor for seed in range(3)]
        yield Figure(
            f"{name}: `program` / floor",
            max(ratios),
            bound,
            detail=f"worst of 3; median {median(ratios):.2f}",
        )


def _fewest_reads() -> Iterator[Figure]:
    """On one chip of each size, down to the first count that misses. A miss must be owned up to."""
    hidden = 0
    for ports in _CHIPS:
        fewest, detail = np.inf, "the least tried"
        for reads in _SPARING_READS:
            found = _outcome("clements", ports, 0, _POWERS, reads * ports**2)
            if found.over_floor > _CONVERGED:
                refused = np.isinf(found.over_floor)
                hidden += not refused and found.misprediction > 0.5
                detail = f"{reads} N² " + (
                    "is refused as a poor fit" if refused else f"gives {found.over_floor:.2f} × floor"
                )
                break
            fewest = reads
        yield Figure(
            f"`clements`, N = {ports}: fewest reads / N² for {_CONVERGED} × floor", fewest, detail=detail
        )
    yield Figure("of those misses, the ones neither refused nor predicted within 50 %", hidden, 0)


def _hold() -> Iterator[Figure]:
    dense = simulate("clements", "program", 12, 24, _DRIFT, hold=True, by_powers=True)
    errors = dense.errors
    detail = f"first {errors[0]:.4f}, worst {errors.max():.4f}; "
    detail += f"at the end {errors[-1]:.4f}, shown as {dense.reported_error:.4f}"
    within = 100 * float(np.mean(errors <= 2 * errors[0]))
    yield Figure(
        "hold, 24 h, a dense target, N = 12: time within 2 × the first error (%)",
        within,
        at_least=95,
        detail=detail,
    )
    left, held = (
        simulate("clements", "program", 8, 3, _DRIFT, hold, target_name="identity", by_powers=True)
        for hold in (False, True)
    )
    detail = f"from {held.errors[0]:.4f} to {held.errors[-1]:.4f}, shown as {held.reported_error:.4f}; "
    detail += "the alarm is raised" if held.alarm else "no alarm"
    yield Figure(
        "hold, 3 h, `identity`, N = 8: error at the end, held / unattended",
        held.errors[-1] / left.errors[-1],
        detail=detail,
    )
