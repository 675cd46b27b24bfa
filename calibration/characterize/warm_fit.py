"""Fit a few readings, with an earlier model as the prior.

Only what months, new fibres, the temperature or the wavelength can move is fitted: the offsets, the gains,
the couplers and the heaters' slopes. The crosstalk and every other term stay as they were.

See "A warm start" in docs/theory.md.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from photonctl.calibration.characterize.descent import Descent
from photonctl.calibration.characterize.estimate import Estimate
from photonctl.calibration.characterize.port_estimate import with_ports
from photonctl.calibration.characterize.survey import Survey
from photonctl.calibration.model.chip_model import UNJUDGED, ChipModel
from photonctl.calibration.model.design import Design
from photonctl.calibration.model.term import Belief
from photonctl.core.arrays import Reals
from photonctl.core.chip.description import Chip

_FIRST_OFFSET_SDS_RAD = (0.05, 0.15, 0.4)
"""Loosened in steps, so that the readings first move the phases that they show most clearly."""
_COMMON_ANGLE_SD_RAD = 0.03
"""While the offsets are being found. Some 10 nm move every coupler by this much."""
_OWN_SD = 0.01
"""Of one coupler's angle or one heater's slope about the change that all share, until the readings tell."""
_COMMON_STEP_SD = np.array([0.03, 1e-6])
"""For the slope and the curvature that all heaters share."""
_INNER_GAIN_SD = 0.001
_PORT_GAIN_SD = 1.0
_MOST_PASSES = 6
_WORTH_A_PASS = 0.95
"""A pass of the descent that leaves more than this part of the miss is the last."""


def warm_fit(chip: Chip, old: ChipModel, survey: Survey, checkpoint: Callable[[], None]) -> ChipModel:
    """With its error on the held-out settings, or the `old` model's if that is more."""
    survey = replace(survey.less_dark(), unread=tuple(np.flatnonzero(~chip.is_seen).tolist()))
    unit = float(np.sqrt(survey.powers[survey.taken].sum(axis=-1).mean()))
    whole = survey.in_units_of(unit)
    whole = whole if old.sees_phases else whole.without_phases()
    fitted = whole.part(slice(whole.fitted))
    with threadpool_limits(1):
        before = Estimate.of_model(Design(chip), old).in_units_of(unit)
        estimate = _offsets_found(before, fitted, checkpoint)
        descent = _descend(estimate, fitted, partial(_beliefs, estimate, before), checkpoint)
        error = _held_out_error(descent, whole.part(slice(whole.fitted, None)), old, unit)
        if np.isfinite(error):
            descent.go_on_with(whole.part(slice(None)))
    refitted = descent.estimate.in_units_of(1 / unit).model().to_arrays()
    terms = {name: array for name, array in refitted.items() if name not in UNJUDGED}
    model = ChipModel.from_arrays(chip, old.to_arrays() | terms)
    return replace(model, held_out_error=float(np.fmax(error, old.held_out_error)))


def _offsets_found(before: Estimate, survey: Survey, checkpoint: Callable[[], None]) -> Estimate:
    """From the amplitudes, since new fibres have new phases."""
    amplitudes = survey.without_phases()
    estimate = before.without_detectors() if survey.has_fields else before
    estimate = with_ports(estimate, amplitudes)
    for sd_rad in _FIRST_OFFSET_SDS_RAD:
        estimate = _descend(
            estimate, amplitudes, partial(_first_beliefs, before, sd_rad), checkpoint
        ).estimate
    if not survey.has_fields:
        return estimate
    for term in before.terms:
        estimate = estimate.with_term(term) if term.follows_circuit else estimate
    return with_ports(estimate, survey)


def _descend(
    start: Estimate,
    survey: Survey,
    beliefs: Callable[[Estimate], dict[str, Belief]],
    checkpoint: Callable[[], None],
) -> Descent:
    descent = Descent(start, survey, checkpoint, beliefs=beliefs)
    for _ in range(_MOST_PASSES):
        miss = descent.residual.squared_miss(with_read_phases=False)
        descent.go_on_with(survey)
        if not descent.residual.squared_miss(with_read_phases=False) < _WORTH_A_PASS * miss:
            break
    return descent


def _first_beliefs(before: Estimate, offset_sd_rad: float, now: Estimate) -> dict[str, Belief]:
    return {
        "offset": Belief(before.values["offset"], offset_sd_rad),
        "gain": _gains(before, now),
        "angle": Belief(_shifted(before, now, "angle"), _COMMON_ANGLE_SD_RAD),
    }


def _beliefs(found: Estimate, before: Estimate, now: Estimate) -> dict[str, Belief]:
    return {
        "offset": Belief(found.values["offset"], _FIRST_OFFSET_SDS_RAD[-1]),
        "gain": _gains(before, now),
        "angle": Belief(_shifted(before, now, "angle"), _OWN_SD, learnt=True),
        "slope": Belief(_shifted(before, now, "slope") * now.alive, _OWN_SD, learnt=True),
        "common": Belief(0.0, _COMMON_STEP_SD),
    }


def _shifted(before: Estimate, now: Estimate, name: str) -> Reals:
    """The old values, with the change that all share."""
    return np.asarray(before.values[name] + np.mean(now.values[name] - before.values[name]))


def _gains(before: Estimate, now: Estimate) -> Belief:
    is_port = np.zeros(len(now.values["gain"]))
    for part in now.design.split_gains(is_port)[2:4]:
        part[:] = 1
    centre = np.where(is_port, now.values["gain"], before.values["gain"])
    return Belief(centre, np.where(is_port, _PORT_GAIN_SD, _INNER_GAIN_SD))


def _held_out_error(descent: Descent, unseen: Survey, old: ChipModel, unit: float) -> float:
    """Less the noise of the reads, which is taken to be as it was, but no more than the fit leaves."""
    with np.errstate(all="ignore"):
        residual = descent.estimate.residual(unseen, replace(descent.residual.weights, used=unseen.taken))
        noise = (old.noise / unit) ** 2 * 2 * residual.freedoms_a_read / residual.numbers_an_output
        noise = min(noise, descent.residual.squared_miss(with_read_phases=False))
        error = np.sqrt(max(residual.squared_miss(with_read_phases=old.basis == "fields") - noise, 0.0))
    return float(error) if np.isfinite(error) else np.inf
