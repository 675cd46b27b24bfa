"""`characterize --warm` at N = 12, after drift and 8 nm away: medians over five chips and Haar targets."""

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from benchmarks.figure import Figure
from photonctl.targets.named import haar_unitary
from tests.support.labs import SEEDS, floor, lab, median, truth

_PORTS = 12
_DRIFT_RAD = 0.25
_DETUNING_NM = 8
_DISPERSION = {"offset_rad_per_nm": 0.03, "coupler_slope_rad_per_nm": 0.005}
_PACE = {"heater_settle_s": 1.0, "read_time_s": 1.0}
_CASES = ("before", f"after {_DRIFT_RAD} rad of drift", f"{_DETUNING_NM} nm away")


def figures(profiles: Sequence[str] = ("packaged", "rough")) -> Iterator[Figure]:
    for profile, receiver in product(profiles, ("power", "iq")):
        each = np.array([_one_chip(profile, receiver, seed) for seed in SEEDS])
        for case, (reads, ratios) in zip(_CASES, each.transpose(1, 2, 0), strict=True):
            name = f"{profile}, {receiver}, {case}"
            is_warm = case != _CASES[0]
            detail = f"each chip {' '.join(f'{ratio:.2f}' for ratio in ratios)}"
            yield Figure(f"{name}: most reads / N²", reads.max() / _PORTS**2, 2 if is_warm else None)
            yield Figure(
                f"{name}: `program` / floor", median(ratios), 1.1 if is_warm else None, detail=detail
            )


def _one_chip(profile: str, receiver: str, seed: int) -> list[tuple[int, float]]:
    """For each case, the reads and the error over the floor. Both warm starts are from the cold model."""
    target = haar_unitary(_PORTS, seed)
    with lab("clements", _PORTS, profile, seed, receiver=receiver, **_DISPERSION, **_PACE) as one:

        def outcome(warm: bool) -> tuple[int, float]:
            reads = one.controller.characterize(warm=warm).reads
            one.controller.program(target)
            return reads, truth(one, target).error / floor(one, target)

        chip = one.bench.truth
        cold = outcome(warm=False)
        usual_nm = chip.wavelength_nm
        chip.set_wavelength(usual_nm + _DETUNING_NM)
        detuned = outcome(warm=True)
        chip.set_wavelength(usual_nm)
        offset_rad = chip.fabrication.offset_rad
        offset_rad += np.random.default_rng(seed).normal(0, _DRIFT_RAD, len(offset_rad))
        return [cold, outcome(warm=True), detuned]
