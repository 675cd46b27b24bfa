"""Custom circuits and parts of a chip, from a cold start on `packaged`. Errors are the true ones."""

from collections.abc import Iterator

import interferometer
import numpy as np

from benchmarks.figure import Figure
from benchmarks.speed import seconds
from photonctl.control.goals import goal_of
from photonctl.core.chip.description import Chip
from photonctl.core.errors import PoorFitError
from photonctl.core.mesh.metrics import FreePhases, compare
from photonctl.pytest_plugin import SimulatedLab
from photonctl.targets.named import haar_unitary
from tests.support.chips import make_chip
from tests.support.circuits import custom_chip, lab_of, reachable_target, true_error
from tests.support.floor import floor_error
from tests.support.labs import median

UNIVERSAL = ("bell", "three-coupler")
RECEIVERS = ("iq", "power")
CHIPS = range(3)
TARGETS = range(3)
PLACEMENTS_A_CHIP = 12


def figures() -> Iterator[Figure]:
    for name in UNIVERSAL:
        for ports in (6, 8):
            for receiver in RECEIVERS:
                yield from _universal(name, ports, receiver)
    yield _written_out()
    yield _butterfly()
    yield from _butterfly_on_powers()
    for receiver in RECEIVERS:
        for name, chip in (("clements", make_chip("clements", 12)), ("bell", custom_chip("bell", 12))):
            yield from _part_of_a_chip(name, chip, receiver)
    yield from _speed()


def _fits(lab: SimulatedLab) -> bool:
    try:
        lab.controller.characterize()
    except PoorFitError:
        return False
    return True


def _universal(name: str, ports: int, receiver: str) -> Iterator[Figure]:
    errors, ratios = [], []
    for seed in CHIPS:
        with lab_of(custom_chip(name, ports), seed=seed, receiver=receiver) as lab:
            if not _fits(lab):
                errors.append(np.inf)
                ratios.append(np.inf)
                continue
            for number in TARGETS:
                run = lab.controller.program(target := haar_unitary(ports, 10 * seed + number))
                errors.append(true_error(lab, run))
                truth = lab.bench.truth
                floor = floor_error(truth, target, truth.phases_rad(), free=goal_of(lab.chip, run).free)
                ratios.append(errors[-1] / floor)
    case = f"{name}, N = {ports}, {receiver}"
    yield Figure(f"{case}: `program` / floor, median", median(ratios), 1.3, detail=f"worst {max(ratios):.2f}")
    yield Figure(
        f"{case}: worst error of {len(errors)}", max(errors), 0.04, detail=f"median {median(errors):.4f}"
    )


def _written_out() -> Figure:
    medians = []
    for chip in (custom_chip("clements", 8), make_chip("clements", 8)):
        errors = []
        for seed in range(5):
            with lab_of(chip, seed=seed) as lab:
                errors += [true_error(lab, lab.controller.program(f"haar:{number}")) for number in TARGETS]
        medians.append(median(errors))
    detail = f"median errors {medians[0]:.4f} and {medians[1]:.4f}"
    return Figure("Clements as `custom` / built in, N = 8", medians[0] / medians[1], 1.2, detail=detail)


def _butterfly() -> Figure:
    errors = []
    for seed in CHIPS:
        with lab_of(custom_chip("butterfly", 8), seed=seed) as lab:
            for number in TARGETS:
                errors.append(
                    true_error(lab, lab.controller.program(reachable_target(lab.chip, 10 * seed + number)))
                )
    name = f"butterfly, N = 8, iq: worst error of {len(errors)} targets that it can reach"
    return Figure(name, max(errors), 0.04, detail=f"median {median(errors):.4f}")


def _butterfly_on_powers() -> Iterator[Figure]:
    told, ratios = 0, []
    for seed in CHIPS:
        with lab_of(custom_chip("butterfly", 8), seed=seed, receiver="power") as lab:
            runs = [lab.controller.characterize(), lab.controller.program(reachable_target(lab.chip, seed))]
            told += all(any(".phi" in note for note in run.notes) for run in runs)
            ratios.append(runs[1].error / true_error(lab, runs[1]))
    case = "butterfly, N = 8, power"
    yield Figure(f"{case}: chips whose runs name the unseen phases", told, at_least=len(CHIPS))
    yield Figure(f"{case}: least predicted / true error", min(ratios), at_least=0.5)


def _part_of_a_chip(name: str, chip: Chip, receiver: str) -> Iterator[Figure]:
    random = np.random.default_rng(0)
    first, last = [0, 1, 2, 3], [8, 9, 10, 11]
    placements = [(first, first), (first, last)]
    while len(placements) < PLACEMENTS_A_CHIP:
        placements.append((random.permutation(12)[:4].tolist(), random.permutation(12)[:4].tolist()))
    with lab_of(chip, receiver=receiver) as lab:
        errors, block_errors = [], []
        for number, (inputs, outputs) in enumerate(placements):
            run = lab.controller.program(f"haar:{number}", inputs=inputs, outputs=outputs)
            errors.append(true_error(lab, run))
            block = lab.bench.true_matrix()[np.ix_(outputs, inputs)]
            free = goal_of(chip, run).free
            free = FreePhases(free.inputs[inputs], free.outputs[outputs])
            block_errors.append(compare(block, run.target[outputs], free).error)
        embedded = [
            true_error(lab, lab.controller.program(random.normal(size=(4, 4)), embed=True)) for _ in TARGETS
        ]
    case = f"{name}, N = 12, {receiver}"
    across = errors.pop(1)
    detail = f"median {median(errors):.4f}"
    yield Figure(f"{case}: a 4×4, worst of {len(errors)} placements", max(errors), 0.03, detail=detail)
    detail = "this needs full cross states, which the couplers' errors rule out"
    yield Figure(f"{case}: a 4×4, from the first inputs to the last outputs", across, 0.03, detail=detail)
    detail = "light that leaks to other outputs is taken for loss"
    yield Figure(
        f"{case}: the 4×4 block alone, worst of all {len(block_errors)}",
        max(block_errors),
        0.03,
        detail=detail,
    )
    yield Figure(f"{case}: a Gaussian 4×4, embedded, worst of {len(embedded)}", max(embedded))


def _speed() -> Iterator[Figure]:
    unit_s = seconds(lambda: interferometer.square_decomposition(haar_unitary(64, 0)), 3)
    # The fit of a three-coupler mesh of 16 ports would take longer than all the rest.
    for ports, names, bound in ((8, UNIVERSAL, 2), (16, ("bell",), None)):
        for name in names:
            with lab_of(custom_chip(name, ports)) as lab:
                if not _fits(lab):
                    yield Figure(f"{name}: chips that fit, N = {ports}", 0, at_least=1)
                    continue
                program_s = seconds(lambda lab=lab: lab.controller.program("haar:0"), 3)
                error = true_error(lab, lab.controller.program("haar:0"))
            detail = f"{program_s:.2f} s, error {error:.4f}"
            yield Figure(f"{name}: `program`, N = {ports}, / T", program_s / unit_s, bound, detail=detail)
