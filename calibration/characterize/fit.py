"""Fit the model to a survey. A pure function: it touches no hardware and can be run again offline."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import structlog
from threadpoolctl import threadpool_limits

from photonctl.calibration.characterize.crosstalk_basis import CrosstalkBasis, HeaterPairs
from photonctl.calibration.characterize.descent import EXACT_VARIANCE, Descent, Trial
from photonctl.calibration.characterize.fit_parameters import Parameters
from photonctl.calibration.characterize.peel import DEAD_SLOPE, peel
from photonctl.calibration.characterize.survey import Survey, stepped_settings
from photonctl.calibration.model.chip_model import ChipModel
from photonctl.calibration.model.gauge import with_even_losses
from photonctl.core.arrays import Complexes, Reals
from photonctl.core.chip.description import Chip
from photonctl.core.chip.heater_law import HeaterLaw
from photonctl.core.mesh.metrics import in_phase_with

POOR_FIT_ERROR = 0.08
"""A model whose held-out error is above this is not kept."""
_NEGLIGIBLE_CROSSTALK = 0.003
"""Over √N. A slot's crosstalk that is left out, summed in squares; this adds about 0.005 to the error."""
_MOST_WIDENINGS = 3
_log = structlog.get_logger()


def fit_model(chip: Chip, survey: Survey, checkpoint: Callable[[], None] = lambda: None) -> ChipModel:
    """The model with its held-out error, good or poor. `checkpoint` is called often, and may raise."""
    fitted, nominal = len(survey.drives) - survey.held_out, chip.nominal_law()
    # The receiver's units are arbitrary, and part of the fit is in single precision.
    unit = float(np.sqrt(chip.ports * np.mean(np.abs(survey.matrices) ** 2)))
    matrices = survey.matrices / unit
    # The matrices are too small for BLAS threads to help, and they hurt badly on a busy machine.
    with threadpool_limits(1):
        start = peel(chip, replace(survey, matrices=matrices))
        best = _fit(start, nominal, survey.drives[:fitted], matrices[:fitted], checkpoint)
    model = with_even_losses(replace(best.model, output_log_gain=best.model.output_log_gain + np.log(unit)))
    model.heaters.law.slope[model.heaters.law.slope < DEAD_SLOPE * nominal.slope] = 0.0

    predicted = np.array([model.predict(drives) for drives in survey.drives[fitted:]])
    unseen = in_phase_with(survey.matrices[fitted:], predicted)
    # The residual knows the noise better than one repeated read does, unless the fit has failed.
    noise = float(min(unit * np.sqrt(best.variance), (1 + 2 / np.sqrt(chip.ports)) * survey.noise))
    missed = max(float(np.mean(np.abs(unseen - predicted) ** 2)) - 2 * noise**2, 0.0)
    return replace(model, noise=noise, held_out_error=float(np.sqrt(missed / np.mean(np.abs(unseen) ** 2))))


def _fit(
    start: ChipModel, nominal: HeaterLaw, drives: Reals, measured: Complexes, checkpoint: Callable[[], None]
) -> Trial:
    mesh = start.mesh
    parameters = Parameters(start, nominal, CrosstalkBasis(HeaterPairs(mesh, start.heaters.slots)))
    descent = Descent(parameters, drives, measured, checkpoint)
    # Small errors in hundreds of heaters add up to whole turns of global phase, which would trap the
    # fit, so it starts blind to that phase.
    blind = descent.run(descent.admit_settings(parameters.initial()), any_phase=True, enough=0.05)
    for _ in range(3):
        if not (glitches := descent.drop_glitches(blind)):
            break
        _log.info("reads_left_out", count=glitches)
        blind = descent.run(blind.vector, any_phase=True, enough=0.05)

    # Where the near terms leave too much out, more pairs get terms: as many as the settings can fix.
    more = max((len(drives) - stepped_settings(mesh)) // 8, 3)
    for _ in range(_MOST_WIDENINGS):
        left_over, negligible = (
            descent.left_over_crosstalk(blind),
            _NEGLIGIBLE_CROSSTALK / np.sqrt(mesh.ports),
        )
        basis = parameters.basis.widened(blind.model.heaters.crosstalk, left_over, negligible, more)
        if basis is None:
            break
        parameters = Parameters(blind.model, nominal, basis)
        descent = Descent(parameters, drives, measured, checkpoint)
        blind = descent.run(parameters.initial(), any_phase=True, enough=0.05)

    best = descent.run(descent.with_global_phase(blind), any_phase=False, enough=0.01)
    if best.variance > 4 * blind.variance + EXACT_VARIANCE:
        _log.warning(
            "global_phase_does_not_fit", advice="if the receiver's phase drifts, wire up a reference"
        )
        return blind
    return best
