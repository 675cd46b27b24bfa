"""What is believed of the unknowns apart from the readings, and which pairs get a term of their own.

Things of one kind are expected to be alike. How much they scatter is learnt by MacKay's rule: the squared
deviations over the number of them that the readings fix, γ = Σ (1 − posterior variance / prior variance).

See "The priors" in docs/theory.md.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from photonctl.calibration.characterize.crosstalk_terms import Pairs
from photonctl.calibration.characterize.estimate import Estimate, Unknowns
from photonctl.core.arrays import Flags, Reals, Singles

_OFFSET_SD_RAD = 1.0
_SLOPE_SD = 0.15
_COMMON_SD = (1.0, 0.05, 0.3)
_ANGLE_SD_RAD = 0.05
_CELL_SD = 0.03
_ARM_SD = 0.005
_PORT_SD = 1.0
_CROSSING_SD = 0.05
"""In nepers. All of these are wide for a chip that works, so that the readings decide."""
_PAIR_SCATTER = 0.12
"""About the kernel, as a part of it, until the readings say otherwise."""
_SHARPNESS = 6
"""A norm of this order stands for the largest of a segment's stretches."""
_DEAD_CELL_SD = 0.02
"""The sign of a dead theta cannot be seen, and so neither can the sign of the crosstalk onto its arms."""
_LEAST_SD = 1e-6
_FASTEST_NARROWING = 0.3
"""In one step. A scatter that is learnt from a rough fit must not collapse."""
_MOST_BY_KERNEL = 48
_MOST_PAIRS = 72
"""For each heater. The time of a step grows as the cube of this."""
_WORTH_A_TERM = 0.6
"""A pair's expected deviation, over the uncertainty that the readings leave it."""
_CHANCE = 4.5
"""Standard deviations beyond which a pair's trace in the residual is taken to be real."""


@dataclass(frozen=True, eq=False)
class Scatter:
    """The standard deviations that are learnt."""

    pair: Reals
    kernel: tuple[float, float] = (0.02, 0.02)
    """Of the terms onto every stretch and of those onto heaters' places, at no distance."""
    curvature: float = 0.003


class Prior:
    """Its cost is Σ stiffness · deviation², with the stiffness weighed against the residual's variance."""

    def __init__(self, estimate: Estimate, scatter: Scatter, variance: float) -> None:
        self._estimate = estimate
        self._scatter = scatter
        design, values = estimate.design, estimate.values
        self._centre = centre = values.split(values.joined())
        self._sd = sd = values.split(np.ones(len(values.joined())))
        sd.offset[:] = _OFFSET_SD_RAD
        typical_slope = float(np.mean(values.slope[estimate.alive])) if estimate.alive.any() else 1.0
        centre.slope[:] = typical_slope * estimate.alive
        sd.slope[:] = _SLOPE_SD * typical_slope
        nominal_curvature = design.nominal.curvature / design.nominal.slope
        centre.curvature[:] = nominal_curvature + np.mean(values.curvature - nominal_curvature)
        sd.curvature[:] = scatter.curvature
        centre.pair[:] = centre.kernel[:] = 0.0
        sd.pair[:] = scatter.pair
        # Wider nearby, which leaves far terms at zero where the readings show only their differences.
        sd.kernel[:] = np.take(scatter.kernel, design.basis.only_heated) / (1 + design.basis.distance)
        sd.common[:] = _COMMON_SD
        centre.angle[:] = values.angle.mean()
        sd.angle[:] = _ANGLE_SD_RAD
        cells, arms, _, _, _ = design.split_gains(centre.gain)
        cells[:] = cells.mean()
        arms[:] = 0.0
        gain_sds = (_CELL_SD, _ARM_SD, _PORT_SD, _PORT_SD, _CROSSING_SD)
        for part, part_sd in zip(design.split_gains(sd.gain), gain_sds, strict=True):
            part[:] = part_sd
        self.stiffness = values.split(variance / sd.joined() ** 2)

    def deviation(self, step: Reals | float = 0.0) -> Reals:
        return self._about_kernel(self._estimate.values.joined() + step - self._centre.joined())

    def cost(self, step: Reals | float = 0.0) -> float:
        return float(self.stiffness.joined() @ self.deviation(step) ** 2)

    def gradient(self, deviation: Reals) -> Reals:
        """Of half the cost."""
        gradient = self.stiffness.joined() * deviation
        parts = self.stiffness.split(gradient)
        parts.kernel[:] -= parts.pair @ self._estimate.pairs.from_kernel
        return gradient

    def curvature_times(self, step: Reals) -> Reals:
        return self.gradient(self._about_kernel(step.copy()))

    def learnt_scatter(self, step: Reals, fixed: Unknowns) -> Scatter:
        """`fixed` is γ for each unknown."""
        deviation = fixed.split(self.deviation(step))
        pairs, basis, before = self._estimate.pairs, self._estimate.design.basis, self._scatter

        def narrowed(sd: float, squares: float, count: float) -> float:
            return max(float(np.sqrt(squares / max(count, 0.1))), _FASTEST_NARROWING * sd, _LEAST_SD)

        scaled = (deviation.kernel * (1 + basis.distance)) ** 2
        everywhere, heated = (
            narrowed(sd, scaled[terms].sum(), fixed.kernel[terms].sum())
            for sd, terms in zip(before.kernel, (~basis.only_heated, basis.only_heated), strict=True)
        )
        # The usual scatter counts as one more pair of each kind, so that a rare kind keeps a sensible one.
        squares, count = (
            np.bincount(pairs.alike, part)[pairs.alike] for part in (deviation.pair**2, fixed.pair)
        )
        usual = _PAIR_SCATTER * (pairs.from_kernel @ deviation.kernel)
        pair = np.maximum(np.sqrt((squares + usual**2) / (count + 1)), _FASTEST_NARROWING * before.pair)
        curvature = narrowed(before.curvature, np.sum(deviation.curvature**2), fixed.curvature.sum())
        return Scatter(np.maximum(pair, _LEAST_SD), (everywhere, heated), curvature)

    def _about_kernel(self, vector: Reals) -> Reals:
        parts = self.stiffness.split(vector)
        parts.pair[:] -= self._estimate.pairs.from_kernel @ parts.kernel
        return vector


