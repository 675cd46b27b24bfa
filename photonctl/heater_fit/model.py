"""A heater and its fringe as one least-squares problem, so that the covariance holds for both."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from photonctl.core.arrays import Flags, Reals
from photonctl.core.chip.heater_law import HeaterLaw
from photonctl.heater_fit.headings import Quantity

OUTLIER_SCALE = 2.5
"""In standard deviations. In a robust fit, a row that misses by this much has half its weight."""
_MOST_EVALUATIONS = 60
"""Bounds the time of one least-squares fit."""
_NUDGE = 1e-6
"""For difference quotients by the parameters, which are all near one."""
_SD_OVER_MEDIAN = 1.4826
"""Of normal noise: its standard deviation over the median of its size."""


class Parameters(NamedTuple):
    """All are near or below one, since the model works in units of the sweep's own range."""

    resistance: float = 1.0
    rise: float = 0.0
    """gamma times the greatest cold power."""
    readback_offset: float = 0.0
    phase: float = 1.0
    """For a unit of power."""
    mean: float = 0.0
    cosine: float = 0.0
    sine: float = 0.0
    drift: float = 0.0
    """Relative change of the light from the first row to the last."""
    lag: float = 0.0
    """Part of each step of power that had not yet arrived at the reading."""
    hysteresis: float = 0.0
    """Phase that is added on the way down, and taken off on the way up."""


@dataclass(frozen=True, eq=False)
class SweepModel:
    kind: Quantity
    drive: Reals
    """The quantity that was set, over its greatest size."""
    readback: Reals
    """The other of voltage and current, scaled to give a resistance near one. Zeros if there is none."""
    light: Reals
    readback_weights: Reals
    """One over the noise of each row, and zero for a row that is left out."""
    light_weights: Reals
    rise_spread: float = np.inf
    """Standard deviation of the rise before any data."""

    def power(self, given: Parameters, drive: Reals | None = None) -> Reals:
        drive = self.drive if drive is None else drive
        if self.kind not in ("voltage", "current"):
            return drive
        cold = np.array(1 / given.resistance if self.kind == "voltage" else given.resistance)
        return HeaterLaw(self.kind, cold, given.rise * cold).phase_rad(drive)

    def warm_resistance(self, given: Parameters) -> Reals:
        return given.resistance * np.maximum(1 + given.rise * self.power(given), 0.01)

    def readback_misfit(self, given: Parameters) -> Reals:
        warm = self.warm_resistance(given)
        expected = self.drive / warm if self.kind == "voltage" else self.drive * warm
        return self.readback - expected - given.readback_offset

    def expected_light(self, given: Parameters) -> Reals:
        power = self.power(given)
        steps = np.diff(power, prepend=power[0])
        phase = given.phase * (power - given.lag * steps) - given.hysteresis * self.direction
        return fringe(given, phase) * (1 + given.drift * np.linspace(-0.5, 0.5, len(power)))

    def light_misfit(self, given: Parameters) -> Reals:
        return self.light - self.expected_light(given)

    @cached_property
    def direction(self) -> Reals:
        """1 on the way up, -1 on the way down. A repeated drive keeps the direction that led to it."""
        signs = np.sign(np.diff(np.abs(self.drive)))
        moves = np.flatnonzero(signs)
        latest = moves[np.maximum(np.searchsorted(moves, np.arange(-1, len(signs)), side="right") - 1, 0)]
        return np.asarray(signs[latest])

    @property
    def light_kept(self) -> Flags:
        return self.light_weights > 0

    def weighted(self, given: Parameters) -> Reals:
        readback = self.readback_misfit(given) * self.readback_weights
        light = self.light_misfit(given) * self.light_weights
        return np.concatenate([readback, light, [given.rise / self.rise_spread]])

    def solve(self, start: Parameters, free: Collection[str], robust: bool = False) -> Parameters:
        def placed(values: Reals) -> Parameters:
            return start._replace(**dict(zip(free, map(float, values), strict=True)))

        def misfits(values: Reals) -> Reals:
            return self.weighted(placed(values))

        low, high = np.transpose([_BOUNDS.get(key, (-np.inf, np.inf)) for key in free])
        result = least_squares(
            misfits,
            np.clip([getattr(start, key) for key in free], low, high),
            bounds=(low, high),
            loss="cauchy" if robust else "linear",
            f_scale=OUTLIER_SCALE,
            x_scale="jac",
            max_nfev=_MOST_EVALUATIONS,
        )
        return placed(result.x)

    def uncertainty(self, at: Parameters, free: Collection[str], of: Callable[[Parameters], float]) -> float:
        """The standard deviation of any function of the parameters."""
        steps = [
            [at._replace(**{key: getattr(at, key) + step}) for step in (_NUDGE, -_NUDGE)] for key in free
        ]
        jacobian = np.transpose([self.weighted(up) - self.weighted(down) for up, down in steps])
        gradient = np.array([of(up) - of(down) for up, down in steps])
        lengths = np.maximum(np.linalg.norm(jacobian, axis=0), 1e-30)
        _, singular, directions = np.linalg.svd(jacobian / lengths, full_matrices=False)
        return float(np.linalg.norm(directions @ (gradient / lengths) / np.maximum(singular, 1e-12)))

    def only_readback(self) -> "SweepModel":
        return replace(self, light_weights=np.zeros_like(self.light))


_BOUNDS = {"resistance": (0.05, 20.0), "rise": (-0.2, 3.0), "phase": (0.3, 1e4), "lag": (-1.0, 3.0)}


def fringe(given: Parameters, phase: Reals) -> Reals:
    return np.asarray(given.mean + given.cosine * np.cos(phase) + given.sine * np.sin(phase))


def robust_spread(misfit: Reals, fitted: int) -> float:
    """A standard deviation that outliers do not move. A fit can make its `fitted` smallest misfits zero."""
    sizes = np.sort(np.abs(misfit))
    return max(_SD_OVER_MEDIAN * float(np.median(sizes[min(fitted, len(sizes) - 1) :])), 1e-9)


def noise_of(misfit: Reals, fitted: int) -> float:
    """A standard deviation, raised for what few points, and errors that neighbours share, leave unknown."""
    freedom = max(len(misfit) - fitted, 1)
    student = freedom / max(freedom - 2, 0.5)
    return max(float(np.sqrt(misfit @ misfit / freedom * student * sharing(misfit))), 1e-9)


def sharing(misfit: Reals) -> float:
    """How many rows in a row it takes to make one independent reading."""
    correlation = float(misfit[1:] @ misfit[:-1] / max(float(misfit @ misfit), 1e-300))
    # A fit absorbs the slowest part of an error, so what is left looks less correlated than it was.
    if correlation > 1 / np.sqrt(len(misfit)):
        correlation = min(correlation + 4 / len(misfit), 0.995)
    return float(np.clip((1 + correlation) / (1 - correlation), 1, max(len(misfit) / 2, 1)))
