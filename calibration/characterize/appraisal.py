"""What is worked out once, for a model that is to be kept: its error budget, and its alternatives.

An *alternative* is a draw from the posterior. With the cost's curvature H, it is the step H⁻¹ n, where the
noise n has the covariance σ² H: noise of the readings carried back, and noise of the priors.

See "Judging a fit" in docs/theory.md.
"""

from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from photonctl.calibration.characterize.estimate import Estimate
from photonctl.calibration.characterize.fit import Fit
from photonctl.calibration.model.chip_model import ChipModel
from photonctl.calibration.model.uncertainty import ALTERNATIVE_STEP

_BUDGET_SETTINGS = 24
"""They give each entry to about a tenth."""
_DRAWS = (4, 16)
_DRAWN_HEATERS = 250
"""The draws times the heaters. On a small chip one unknown may rule the rms, which then takes more draws."""
_SWEPT_MARGIN = 3
"""In standard deviations. Sweeps leave a valley that is long and bent, which the curvature at its bottom
understates, and nothing that was read can check the estimate."""


def appraised(fit: Fit) -> ChipModel:
    """The held-out settings speak for all others if they were planned, and if no heat was still to come."""
    descent = fit.descent
    with threadpool_limits(1):
        model = replace(fit.model, budget=error_budget(fit))
        if len(fit.survey.round_ends) > 1 and not model.heaters.lags_s:
            return model
        count = int(np.clip(_DRAWN_HEATERS // descent.estimate.design.heaters, *_DRAWS))
        draws = descent.posterior_draws(
            count, ALTERNATIVE_STEP * (_SWEPT_MARGIN if fit.survey.is_swept else 1)
        )
        return replace(model, alternatives=tuple(one.model() for one in (descent.estimate, *draws)))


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
