"""The plain check that a chip's owner would make: the held-out powers against the model's.

The held-out error leaves out each read's total and the noise, since neither spoils a programmed matrix.
This comparison leaves out nothing.
"""

from typing import NamedTuple

import numpy as np

from photonctl.calibration.characterize.estimate import Estimate
from photonctl.calibration.characterize.survey import Survey
from photonctl.calibration.measuring.powers import as_powers
from photonctl.calibration.model.chip_model import ChipModel
from photonctl.calibration.model.design import Design
from photonctl.calibration.model.term import as_readings
from photonctl.core.arrays import Reals
from photonctl.core.chip.description import Chip


class PowerComparison(NamedTuple):
    measured: Reals
    """[read, output], of the outputs that have a meter, in the survey's units."""
    predicted: Reals

    @property
    def miss(self) -> float:
        """‖predicted − measured‖ / ‖measured‖"""
        return float(np.linalg.norm(self.predicted - self.measured) / np.linalg.norm(self.measured))

    @property
    def miss_without_totals(self) -> float:
        """The same, after the best factor for each read."""
        squares = np.vecdot(self.predicted, self.predicted)
        factors = np.vecdot(self.predicted, self.measured) / np.where(squares > 0, squares, 1.0)
        return self._replace(predicted=factors[:, None] * self.predicted).miss


def held_out_powers(chip: Chip, model: ChipModel, survey: Survey) -> PowerComparison:
    """`survey` is as it was stored."""
    logged = survey.part(slice(survey.fitted, None))
    logged = logged if model.sees_phases else logged.without_phases()
    fields = Estimate.of_model(Design(chip), model).predict(logged.less_dark()).fields * chip.is_seen
    light = fields if logged.has_fields else np.abs(fields) ** 2
    predicted = as_powers(as_readings(model.detectors, light, logged.launched))
    if logged.dark is not None and not logged.has_fields:
        predicted = predicted + logged.dark.mean(axis=0)
    return PowerComparison(*(powers[logged.taken][:, chip.is_seen] for powers in (logged.powers, predicted)))


def fringe_depth(survey: Survey) -> float:
    """How much the powers change from one setting to another, beyond the noise of any repeated reads.

    It is the rms change over the rms power: about 0.5 on a mesh that works.
    """
    powers = survey.powers[survey.taken]
    _, kind = np.unique(survey.launched[survey.taken], axis=0, return_inverse=True)
    change = sum(np.var(powers[kind == one], axis=0).sum() * np.sum(kind == one) for one in np.unique(kind))
    repeats = survey.without_phases().repeats.real
    noise = np.sum(np.diff(repeats, axis=1) ** 2) / 2 * len(powers) / max(len(repeats), 1)
    return float(np.sqrt(max(change - noise, 0.0) / np.sum(powers**2)))
