"""One chip taken from a cold start to a programmed target, in every way, against the simulator's truth."""

from contextlib import nullcontext, suppress
from typing import Any, NamedTuple

from photonctl.control.verbs.uncorrected import set_uncorrected
from photonctl.core.errors import PoorFitError
from photonctl.targets import load_target
from photonctl.targets.named import haar_unitary
from tests.support.floor import floor_error
from tests.support.labs import SEEDS, lab, median, truth

MESHES = ("reck", "clements-diagonal", "clements")


class Trial(NamedTuple):
    """True errors, but for `predicted` and `held_out`."""

    reads: float
    held_out: float
    uncorrected: float
    """With calibrated heaters, at the phases that an ideal chip would need."""
    predicted: float
    programmed: float
    refined: float
    ratio: float
    """NaN where it was not run."""
    ratio_reads: float
    floor: float


def trial(
    mesh: str, ports: int, profile: str, seed: int, rounds: int, with_ratio: bool, **options: Any
) -> Trial:
    with lab(mesh, ports, profile, seed, **options) as one:
        controller, target = one.controller, haar_unitary(ports, seed)
        survey = controller.characterize()
        set_uncorrected(controller.session, load_target(target), controller.session.models.model)
        uncorrected = truth(one, target).error
        ratio = ratio_reads = float("nan")
        if with_ratio and one.chip.mzi_mesh.family.self_configures:
            ratio_reads = controller.calibrate(target).reads
            ratio = truth(one, target).error
        predicted = controller.program(target).error
        programmed = truth(one, target).error
        controller.program(target, refine=rounds)
        refined = truth(one, target).error
        floor = floor_error(one.bench.truth, target, one.bench.truth.phases_rad())
    return Trial(
        survey.reads, survey.error, uncorrected, predicted, programmed, refined, ratio, ratio_reads, floor
    )


class Trials:
    """Five chips, less those whose model was refused as a poor fit."""

    def __init__(
        self,
        mesh: str,
        ports: int,
        profile: str,
        rounds: int = 1,
        with_ratio: bool = False,
        may_be_refused: bool = False,
        **options: Any,
    ) -> None:
        self.each: list[Trial] = []
        for seed in SEEDS:
            with suppress(PoorFitError) if may_be_refused else nullcontext():
                self.each.append(trial(mesh, ports, profile, seed, rounds, with_ratio, **options))
        self.refused = len(SEEDS) - len(self.each)

    @property
    def median(self) -> Trial:
        return Trial(*(median(list(values)) for values in zip(*self.each, strict=True)))

    def over_floor(self, field: str) -> float:
        return median([getattr(one, field) / one.floor for one in self.each])

    @property
    def mispredicted(self) -> float:
        return median([abs(one.predicted / one.programmed - 1) for one in self.each])
