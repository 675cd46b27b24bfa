"""Heaters so slow that the residual is no longer linear in their lag a, and is no guide to it.

The readings are held against the heat that each setting would have reached: q' = (1 − a) q + a q'_before.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from photonctl.calibration.characterize.estimate import Estimate
from photonctl.calibration.characterize.first_estimate import first_estimate
from photonctl.calibration.characterize.fit import Fit
from photonctl.calibration.characterize.residual import Weights
from photonctl.calibration.characterize.survey import Survey
from photonctl.calibration.diagnosis.causes import Cause
from photonctl.calibration.model.design import Design
from photonctl.core.arrays import Reals

_LAGS = (0.0, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8)
"""Values of a. A first estimate bears an error of about 0.1 in it."""
_SCATTER = 0.1
"""Of the squared miss, between first estimates that have found nothing."""


def long_lag(fit: Fit, checkpoint: Callable[[], None]) -> Cause:
    """Each read of a setting may have its own lag, since the later ones have had more time."""
    design = fit.descent.estimate.design
    surveys = [_lagged(design, fit.survey.without_phases(), lag) for lag in _LAGS]
    estimates = [first_estimate(design, survey, checkpoint) for survey in surveys]
    misses = np.array([[_misses(estimate, survey) for survey in surveys] for estimate in estimates])
    # [estimate, lag, read]
    best = misses[np.argmin(misses.min(axis=1).sum(axis=1))]
    share = 1 - best.min(axis=0).sum() / misses[:, 0].sum(axis=1).min()
    return Cause("unsettled", float(share), _SCATTER, _LAGS[int(np.argmin(best[:, 0]))])


def _lagged(design: Design, survey: Survey, lag: float) -> Survey:
    heat = design.nominal.phase_rad(survey.drives)
    for setting in range(1, len(heat)):
        heat[setting] += lag * (heat[setting - 1] - heat[setting])
    return replace(survey, drives=design.nominal.drives(heat))


def _misses(estimate: Estimate, survey: Survey) -> Reals:
    """Squared, for each read of a setting."""
    residual = estimate.residual(survey, Weights.initial(survey))
    return np.asarray(np.sum(np.abs(residual.across) ** 2, axis=(0, 2)))
