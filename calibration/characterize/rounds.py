"""A survey on the bench, in rounds, with a fit after each, until more reads no longer help."""

from collections.abc import Callable

import numpy as np

from photonctl.calibration.characterize import settings
from photonctl.calibration.characterize.fit import POOR_FIT_ERROR, Fit
from photonctl.calibration.characterize.survey import Survey
from photonctl.calibration.measuring.light import measure_light, require_light, require_linear
from photonctl.calibration.measuring.recorder import Recorder
from photonctl.core.arrays import Readouts, Reals

_GOOD_ENOUGH = 0.001
"""Times √N. Loss alone leaves about five times as much, so this adds 2 % to a programmed error."""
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
    ends = settings.round_ends(chip, not recorder.power_bench, max_reads)
    recorder.expected_reads = ends[0] * len(recorder.inputs) + settings.checking_reads(chip)
    recorder.report("checking the light")
    light, _ = measure_light(recorder)
    fit = Fit(chip, recorder.report)
    tops = settings.top_drives(chip)
    drives = np.empty((0, len(tops)))
    matrices: list[Readouts] = []
    for number, end in enumerate(ends):
        recorder.expected_reads = end * len(recorder.inputs) + settings.checking_reads(chip)
        recorder.report("surveying")
        before_round()
        drives = np.concatenate([drives, settings.plan_drives(chip, end - len(drives), tops, seed=number)])
        for setting in drives[len(matrices) :]:
            matrices.append(_read_at(recorder, setting, light.noise))
            if len(matrices) == 1:
                repeats = np.stack([matrices[0], _read_at(recorder, setting, light.noise)], axis=1)
        if not number:
            require_linear(recorder, light.noise)
        inputs = np.tile(recorder.inputs, (end, 1))
        survey = Survey(
            drives, inputs, np.array(matrices), settings.held_out(chip), repeats, np.array(ends[: number + 1])
        )
        after_round(survey)
        recorder.report("fitting the model")
        fit.update(survey)
        if fit.model.held_out_error <= POOR_FIT_ERROR:
            tops = settings.top_drives(chip, fit.model.heaters)
            if not more_would_help(fit) and np.median(drives.max(axis=0) / (tops + 1e-300)) >= _COVERED:
                break
    return fit


def more_would_help(fit: Fit) -> bool:
    error = fit.model.held_out_error
    return bool(_GOOD_ENOUGH * np.sqrt(fit.model.circuit.ports) < error < _WORTHWHILE * fit.error_before)


def _read_at(recorder: Recorder, drives: Reals, noise: float) -> Readouts:
    """[input, output]"""
    recorder.set_drives(drives)
    matrix = recorder.read_matrix()
    require_light(matrix, noise, recorder.inputs)
    return matrix.T[recorder.inputs]
