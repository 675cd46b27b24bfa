"""Each of the paper's laws against what was measured, as one ratio."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from photonctl.core.arrays import Reals
from photonctl.reproduce import laws
from photonctl.reproduce.samples import Samples, Trial

DEPARTS_BEYOND = 0.15
_FEWEST_CHIPS = 10
_SMALL_ERROR = 0.5
"""The laws are expansions in the uncorrected error, so they are judged where it is below this."""
_MANY_LIMITED = 10
"""With fewer limited MZIs than this, a few chips do not give the mean that a law of correction speaks of."""


class LawCheck(NamedTuple):
    law: str
    series: str
    chips: int
    measured_over_law: float
    verdict: Literal["holds", "departs", "too few chips"]


def check_laws(samples: Samples) -> list[LawCheck]:
    small = samples.having(lambda trial: _uncorrected(trial) < _SMALL_ERROR)
    many = small.having(lambda trial: _limited(trial) >= _MANY_LIMITED)
    return [*_error_checks(small, many), *_count_checks(small, many)]


def _error_checks(small: Samples, many: Samples) -> Iterator[LawCheck]:
    groups = [
        ("E = √(2(N−1)) σ", _uncorrected, small.where(study="sweep", method="uncorrected")),
        ("E = √(2/3) N σ²", _corrected, many.where(study="sweep", method="ratio")),
        ("E = √(2/3) N σ²", _corrected, many.where(study="local", method="local")),
        ("E = 2√N μ", _uncorrected, small.where(study="common", method="uncorrected")),
        ("E = 2√N μ", _uncorrected, small.where(study="common", method="random-signs")),
        ("E = √(8/9) N μ²", _corrected, many.where(study="common", method="local")),
        ("E = √(8/9) N μ²", _corrected, many.where(study="common", method="ratio")),
    ]
    for formula, law, group in groups:
        for chosen in group.by("mesh").values():
            yield _judged(formula, chosen, (chosen.values() / _predicted(law, chosen)) ** 2, root=True)


def _count_checks(small: Samples, many: Samples) -> Iterator[LawCheck]:
    for formula, study in (("limited MZIs = N³σ²/3", "local"), ("limited MZIs = (2/3) N³μ²", "common")):
        if chosen := many.where(study=study, method="local"):
            yield _judged(formula, chosen, chosen.values("limited_mzis") / _predicted(_limited, chosen))
    if chosen := small.where(study="coverage"):
        expected = laws.coverage(_predicted(_limited, chosen)).mean()
        yield _judged("coverage = exp(−N³σ²/3)", chosen, (chosen.values("limited_mzis") == 0) / expected)


def _judged(formula: str, chosen: Samples, ratios: Reals, root: bool = False) -> LawCheck:
    """The law says that the mean of `ratios` is 1. With `root`, they are of squared errors."""
    trial = chosen.all[0].trial
    mean = float(ratios.mean())
    ratio = mean**0.5 if root else mean
    check = partial(LawCheck, formula, f"{trial.method}, {trial.mesh}", len(chosen), ratio)
    if abs(ratio - 1) <= DEPARTS_BEYOND:
        return check("holds")
    clear = len(ratios) >= _FEWEST_CHIPS and abs(mean - 1) > 3 * ratios.std(ddof=1) / np.sqrt(len(ratios))
    return check("departs" if clear else "too few chips")


def _predicted(law: Callable[[Trial], float], chosen: Samples) -> Reals:
    return np.array([law(sample.trial) for sample in chosen.all])


# A trial has either sigma or mu, so in each of these sums one term is zero.
def _uncorrected(trial: Trial) -> float:
    ports = trial.ports
    return float(
        laws.uncorrected_error(ports, trial.sigma_rad) + laws.common_uncorrected_error(ports, trial.mu_rad)
    )


def _corrected(trial: Trial) -> float:
    ports = trial.ports
    return float(
        laws.corrected_error(ports, trial.sigma_rad) + laws.common_corrected_error(ports, trial.mu_rad)
    )


def _limited(trial: Trial) -> float:
    ports = trial.ports
    return float(laws.limited_mzis(ports, trial.sigma_rad) + laws.common_limited_mzis(ports, trial.mu_rad))
