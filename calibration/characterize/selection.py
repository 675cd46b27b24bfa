"""Which optional terms the readings support.

With the gradient g and the curvature H of the cost, new unknowns would lower it by gᵀ H⁻¹ g. If the chip
lacks their effect, that goes as a χ² with as many freedoms γ as the readings fix of them. Its scale is more
than σ² where the model lacks something else, so it is measured: by giving each setting a random sign.

See "Choosing terms" in docs/theory.md.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import structlog

from photonctl.calibration.characterize.linearisation import Linearisation
from photonctl.calibration.characterize.preconditioner import Preconditioner
from photonctl.calibration.characterize.priors import Prior, own_beliefs
from photonctl.calibration.characterize.sensitivity import Sensitivity
from photonctl.calibration.model.catalogue import OPTIONAL
from photonctl.calibration.model.slopes import Change, padded
from photonctl.calibration.model.term import Term
from photonctl.core.arrays import Reals

_CHANCE = 5.0
"""In standard deviations of that χ². Its H is only the preconditioner's, so the tails are wide."""
_WORTHWHILE = 0.005
"""The part of the cost that a term must explain, beyond chance, to be worth its time."""
_SHUFFLES = 4
_log = structlog.get_logger()


class _Trial(NamedTuple):
    support: float
    """Above 1 the term is taken."""
    term: Term


def supported_terms(linear: Linearisation, sensitivity: Sensitivity, variance: float) -> Iterator[Term]:
    """Of the kinds that the estimate lacks. They have no effect yet."""
    for kind in OPTIONAL:
        if linear.estimate.find(kind) is None:
            trials = [_tried(one, linear, sensitivity, variance) for one in kind.proposals(linear.point)]
            best = max(trials, key=lambda trial: trial.support, default=None)
            if best is not None:
                _log.debug("term_tried", term=kind.name, support=best.support)
                if best.support > 1:
                    yield best.term


def support(gain: float, fixed: float, freedoms: int, scale: float = 1.0) -> float:
    """For a term that lowers the cost by `gain` σ², with γ = `fixed`. Above 1 it is worth having."""
    return float(
        (gain - scale * fixed) / (_CHANCE * scale * np.sqrt(2 * (fixed + 1)) + _WORTHWHILE * freedoms)
    )


def _tried(term: Term, linear: Linearisation, sensitivity: Sensitivity, variance: float) -> _Trial:
    trial = linear.with_term(term)
    estimate = trial.estimate
    slopes = trial.slopes_of(term)
    prior = Prior(estimate, own_beliefs(estimate), {}, variance)
    inverse = Preconditioner(trial, sensitivity, prior, slopes)
    fixed = float(sum(part.sum() for name, part in inverse.fixed().items() if name in slopes))

    def gain(pulled: Change) -> float:
        downhill = estimate.joined(
            {name: np.asarray(one.pull(pulled), float) for name, one in slopes.items()}
        )
        return float(downhill @ inverse(downhill)) / variance

    found = gain(linear.pulled)
    freedoms = linear.residual.freedoms
    if (at_most := support(found, fixed, freedoms)) <= 1:
        return _Trial(at_most, term)
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (_SHUFFLES, linear.settings))
    chance = float(np.mean([gain(_times(linear.pulled, one)) for one in signs]))
    return _Trial(support(found, fixed, freedoms, max(chance / (fixed + 1), 1.0)), term)


def _times(change: Change, by_setting: Reals) -> Change:
    assert change.readings is not None
    lanes = padded(by_setting)
    readings = change.readings * by_setting[:, None, None]
    return Change(change.phase_rad * lanes, change.log_gain * lanes, change.angle_rad * lanes, readings)
