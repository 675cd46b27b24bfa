"""What is worked out once, for a model that is to be kept: its error budget, and its alternatives.

An *alternative* is a draw from the posterior. With the cost's curvature H, it is the step H⁻¹ n, where the
noise n has the covariance σ² H: noise of the readings carried back, and noise of the priors.

See "Judging a fit" in docs/theory.md.
"""

from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from photonctl.calibration.characterize.descent import Descent
from photonctl.calibration.characterize.estimate import Estimate
from photonctl.calibration.characterize.fit import Fit
from photonctl.calibration.model.chip_model import ChipModel
from photonctl.calibration.model.terms.slow_heat import SlowHeat
from photonctl.calibration.model.uncertainty import ALTERNATIVE_STEP

_BUDGET_SETTINGS = 24
"""They give each entry to about a tenth."""
_DRAWS = (4, 16)
_DRAWN_HEATERS = 250
"""The draws times the heaters. On a small chip one unknown may rule the rms, which then takes more draws."""
_LEAST_SPREAD_RAD = 1.5
"""Between the quartiles of a heater's phase. Our own surveys have about twice as much."""
_IN_STEP = 0.6
"""The part of the heaters' variance that they share. Leaning settings have less than half of this."""
_SWEPT_MARGIN = 3
"""In standard deviations. Sweeps leave a valley that is long and bent, which the curvature at its bottom
understates, and nothing that was read can check the estimate."""


def appraised(fit: Fit) -> ChipModel:
    """The held-out settings speak for all others if they are like programmed ones and heat has settled."""
    descent = fit.descent
    with threadpool_limits(1):
        model = replace(fit.model, budget=error_budget(fit))
        if _is_spread_out(descent) and not descent.estimate.is_slow_for(descent.survey):
            return model
        count = int(np.clip(_DRAWN_HEATERS // descent.estimate.design.heaters, *_DRAWS))
        draws = descent.posterior_draws(
            count, ALTERNATIVE_STEP * (_SWEPT_MARGIN if fit.survey.is_swept else 1)
        )
        slow = descent.estimate.find(SlowHeat)
        if slow and descent.survey.timing and slow.lags_s[0] > descent.survey.timing.duration_s:
            # It may as well have been drift, which stays where it is. That counts as much as all the draws.
            weakened = descent.estimate.with_term(slow.weakened(ALTERNATIVE_STEP * np.sqrt(count + 1)))
            draws.append(weakened.in_line_with(descent.estimate, descent.survey.part(slice(-1, None))))
        others = (one.model() for one in (descent.estimate, *draws))
        return replace(model, alternatives=tuple(replace(one, held_out_error=0.0) for one in others))


def _is_spread_out(descent: Descent) -> bool:
    """Whether the heaters went through much of a turn, and each in an order of its own."""
    estimate = descent.estimate
    phases_rad = (estimate.values["slope"] * estimate.heat(descent.survey.drives))[:, estimate.alive]
    if not phases_rad.size:
        return False
    spread_rad = np.median(np.diff(np.quantile(phases_rad, [0.25, 0.75], axis=0), axis=0))
    in_step = phases_rad.mean(axis=1).var() > _IN_STEP * phases_rad.var(axis=0).mean()
    return bool(spread_rad > _LEAST_SPREAD_RAD and not in_step)


def error_budget(fit: Fit) -> dict[str, float]:
    """By each term's name: the error that the readings would be missed by besides, without its effect."""
    descent = fit.descent
    estimate = descent.estimate
    some = slice(None, None, -(-len(descent.survey.drives) // _BUDGET_SETTINGS))
    survey = descent.survey.part(some)
    weights = replace(descent.residual.weights, used=descent.residual.weights.used[some])

    def squared_miss(one: Estimate) -> float:
        return one.residual(survey, weights).squared_miss(with_read_phases=fit.model.basis == "fields")

    left = squared_miss(estimate)
    return {
        term.name: float(np.sqrt(max(squared_miss(estimate.without(term, survey)) - left, 0.0)))
        for term in estimate.terms
        if term.without_effect() is not None
    }
