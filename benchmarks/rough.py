"""The main job on `rough` chips, against the truth once the slow heat has arrived.

`python -m benchmarks.rough --chips 1 clements-8-power` runs the rows whose names hold any of the words given.
"""

import argparse
import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any, NamedTuple

from benchmarks.figure import Figure
from photonctl.core.errors import PoorFitError
from photonctl.core.logs import configure_logs
from photonctl.targets.named import haar_unitary
from tests.support.labs import SEEDS, floor, lab, median, truth

_QUIET = 40
_MOST_READS_PER_PORT_SQUARED = 14
_PREDICTION_FACTOR = 1.4
_TWO_LAGS = {"slower_heat_s": 180}
_BUS = {"ground_bus_ohm": 0.2}
_STRAY = {"substrate_light": 3e-3, "dark_level": 2e-3}


@dataclass(frozen=True)
class Row:
    name: str
    mesh: str
    ports: int
    receiver: str
    bound: float | None
    """Of `program`, over the floor."""
    pace_s: float = 1.0
    """What a setting takes, and what a read takes."""
    effects: dict[str, Any] = field(default_factory=dict)
    closed_loop: bool = False
    """Whether `--refine` and the Ratio method are run too."""


class Outcome(NamedTuple):
    """Of one chip. The errors are true ones, but for `held_out` and `predicted`. NaN was not run."""

    reads: int
    held_out: float
    gave_up_phases: bool
    predicted: float
    programmed: float
    refined: float
    ratio: float
    floor: float
    fit_cpu_s: float
    settle_s: float


def _rows() -> Iterator[Row]:
    for ports, mesh, receiver in product((8, 12, 16), ("clements", "reck"), ("power", "iq")):
        for pace_s, bound in ((1.0, 1.3), (0.1, 1.5)):
            name = f"plain-{mesh}-{ports}-{receiver}-{pace_s:g}s"
            yield Row(name, mesh, ports, receiver, bound, pace_s, closed_loop=True)
    for receiver in ("power", "iq"):
        yield Row(f"two-lags-{receiver}", "clements", 8, receiver, 1.6, effects=_TWO_LAGS)
        yield Row(f"bus-{receiver}", "clements", 8, receiver, 1.3, effects=_BUS)
    yield Row("stray-power", "clements", 8, "power", 1.15, effects=_STRAY)
    # 32 % on the other arm of an MZI, which is 127 µm away; the key gives it at 250 µm.
    hard = {"crosstalk-32": {"crosstalk": 0.195}, "reflection-3": {"facet_reflection": 0.03}}
    for (name, effects), receiver in product(hard.items(), ("power", "iq")):
        yield Row(f"{name}-{receiver}", "clements", 8, receiver, None, effects=effects)


def one_chip(row: Row, seed: int) -> Outcome | None:
    """None if the fit was refused."""
    pace = {"heater_settle_s": row.pace_s, "read_time_s": row.pace_s}
    with lab(row.mesh, row.ports, "rough", seed, receiver=row.receiver, **pace, **row.effects) as one:
        controller = one.controller
        target = haar_unitary(row.ports, seed)
        started_s = time.process_time()
        try:
            survey = controller.characterize()
        except PoorFitError:
            return None
        fit_cpu_s = time.process_time() - started_s
        run = controller.program(target)
        programmed = truth(one, target).error
        least = floor(one, target)
        refined = ratio = math.nan
        if row.closed_loop and row.receiver == "iq":
            # From another target, so that the heat is still on its way.
            controller.program(haar_unitary(row.ports, seed + len(SEEDS)))
            one.bench.clock.sleep(600)
            controller.program(target, refine=2)
            refined = truth(one, target).error
            if one.chip.mzi_mesh.family.self_configures:
                controller.calibrate(target)
                ratio = truth(one, target).error
    gave_up = row.receiver == "iq" and bool(survey.unseen_phases)
    return Outcome(
        survey.reads,
        survey.error,
        gave_up,
        run.error,
        programmed,
        refined,
        ratio,
        least,
        fit_cpu_s,
        run.settle_s or 0.0,
    )


def row_figures(row: Row, seeds: Sequence[int]) -> Iterator[Figure]:
    each = [outcome for seed in seeds if (outcome := one_chip(row, seed))]
    failed = len(seeds) - sum(not one.gave_up_phases for one in each)
    yield Figure(
        f"{row.name}: chips refused, or with port phases given up", failed, 0, detail=f"of {len(seeds)}"
    )
    if not each:
        return
    middle = Outcome(*(median(list(values)) for values in zip(*each, strict=True)))

    def over_floor(what: str, name: str, bound: float | None) -> Figure:
        ratios = [getattr(one, name) / one.floor for one in each]
        detail = f"error {getattr(middle, name):.4f}; each chip {' '.join(f'{x:.2f}' for x in ratios)}"
        return Figure(f"{row.name}: {what} / floor", median(ratios), bound, detail=detail)

    detail = f"held-out error {middle.held_out:.4f}, {middle.fit_cpu_s:.0f} s of CPU"
    detail += f", settles in {middle.settle_s:.0f} s"
    most_reads = max(one.reads for one in each) / row.ports**2
    yield Figure(f"{row.name}: most reads / N²", most_reads, _MOST_READS_PER_PORT_SQUARED, detail=detail)
    yield over_floor("`program`", "programmed", row.bound)
    off_by = median([one.programmed / one.predicted for one in each])
    yield Figure(f"{row.name}: true / predicted error", off_by, _PREDICTION_FACTOR, 1 / _PREDICTION_FACTOR)
    if not math.isnan(middle.refined):
        yield over_floor("`--refine 2`", "refined", 1.15)
    if not math.isnan(middle.ratio):
        yield over_floor("Ratio", "ratio", 2)


def figures(words: Sequence[str] = (), seeds: Sequence[int] = SEEDS) -> Iterator[Figure]:
    for row in _rows():
        if not words or any(word in row.name for word in words):
            yield from row_figures(row, seeds)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.rough", description=__doc__)
    parser.add_argument("words", nargs="*", metavar="WORD", help="default: every row")
    parser.add_argument("--chips", type=int, default=len(SEEDS))
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--list", action="store_true", help="name the rows, and run none")
    arguments = parser.parse_args()
    if arguments.list:
        print("\n".join(row.name for row in _rows()))
        return 0
    configure_logs(_QUIET)
    missed = False
    for figure in figures(
        arguments.words, range(arguments.first_seed, arguments.first_seed + arguments.chips)
    ):
        print(figure.row(), flush=True)
        missed |= not figure.met
    return int(missed)


if __name__ == "__main__":
    raise SystemExit(main())
