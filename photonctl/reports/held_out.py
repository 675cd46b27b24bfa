"""The health report's picture of measured against predicted powers."""

from typing import Any

import numpy as np

from photonctl.calibration.characterize.power_comparison import PowerComparison
from photonctl.reports.charts import scatter
from photonctl.reports.colours import BLUES, Scale
from photonctl.reports.wording import figure

_LEAST_MISS_PERCENT = 0.1


def held_out_section(powers: PowerComparison) -> dict[str, Any] | None:
    mean = float(np.abs(powers.measured).mean())
    measured = powers.measured.ravel() / mean
    predicted = powers.predicted.ravel() / mean
    if not np.isfinite(predicted).all():
        return None
    both = np.concatenate([measured, predicted])
    scale = Scale(BLUES, min(float(both.min()), 0.0), Scale.covering(BLUES, both, 1.0).high)
    miss_percent = 100 * (measured - predicted)
    miss_scale = Scale.around(0.0, miss_percent, _LEAST_MISS_PERCENT)
    across = "predicted power, over the mean"
    return {
        "reads": len(powers.measured),
        "miss": figure(powers.miss),
        "charts": [
            scatter(across, predicted, scale, "measured power, over the mean", measured, scale, slope=1),
            scatter(
                across,
                predicted,
                scale,
                "measured − predicted, % of the mean",
                miss_percent,
                miss_scale,
                slope=0,
            ),
        ],
    }
