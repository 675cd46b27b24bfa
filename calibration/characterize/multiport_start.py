"""A first estimate of a circuit with multiports, from the best guess of their search."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from photonctl.calibration.characterize.estimate import DEAD_SLOPE, Estimate
from photonctl.calibration.characterize.multiport_search import MultiportSearch
from photonctl.calibration.characterize.survey import Survey
from photonctl.calibration.model.design import Design
from photonctl.core.mesh.multiport import inner_values


def multiport_estimate(
    design: Design, survey: Survey, checkpoint: Callable[[], None], attempt: int
) -> Estimate:
    """Each multiport is unitary in it. The descent then frees it."""
    found = MultiportSearch(design.chip, survey, np.random.default_rng(attempt)).best(attempt, checkpoint)
    inner = inner_values(design.circuit, found.matrices)
    nominal = Estimate.nominal(design)
    gain = nominal.values["gain"].copy()
    _, _, inputs, outputs, *_ = design.split_gains(gain)
    inputs[:] = found.input_log_gain
    outputs[:] = found.output_log_gain
    alive = (np.ptp(survey.drives, axis=0) > 0) & (found.slope > DEAD_SLOPE)
    estimate = nominal.with_values(slope=found.slope * alive, gain=gain, angle=inner.coupler_error_rad)
    estimate = replace(estimate, alive=alive)
    mean_rad = estimate.heat_to_phases(estimate.heat(survey.drives).mean(axis=0, keepdims=True))[0]
    return estimate.with_values(offset=design.offsets(found.phases_rad + inner.log_factors.imag - mean_rad))
