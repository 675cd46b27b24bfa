"""Fewer meters than outputs, and multiport couplers, from a cold start on `packaged`."""

from collections.abc import Iterator

import numpy as np

from benchmarks.figure import Figure
from photonctl.calibration.characterize.settings import plan_drives
from photonctl.core.errors import PoorFitError
from photonctl.pytest_plugin import SimulatedLab
from tests.support.chips import make_chip
from tests.support.circuits import lab_of, multiport_layers, true_error
from tests.support.labs import median

RECEIVERS = ("power", "iq")
CHIPS = range(5)
TARGETS = range(3)
MULTIPORT_CHIPS = range(10)
UNSEEN_SETTINGS = 40
CONVERGED_MISS = 0.02
"""Of the powers. A fit that has converged misses by about a tenth of this."""


def figures() -> Iterator[Figure]:
    for receiver in RECEIVERS:
        yield from _some_outputs("every second output", [0, 2, 4, 6], receiver, most_reads=30, bound=1.4)
    yield from _some_outputs("one output", [3], "power")
    yield _one_of_two(None)
    yield _one_of_two([0])
    for matrix in ("multimode", "random"):
        for receiver in RECEIVERS:
            yield _layers(4, matrix, receiver)


def _some_outputs(
    name: str, outputs: list[int], receiver: str, most_reads: int | None = None, bound: float | None = None
) -> Iterator[Figure]:
    chip = make_chip("clements", 8, connected_outputs=outputs)
    reads, errors, ratios = [], [], []
    for seed in CHIPS:
        with lab_of(chip, seed=seed, receiver=receiver) as lab:
            reads.append(lab.controller.characterize().reads)
            for number in TARGETS:
                run = lab.controller.program(f"haar:{10 * seed + number}")
                errors.append(true_error(lab, run))
                ratios.append(errors[-1] / run.error)
    case = f"N = 8, {name}, {receiver}"
    yield Figure(f"{case}: most reads / N²", max(reads) / chip.ports**2, most_reads)
    yield Figure(
        f"{case}: error of the rows that are read", median(errors), detail=f"worst {max(errors):.4f}"
    )
    detail = f"median {median(ratios):.2f}"
    yield Figure(f"{case}: true / predicted error, worst of {len(ratios)}", max(ratios), bound, detail=detail)


def _powers(lab: SimulatedLab) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Predicted, true and read, between the connected ports, at settings that the fit has not seen."""
    chip = lab.chip
    bench = lab.bench
    settings = plan_drives(chip, UNSEEN_SETTINGS, seed=99)
    true, read = [], []
    for drives in settings:
        bench.set_drives(drives)
        true.append(np.abs(bench.true_matrix()) ** 2)
        read.append(np.zeros_like(true[-1]))
        for port in chip.lit_inputs if bench.power_bench else ():
            bench.set_input(np.eye(chip.ports, dtype=complex)[port])
            read[-1][:, port] = bench.read_powers()
    predicted = np.abs(lab.controller.model.predict(settings)) ** 2
    connected = (slice(None), *np.ix_(chip.seen_outputs, chip.lit_inputs))
    return predicted[connected], np.array(true)[connected], np.array(read)[connected]


def _one_of_two(inputs: list[int] | None) -> Figure:
    chip = make_chip("clements", 2, connected_inputs=inputs, connected_outputs=[1])
    ratios = []
    for seed in CHIPS:
        with lab_of(chip, seed=seed, receiver="power") as lab:
            lab.controller.characterize()
            predicted, true, read = _powers(lab)
            ratios.append(np.linalg.norm(predicted - read) / np.linalg.norm(true - read))
    name = (
        f"one output of two, {len(chip.lit_inputs)} lit: the model's miss of new reads / their noise, worst"
    )
    return Figure(name, max(ratios), 1.2, detail=f"median {median(ratios):.2f}")


def _layers(layers: int, matrix: str, receiver: str) -> Figure:
    misses, reads, short = [], [], []
    for seed in MULTIPORT_CHIPS:
        with lab_of(multiport_layers(layers), seed=seed, receiver=receiver, multiport_matrix=matrix) as lab:
            try:
                run = lab.controller.characterize()
            except PoorFitError:
                continue
            predicted, true, _ = _powers(lab)
            if (miss := np.linalg.norm(predicted - true) / np.linalg.norm(true)) > CONVERGED_MISS:
                short.append(f"one missed by {miss:.3f}, with a held-out error of {run.error:.3f}")
                continue
            misses.append(miss)
            reads.append(run.reads)
    found = (
        [f"they miss the powers by at most {max(misses):.4f}, in up to {max(reads)} reads"] if misses else []
    )
    detail = "; ".join([*found, *short])
    name = f"{layers} layers of {matrix} 4×4, {receiver}: fits that converge, of {len(MULTIPORT_CHIPS)}"
    return Figure(name, len(misses), detail=detail)
