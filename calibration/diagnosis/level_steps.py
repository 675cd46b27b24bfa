"""A fibre that was bumped during a survey: from one setting on, a port has another level."""

import math
from typing import Literal, NamedTuple

import numpy as np

from photonctl.calibration.characterize.survey import Survey
from photonctl.calibration.measuring.powers import as_amplitudes
from photonctl.calibration.model.chip_model import ChipModel
from photonctl.core.arrays import Indices, Reals

_LEAST_STEP_DB = 0.7
"""A smaller one costs the model less than loss does, and fibres creep by nearly as much."""
_LEAST_EVIDENCE = 60.0
"""The fall in the squared miss, in variances. Chance gives about 2 ln(ports × settings), or under 25."""
_LEAST_READS = 4
"""On either side of the step."""


class LevelStep(NamedTuple):
    side: Literal["output", "input"]
    port: int
    setting: int
    """The first at the new level."""
    step_db: float
    evidence: float


def level_step(model: ChipModel, survey: Survey) -> LevelStep | None:
    """The clearest step, if there is one. The model may be a poor one, which the step itself has spoilt."""
    single = survey.taken & (survey.launched.sum(axis=-1) == 1)
    settings, reads = np.nonzero(single)
    inputs = survey.inputs[settings, reads]
    found = as_amplitudes(survey.values[settings, reads])
    predicted = np.abs([model.predict(drives) for drives in survey.drives])[settings, :, inputs]
    predicted *= found.any(axis=0)
    outputs = np.flatnonzero(found.any(axis=0))
    steps = [_step("output", port, settings, found[:, port], predicted[:, port]) for port in outputs.tolist()]
    for port in np.unique(inputs).tolist():
        lit = inputs == port
        totals = (np.linalg.norm(one[lit], axis=1) for one in (found, predicted))
        steps.append(_step("input", port, settings[lit], *totals))
    clear = [one for one in steps if one and one.evidence > _LEAST_EVIDENCE]
    return max((one for one in clear if abs(one.step_db) > _LEAST_STEP_DB), key=_evidence, default=None)


def _evidence(step: LevelStep) -> float:
    return step.evidence


def _step(
    side: Literal["output", "input"], port: int, settings: Indices, found: Reals, predicted: Reals
) -> LevelStep | None:
    """Least squares of found = g × predicted, with one g before a read and another from it on."""
    if len(found) < 2 * _LEAST_READS:
        return None
    cuts = np.arange(_LEAST_READS, len(found) - _LEAST_READS + 1)
    products = np.cumsum(found * predicted)
    squares = np.cumsum(predicted**2)
    before = products[cuts - 1], np.maximum(squares[cuts - 1], 1e-300)
    after = products[-1] - before[0], np.maximum(squares[-1] - before[1], 1e-300)
    explained = before[0] ** 2 / before[1] + after[0] ** 2 / after[1]
    best = int(np.argmax(explained))
    gains = before[0][best] / before[1][best], after[0][best] / after[1][best]
    if min(gains) <= 0:
        return None
    variance = max(float(found @ found - explained[best]), 1e-12 * float(found @ found)) / (len(found) - 2)
    evidence = float(explained[best] - products[-1] ** 2 / squares[-1]) / variance
    return LevelStep(side, port, int(settings[cuts[best]]), 20 * math.log10(gains[1] / gains[0]), evidence)