def choose_pairs(
    estimate: Estimate, scatter: Scatter, left_over: Singles, uncertainty: Singles
) -> tuple[Estimate, Scatter]:
    """Give a term to the pairs that need one most: by the kernel, or because the residual shows them.

    `left_over` is the crosstalk [segment, heater] that the residual seems to hold, within `uncertainty`. It
    finds the pairs of a chip whose heaters do not sit where the circuit puts them.
    """
    design, before = estimate.design, estimate.pairs
    eligible = np.tile(estimate.alive, (len(uncertainty), 1))
    eligible[design.basis.distances.own] = False
    # A segment scatters with its warmest stretch. The many far ones of a long segment average out.
    kernel = np.abs(design.basis.kernel(estimate.values.kernel))
    peak = float(kernel.max()) + 1e-30
    sd = (
        _PAIR_SCATTER
        * peak
        * design.basis.distances.matrix((kernel / peak) ** _SHARPNESS) ** (1 / _SHARPNESS)
    )
    dead_arms = design.heater_segments[~estimate.alive]
    dead_arms = dead_arms[dead_arms < design.circuit.output_segment[0]]
    for arms in (dead_arms, dead_arms ^ 1):
        sd[arms] = np.minimum(2 * np.abs(estimate.crosstalk[arms]), _DEAD_CELL_SD)
    chosen = _with_the_best(
        before.mask, sd * (eligible & (sd > _WORTH_A_TERM * uncertainty)), 0.0, _MOST_BY_KERNEL
    )
    if len(before):
        trace = eligible * np.abs(left_over) / uncertainty
        chance = _CHANCE * max(float(np.sqrt(np.mean(trace**2))), 1.0)
        chosen = _with_the_best(chosen, trace, chance, _MOST_PAIRS)
        # The other terms have bent to hide about half of what is missing.
        sd = np.where(trace > chance, np.maximum(sd, 2 * np.abs(left_over)), sd)
        sd[before.places] = np.maximum(scatter.pair, sd[before.places] * (trace[before.places] > chance))
    if np.count_nonzero(chosen) == len(before):
        return estimate, replace(scatter, pair=sd[before.places].astype(np.float64))
    heaters, segments = np.nonzero(chosen.T)
    pairs = Pairs(design.basis, segments, heaters)
    values = estimate.values._replace(pair=estimate.crosstalk[pairs.places].astype(np.float64))
    return replace(estimate, values=values, pairs=pairs), replace(
        scatter, pair=sd[pairs.places].astype(np.float64)
    )


def _with_the_best(chosen: Flags, merit: NDArray[np.floating], least_merit: float, most: int) -> Flags:
    """Add to the pairs [segment, heater] those of most merit, until a heater has `most`."""
    merit = np.where(chosen, np.inf, merit).T
    rank = len(chosen) - most - 1
    bar = np.partition(merit, rank, axis=1)[:, rank, None] if rank >= 0 else 0.0
    return chosen | (merit > np.maximum(bar, least_merit)).T
