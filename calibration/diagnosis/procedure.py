"""The whole diagnosis of one fit."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import structlog
from threadpoolctl import threadpool_limits

from photonctl.calibration.characterize.fit import POOR_FIT_ERROR, Fit
from photonctl.calibration.diagnosis.causes import Cause, score_causes
from photonctl.calibration.diagnosis.long_lag import long_lag
from photonctl.calibration.diagnosis.search import ConfirmedMistake, find_mistakes
from photonctl.core.arrays import Indices
from photonctl.core.chip.description import Chip

_SPOILT_ERROR = 0.002
"""Times √N. Below it a fault adds less than a tenth to a programmed error, and is not worth a note."""
_ABOVE_NOISE = 2.0
"""A fit's miss over that of one read's noise. A sound fit has about 1."""
_MOSTLY = 0.5
"""No wiring mistake gives a fault of the bench this share of the residual."""
_log = structlog.get_logger()


class Diagnosis(NamedTuple):
    findings: list[ConfirmedMistake]
    """Explanations by wiring that a new fit has confirmed. If there are several, they fit alike."""
    causes: list[Cause]
    """Faults of the bench that stand clear of chance, the largest first. None beside a finding."""


def diagnose(
    chip: Chip, fit: Fit, connectors: Sequence[Indices], checkpoint: Callable[[], None] = lambda: None
) -> Diagnosis:
    """Costs nothing for a sound fit. `connectors` are orders in which the heaters may lie on a plug."""
    poor = not fit.model.held_out_error <= POOR_FIT_ERROR
    with threadpool_limits(1):
        scored = score_causes(fit.descent, checkpoint) if poor or _is_spoilt(chip, fit) else []
        causes = [cause for cause in scored if cause.stands_clear]
        if poor and causes and causes[0].share > _MOSTLY:
            return Diagnosis([], causes)
        if poor:
            _log.info("diagnosing_poor_fit", held_out_error=fit.model.held_out_error)
        if findings := find_mistakes(chip, fit, connectors, checkpoint, thorough=not causes):
            return Diagnosis(findings, [])
        far_off = poor or residual_miss(fit) > POOR_FIT_ERROR
        if far_off and not causes and (lag := long_lag(fit, checkpoint)).stands_clear:
            causes = [lag]
    return Diagnosis([], causes)


def residual_miss(fit: Fit) -> float:
    """With the noise left in, since repeated reads that are spoilt too make it seem larger than it is."""
    return float(np.sqrt(fit.descent.residual.squared_miss(with_read_phases=False)))


def _is_spoilt(chip: Chip, fit: Fit) -> bool:
    """Whether the fit is much worse than the noise that its repeated reads show."""
    repeats = fit.survey.repeats
    amplitudes = np.abs(repeats) if fit.survey.has_fields else np.sqrt(np.abs(repeats))
    scaled = amplitudes / (np.linalg.norm(amplitudes, axis=-1, keepdims=True) + 1e-300)
    # A read that was taken before the heaters had settled differs from its repeat too.
    noise = float(np.linalg.norm(scaled[:, 0] - scaled[:, 1], axis=-1).min()) if len(repeats) else 0.0
    miss = max(fit.model.held_out_error, residual_miss(fit))
    return bool(miss > max(_SPOILT_ERROR * np.sqrt(chip.ports), _ABOVE_NOISE * noise))
