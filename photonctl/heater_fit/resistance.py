"""The first stage of a fit: the heater's resistance and its rise, from voltage against current."""

from dataclasses import replace

import numpy as np

from photonctl.core.arrays import Reals
from photonctl.heater_fit.model import Parameters, SweepModel, noise_of, robust_spread

_FITTED = 3
"""The resistance, its rise, and the read-back's offset."""
_ROBUST_ROUNDS = 3
"""Of fitting the curve and judging its scatter in turn."""
_OUTLIER_SPREADS = 6
"""A row that misses by more standard deviations is off the curve."""
_SMALL_MISFIT = 0.003
"""Of the read-back's range. A row that misses by less is on it, however quiet the rest are."""
_CLEAR_OFFSET = 3
"""In its standard deviations. A smaller offset of the read-back is taken to be zero."""


def fit_resistance(
    model: SweepModel, step: float, fit_rise: bool, start: Parameters
) -> tuple[SweepModel, Parameters, list[str]]:
    """The model with its read-back weighted, the fit, and the names of what was fitted.

    `step` is the resolution of the read-back. Rows that lie off the curve get no weight.
    """
    free = ["resistance", "rise"] if fit_rise else ["resistance"]
    with_offset = [*free, "readback_offset"]
    # At zero drive many sources switch range, or float.
    kept = model.drive != 0
    curve = start
    for _ in range(_ROBUST_ROUNDS):
        spread = max(robust_spread(model.readback_misfit(curve)[kept], _FITTED), step / 3, 1e-4)
        curve = replace(model.only_readback(), readback_weights=kept / spread).solve(curve, with_offset, True)
    misfit = model.readback_misfit(curve)
    on_curve = np.abs(misfit) <= max(
        _OUTLIER_SPREADS * robust_spread(misfit[kept], _FITTED), step, _SMALL_MISFIT
    )
    kept &= on_curve
    plain = replace(model.only_readback(), readback_weights=kept * 1.0)
    curve = plain.solve(curve, with_offset)
    noise = _readback_noise(model.readback_misfit(curve)[kept], step)
    if abs(curve.readback_offset) > _CLEAR_OFFSET * noise * plain.uncertainty(
        curve, with_offset, lambda p: p.readback_offset
    ):
        free = with_offset
    else:
        curve = plain.solve(curve._replace(readback_offset=0.0), free)
        noise = _readback_noise(model.readback_misfit(curve)[kept], step)
    # Where one of the two reads zero and the other is off the curve, no power flowed.
    idle = (model.drive == 0) | (~on_curve & (model.readback == 0))
    weighted = replace(
        model,
        drive=np.where(idle, 0.0, model.drive),
        readback_weights=kept / noise,
        light_weights=model.light_weights * (on_curve | idle),
    )
    return weighted, curve, free


def resolution(values: Reals) -> float:
    """The step that all the values are whole multiples of, or 0 if there is none to be seen."""
    levels = np.unique(np.abs(values))
    gaps = np.diff(levels)
    gaps = gaps[gaps > 1e-9 * levels[-1]]
    if not len(gaps):
        return 0.0
    decimal = 10.0 ** np.arange(np.floor(np.log10(gaps.min()) + 1e-6), np.log10(levels[-1]) - 6, -1)
    for step in (gaps.min(), *(gaps.min() / np.arange(2, 6)), *decimal):
        if np.abs(gaps / step - np.round(gaps / step)).max() < 0.01:
            return float(step)
    return 0.0


def _readback_noise(misfit: Reals, step: float) -> float:
    noise = noise_of(misfit, _FITTED)
    rounding = step / np.sqrt(12)
    # Rounding errors that do not show as scatter have gone into the fit, and do not average out.
    if misfit.std() < 0.7 * rounding:
        return max(noise, float(rounding * np.sqrt(len(misfit) / 3)))
    return max(noise, float(rounding))
