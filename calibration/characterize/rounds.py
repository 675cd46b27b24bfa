"""A survey on the bench, in rounds, with a fit after each, until more reads no longer help."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from photonctl.calibration.characterize import settings
from photonctl.calibration.characterize.fit import POOR_FIT_ERROR, Fit, fit_model
from photonctl.calibration.characterize.survey import Survey
from photonctl.calibration.measuring.light import measure_light, require_input_matters, require_linear
from photonctl.calibration.measuring.moves import Order
from photonctl.calibration.measuring.recorder import Recorder
from photonctl.calibration.measuring.sweep import Swept, sweep
from photonctl.core.arrays import Readouts, Reals

_GOOD_ENOUGH = 0.001
"""Times the root of the circuit's depth in MZIs. Loss alone leaves about five times as much, so this adds 2 %
to a programmed error."""
_WORTHWHILE = 0.9
"""A round that leaves more than this part of the held-out error is the last."""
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
    recorder.expected_reads = ends[0] * len(inputs) + settings.checking_reads(chip)
    recorder.timeline.keep_history(recorder.drives)
    recorder.report("checking the light")
    # A person would have to go through the inputs once more for this, so there the sweep checks as it goes.
    noise = None if moves.manual_input else measure_light(recorder)[0].noise
    fit = Fit(chip, recorder.report)
    tops = settings.top_drives(chip)
    drives = np.empty((0, len(tops)))
    for number, end in enumerate(ends):
        recorder.expected_reads = end * len(inputs) + settings.checking_reads(chip)
        recorder.report("surveying")
        before_round()
        added = settings.plan_drives(chip, end - len(drives), tops, seed=number)
        drives = np.concatenate([drives, added])
        order = moves.best_order(len(added), chip, not recorder.power_bench)
        if number == 0:
            (values, read_s), repeats = _first_round(recorder, added, order, noise)
        else:
            swept = sweep(recorder, added, order, noise)
            values = np.concatenate([values, swept.values])
            read_s = np.concatenate([read_s, swept.read_s])
        lit = np.tile(inputs, (end, 1))
        survey = Survey(drives, lit, values, settings.held_out(chip), repeats, np.array(ends[: number + 1]))
        if (history := recorder.timeline.history()) is not None:
            survey = replace(survey, history=history, read_s=read_s)
        after_round(survey)
        recorder.report("fitting the model")
        if len(ends) == 1:
            # With no later round to try again in, this gives a stuck fit its second start.
            return fit_model(chip, survey, recorder.report)
        fit.update(survey)
        if fit.model.held_out_error <= POOR_FIT_ERROR:
            tops = settings.top_drives(chip, fit.model.heaters)
            if not more_would_help(fit) and np.median(drives.max(axis=0) / (tops + 1e-300)) >= _COVERED:
                break
    return fit


def more_would_help(fit: Fit) -> bool:
    error = fit.model.held_out_error
    return bool(_GOOD_ENOUGH * np.sqrt(fit.model.circuit.width / 2) < error < _WORTHWHILE * fit.error_before)


def _first_round(
    recorder: Recorder, drives: Reals, order: Order, noise: float | None
) -> tuple[Swept, Readouts]:
    """With a survey's `repeats`. The first setting is read twice."""
    values, read_s = sweep(recorder, np.concatenate([drives[:1], drives]), order, noise)
    require_input_matters(values.swapaxes(1, 2))
    if noise is not None:
        require_linear(recorder, noise)
    return Swept(np.delete(values, 1, axis=0), np.delete(read_s, 1, axis=0)), values[:2].swapaxes(0, 1)
