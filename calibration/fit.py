"""Fit the model to a survey. A pure function: it touches no hardware and can be run again offline."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import structlog
from threadpoolctl import threadpool_limits

from photonctl.calibration.crosstalk_basis import NEAR_REACH
from photonctl.calibration.descent import EXACT_VARIANCE, Descent, Trial
from photonctl.calibration.fit_parameters import Parameters
from photonctl.calibration.model import ChipModel
from photonctl.calibration.peel import DEAD_SLOPE, peel
from photonctl.calibration.survey import Survey, stepped_settings
from photonctl.core.arrays import Complexes, Reals
from photonctl.core.chip import Chip
from photonctl.core.heater_law import HeaterLaw
from photonctl.core.metrics import in_phase_with

POOR_FIT_ERROR = 0.08
"""A model whose held-out error is above this is not kept."""
_NEGLIGIBLE_CROSSTALK = 0.02
"""Over √N. Pairs scatter by about a fifth, so what this leaves out adds under 0.01 to the error."""
_log = structlog.get_logger()


def fit_model(chip: Chip, survey: Survey, checkpoint: Callable[[], None] = lambda: None) -> ChipModel:
    """The model with its held-out error, good or poor. `checkpoint` is called often, and may raise."""
    fitted = len(survey.drives) - survey.held_out
    # The matrices are too small for BLAS threads to help, and they hurt badly on a busy machine.
    with threadpool_limits(1):
        best = _fit(
            peel(chip, survey),
            chip.nominal_law(),
            survey.drives[:fitted],
            survey.matrices[:fitted],
            checkpoint,
        )
    model = best.model
    model.heaters.law.slope[model.heaters.law.slope < DEAD_SLOPE * chip.nominal_law().slope] = 0.0
    predicted = np.array([model.predict(drives) for drives in survey.drives[fitted:]])
    unseen = in_phase_with(survey.matrices[fitted:], predicted)
    # The residual knows the noise better than one repeated read does, unless the fit has failed.
    noise = float(min(np.sqrt(best.variance), (1 + 2 / np.sqrt(chip.ports)) * survey.noise))
    missed = max(float(np.mean(np.abs(unseen - predicted) ** 2)) - 2 * noise**2, 0.0)
    return replace(model, noise=noise, held_out_error=float(np.sqrt(missed / np.mean(np.abs(unseen) ** 2))))


def _fit(
    start: ChipModel, nominal: HeaterLaw, drives: Reals, measured: Complexes, checkpoint: Callable[[], None]
) -> Trial:
    parameters = Parameters(start, nominal, NEAR_REACH)
    descent = Descent(parameters, drives, measured, checkpoint)
    # Small errors in hundreds of heaters add up to whole turns of global phase, which would trap the
    # fit, so it starts blind to that phase.
    blind = descent.run(descent.admit_settings(parameters.initial()), any_phase=True, enough=0.05)

    # Where heat spreads far, more pairs get terms of their own: as many as the random settings can fix.
    mesh, crosstalk = start.mesh, blind.model.heaters.crosstalk
    most_neighbours = 0.4 * (len(drives) - stepped_settings(mesh))
    if crosstalk.nnz:
        reach = parameters.basis.reach_for(
            crosstalk, _NEGLIGIBLE_CROSSTALK / np.sqrt(mesh.ports), most_neighbours
        )
        if reach > NEAR_REACH + 0.3:
            parameters = Parameters(blind.model, nominal, reach)
            descent = Descent(parameters, drives, measured, checkpoint)
            blind = descent.run(parameters.initial(), any_phase=True, enough=0.05)

    best = descent.run(descent.with_global_phase(blind), any_phase=False, enough=0.01)
    if best.variance > 4 * blind.variance + EXACT_VARIANCE:
        _log.warning("global_phase_drifts", advice="wire up the receiver's reference channel")
        return blind
    return best
