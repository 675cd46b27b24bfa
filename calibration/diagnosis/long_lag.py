"""Heaters so slow that the fit finds nothing, and its residual is no guide.

The survey is fitted again with the heat that each setting would have had: q' = (1 − a) q + a q'_before.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from photonctl.calibration.characterize.first_estimate import first_estimate
from photonctl.calibration.characterize.fit import Fit
from photonctl.calibration.characterize.residual import Residual, Weights
from photonctl.calibration.diagnosis.causes import Cause

_LAGS = (0.0, 0.2, 0.35, 0.5, 0.65, 0.8)
"""Values of a. A first estimate bears an error of about 0.1 in it."""
_SCATTER = 0.1
"""Of the squared miss, between first estimates that have found nothing."""


def long_lag(fit: Fit, checkpoint: Callable[[], None]) -> Cause:
    design, survey = fit.descent.estimate.design, fit.survey.without_phases()
    heat = design.nominal.phase_rad(survey.drives)
    misses = []
    for lag in _LAGS:
        reached = heat.copy()
        for setting in range(1, len(heat)):
            reached[setting] += lag * (reached[setting - 1] - heat[setting])
        lagged = replace(survey, drives=design.nominal.drives(reached))
        fields = first_estimate(design, lagged, checkpoint).predict(lagged).fields
        misses.append(Residual(lagged, fields, Weights.initial(lagged)).squared_miss(False))
    best = int(np.argmin(misses))
    return Cause("unsettled", 1 - misses[best] / misses[0], _SCATTER, _LAGS[best])
