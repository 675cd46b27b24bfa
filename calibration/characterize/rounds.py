"""A survey on the bench, in rounds, with a fit after each, until more reads no longer help."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from photonctl.calibration.characterize import settings
from photonctl.calibration.characterize.fit import POOR_FIT_ERROR, Fit, fit_model
from photonctl.calibration.characterize.planned import ending_in_planned, loss_floor
from photonctl.calibration.characterize.survey import Survey
from photonctl.calibration.measuring.light import measure_light, require_input_matters, require_linear
from photonctl.calibration.measuring.moves import USUAL_ORDER, Order
from photonctl.calibration.measuring.recorder import Recorder
from photonctl.calibration.measuring.sweep import Swept, sweep
from photonctl.core.arrays import Readouts, Reals

_GOOD_ENOUGH = 0.25
"""Of the error that the fitted loss leaves. It then adds 3 % to a programmed error."""
_NEGLIGIBLE = 1e-4
"""For a chip with no loss. A 16-bit DAC's steps leave about as much."""
_WORTHWHILE = 0.9
"""A round that leaves more than this part of the held-out error is the last."""
_PLANNED = 0.3
"""The part of a later round that is planned for random targets, as the held-out settings are."""
_COVERED = 0.9
"""The part of the drive for a full turn that the settings must have reached."""


def survey_and_fit(
    recorder: Recorder,
    max_reads: int | None,
    before_round: Callable[[], None],
    after_round: Callable[[Survey], None],
) -> Fit:
    """`after_round` gets all the readings so far, before they are fitted, which may take minutes."""
    chip = recorder.chip
    inputs = recorder.inputs
    moves = recorder.moves
    ends = settings.round_ends(chip, not recorder.power_bench, max_reads, one_round=moves.manual_input)
    # In any other order a switch is slow, and each further pass through its ports is costly.
    passes_are_cheap = (
        not moves.manual_input and moves.best_order(ends[0], chip, not recorder.power_bench) == USUAL_ORDER
    )
    ends = settings.with_judging_round(chip, ends) if passes_are_cheap else ends
    recorder.expected_reads = ends[0] * len(inputs) + settings.checking_reads(chip)
    recorder.timeline.keep_history(recorder.drives)
    recorder.report("checking the light")
    # A person would have to go through the inputs once more for this, so there the sweep checks as it goes.
    noise, repeats = (None, None) if moves.manual_input else _light(recorder, twice=passes_are_cheap)
    fit = Fit(chip, recorder.report)
    held_out = settings.held_out(chip)
    tops = settings.top_drives(chip)
    drives = np.empty((0, len(tops)))
    rounds: list[Swept] = []
    for end in ends:
        count = end - len(drives)
        if rounds and count <= held_out and end < ends[-1] and not fit.is_sound:
            continue
        recorder.expected_reads = end * len(inputs) + settings.checking_reads(chip)
        # A fit that has yet to find the chip is better served by even settings.
        is_found = bool(rounds) and fit.model.held_out_error <= POOR_FIT_ERROR
        leaning = settings.LEANING_OF_ONE_ROUND if len(ends) == 1 else float(is_found)
        added = settings.plan_drives(chip, count, tops, len(rounds), leaning)
        if is_found:
            planned = max(held_out, round(_PLANNED * count))
            added = ending_in_planned(chip, fit.model, added, planned, len(rounds))
        recorder.report("surveying")
        before_round()
        drives = np.concatenate([drives, added])
        order = moves.best_order(count, chip, not recorder.power_bench)
        if repeats is None:
            swept, repeats = _with_first_twice(recorder, added, order, noise)
        else:
            swept = sweep(recorder, added, order, noise)
        if not rounds:
            require_input_matters(swept.values.swapaxes(1, 2))
            if noise is not None:
                require_linear(recorder, noise)
        rounds.append(swept)
        survey = _survey_of(recorder, drives, rounds, repeats)
        after_round(survey)
        recorder.report("fitting the model")
        if len(ends) == 1:
            # With no later round to try again in, this gives a stuck fit its second start.
            return fit_model(chip, survey, recorder.report)
        fit.update(survey)
        if fit.model.held_out_error <= POOR_FIT_ERROR:
            tops = settings.top_drives(chip, fit.model.heaters)
            is_judged = len(rounds) > 1 or ends[1] - end > held_out
            if is_judged and _is_done(fit, tops):
                break
    return fit


def _is_done(fit: Fit, tops: Reals) -> bool:
    """The held-out error cannot show how well the heat that is still to come is known."""
    is_covered = np.median(fit.survey.drives.max(axis=0) / (tops + 1e-300)) >= _COVERED
    return bool(is_covered and not fit.model.heaters.lags_s and not more_would_help(fit))


def more_would_help(fit: Fit) -> bool:
    floor = loss_floor(fit.model, fit.survey.drives[fit.survey.fitted :])
    error = fit.model.held_out_error
    return bool(max(_GOOD_ENOUGH * floor, _NEGLIGIBLE) < error < _WORTHWHILE * fit.error_before)


def _light(recorder: Recorder, twice: bool) -> tuple[float, Readouts | None]:
    """The noise, and a survey's `repeats`. They come before any heater moves, so that no heat is arriving."""
    light, matrix = measure_light(recorder)
    if not twice:
        return light.noise, None
    return light.noise, np.stack([matrix, recorder.read_matrix()]).transpose(2, 0, 1)[recorder.inputs]


def _with_first_twice(
    recorder: Recorder, drives: Reals, order: Order, noise: float | None
) -> tuple[Swept, Readouts]:
    """With a survey's `repeats`."""
    values, read_s = sweep(recorder, np.concatenate([drives[:1], drives]), order, noise)
    return Swept(np.delete(values, 1, axis=0), np.delete(read_s, 1, axis=0)), values[:2].swapaxes(0, 1)


def _survey_of(recorder: Recorder, drives: Reals, rounds: list[Swept], repeats: Readouts) -> Survey:
    values, read_s = map(np.concatenate, zip(*rounds, strict=True))
    lit = np.tile(recorder.inputs, (len(drives), 1))
    ends = np.cumsum([len(swept.values) for swept in rounds])
    survey = Survey(drives, lit, values, settings.held_out(recorder.chip), repeats, ends)
    history = recorder.timeline.history()
    return survey if history is None else replace(survey, history=history, read_s=read_s)
