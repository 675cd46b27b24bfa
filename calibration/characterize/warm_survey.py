"""A short survey of a chip that has a model already, and whether that model was of help."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from photonctl.calibration.characterize import settings
from photonctl.calibration.characterize.survey import Survey
from photonctl.calibration.measuring.light import measure_light, require_input_matters, require_linear
from photonctl.calibration.measuring.recorder import Recorder
from photonctl.calibration.measuring.sweep import sweep
from photonctl.calibration.model.chip_model import ChipModel
from photonctl.core.chip.description import Chip

_READS_A_HEATER = 2
_FEWEST_HEATERS = 30
"""A smaller chip counts as having this many, since checks and held-out settings take most of its reads."""
_SEED = 1000
"""That of no round of a cold survey, whose settings the old model has been fitted to."""
_SCATTER = 2.0
"""A ratio of held-out errors that a few settings can give by chance."""
_SMALL_ERROR = 0.002
"""Times the root of the circuit's depth in MZIs. It adds under a tenth to a programmed error."""


def warm_reads(chip: Chip) -> int:
    unseen = chip.ports / len(chip.seen_outputs)
    return int(_READS_A_HEATER * max(chip.ports**2, len(chip.heater_names), _FEWEST_HEATERS) * unseen)


def warm_survey(recorder: Recorder, old: ChipModel, before_moving: Callable[[], None]) -> Survey:
    chip = recorder.chip
    inputs = recorder.inputs
    moves = recorder.moves
    recorder.expected_reads = warm_reads(chip)
    recorder.timeline.keep_history(recorder.drives)
    recorder.report("checking the light")
    # A person would have to go through the inputs once more for this, so there the old noise must do.
    noise = old.noise if moves.manual_input else measure_light(recorder)[0].noise
    recorder.report("surveying")
    before_moving()
    count = (warm_reads(chip) - len(inputs) - 2) // len(inputs)
    drives = settings.plan_drives(chip, count, settings.top_drives(chip, old.heaters), seed=_SEED)
    values, read_s = sweep(recorder, drives, moves.best_order(count, chip, not recorder.power_bench), noise)
    require_input_matters(values.swapaxes(1, 2))
    if not moves.manual_input:
        require_linear(recorder, noise)
    no_repeats = np.zeros((0, 2, chip.ports), values.dtype)
    held_out = min(settings.held_out(chip), count // 3)
    survey = Survey(drives, np.tile(inputs, (count, 1)), values, held_out, no_repeats, np.array([count]))
    if (history := recorder.timeline.history()) is not None:
        survey = replace(survey, history=history, read_s=read_s)
    return survey


def expected_error(old: ChipModel) -> float:
    """The most that a warm fit may miss by, if only what it fits has changed."""
    return float(np.fmax(_SCATTER * old.held_out_error, _SMALL_ERROR * np.sqrt(old.circuit.width / 2)))
