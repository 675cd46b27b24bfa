"""Surveys and fits taken straight from a bench, with no controller and none of its checks."""

import numpy as np

from photonctl.calibration.characterize import settings
from photonctl.calibration.characterize.fit import Fit, fit_model
from photonctl.calibration.characterize.survey import Survey
from photonctl.core.bench.capabilities import capabilities_of


def fit_of(chip, bench) -> Fit:
    """In one round, of as many reads as a poor fit is given by default."""
    power_bench = capabilities_of(bench).power_bench
    read = bench.read_powers if power_bench else bench.read_outputs
    count = settings.round_ends(chip, not power_bench)[-1]
    drives = settings.plan_drives(chip, count)
    values = []
    for setting in [drives[0], *drives]:
        bench.set_drives(setting)
        values.append([])
        for field in np.eye(chip.ports, dtype=complex):
            bench.set_input(field)
            values[-1].append(read())
    inputs = np.tile(np.arange(chip.ports), (count, 1))
    repeats = np.stack(values[:2], axis=1)
    survey = Survey(drives, inputs, np.array(values[1:]), settings.held_out(chip), repeats, np.array([count]))
    return fit_model(chip, survey)
