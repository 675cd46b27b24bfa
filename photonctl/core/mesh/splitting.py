"""The internal phase that gives an imperfect MZI a wanted splitting ratio.

See "The Ratio method" in docs/theory.md.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

Amplitude: TypeAlias = Any
"""A float, or an array with one for each MZI."""
_ROUNDING = 1e-16
"""A square that is below zero by less than this part of the other is no splitting limit."""


class Reach(NamedTuple):
    """The least and the greatest field amplitude that an MZI can send along each of its paths."""

    bar_min: Amplitude
    bar_max: Amplitude
    cross_min: Amplitude
    cross_max: Amplitude

    @classmethod
    def of_couplers(cls, alpha_rad: Amplitude, beta_rad: Amplitude) -> "Reach":
        total = alpha_rad + beta_rad
        difference = alpha_rad - beta_rad
        return cls(np.sin(total), np.cos(difference), np.sin(difference), np.cos(total))


def splitting_phase(bar: Amplitude, cross: Amplitude, reach: Reach) -> tuple[Amplitude, Amplitude]:
    """Theta in [0, pi] from the cross state for amplitudes bar : cross, and whether it fell short.

    Half-angle form: an arccos would lose half the digits at the cross and bar states.
    """
    sine2 = (bar * reach.cross_max) ** 2 - (cross * reach.bar_min) ** 2
    cosine2 = (cross * reach.bar_max) ** 2 - (bar * reach.cross_min) ** 2
    theta_rad = 2 * np.arctan2(np.sqrt(np.maximum(sine2, 0.0)), np.sqrt(np.maximum(cosine2, 0.0)))
    return theta_rad, (sine2 < -_ROUNDING * cosine2) | (cosine2 < -_ROUNDING * sine2)
