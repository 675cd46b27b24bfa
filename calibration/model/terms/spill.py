"""Thermal crosstalk: φ[s] += Σ W[s, h] q[h]. W is a kernel, but at the pairs that have a value of their own.

See "The forward model" and "The priors" in docs/theory.md.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.linalg import spsolve

from photonctl.calibration.model.design import Design
from photonctl.calibration.model.kernel_basis import Pairs
from photonctl.calibration.model.signals import Heating, Point
from photonctl.calibration.model.slopes import Change, EachHeater, Feature, Shared, Slope
from photonctl.calibration.model.term import Arrays, Belief, Term, Values
from photonctl.core.arrays import Flags, Indices, Reals, Singles

_KERNEL_SD = 0.02
"""At no distance, until the readings say otherwise."""
_PAIR_SCATTER = 0.12
"""About the kernel, as a part of it, until the readings say otherwise."""
_SHARPNESS = 6
"""A norm of this order stands for the largest of a segment's stretches."""
_DEAD_CELL_SD = 0.02
"""The sign of a dead theta cannot be seen, and so neither can the sign of the crosstalk onto its arms."""
_MOST_BY_KERNEL = 48
_MOST_PAIRS = 72
"""For each heater. The time of a step grows as the cube of this."""
_WORTH_A_TERM = 0.6
"""A pair's expected deviation, over the uncertainty that the readings leave it."""
_CHANCE = 4.5
"""Standard deviations beyond which a pair's trace in the residual is taken to be real."""


@dataclass(frozen=True, eq=False)
class Spill(Term):
    """`kernel` is for each term of the design's basis, and `pair` for each of `pairs`."""

    pairs: Pairs = field(kw_only=True)

    name = "spill"
    title = "Thermal crosstalk"
    optional = False

    @classmethod
    def nominal(cls, design: Design) -> Self:
        none = np.zeros(0, dtype=np.int64)
        values = {"pair": np.zeros(0), "kernel": np.zeros(design.basis.terms)}
        return cls(design, values, pairs=Pairs(design.basis, none, none))

    @cached_property
    def matrix(self) -> Singles:
        """W, with a column for the dead heaters too."""
        matrix = self.design.basis.matrix(self.values["kernel"])
        matrix[self.pairs.places] = self.values["pair"]
        return matrix

    def beliefs(self, alive: Flags) -> dict[str, Belief]:
        basis = self.design.basis
        return {
            # Each pair's standard deviation is wholly in the scatter.
            "pair": Belief(0.0, 1.0, follows=("kernel", self.pairs.from_kernel)),
            # Wider nearby, which leaves far terms at zero where the readings show only their differences.
            "kernel": Belief(0.0, _KERNEL_SD / (1 + basis.distance), basis.only_heated.astype(np.int64)),
        }

    def learnt_scatter(self, scatter: Values, deviation: Values, fixed: Values) -> Values:
        """The usual scatter counts as one more pair of each kind, so a rare kind keeps a sensible one."""
        alike = self.pairs.alike
        squares, count = (np.bincount(alike, part)[alike] for part in (deviation["pair"] ** 2, fixed["pair"]))
        usual = _PAIR_SCATTER * (self.pairs.from_kernel @ deviation["kernel"])
        return {"pair": np.sqrt((squares + usual**2) / (count + 1))}

    def phase_rad(self, heating: Heating) -> Reals | Singles:
        return heating.spilt_rad(heating.heat)

    def slopes(self, at: Point) -> dict[str, Slope]:
        alive = at.heating.alive
        segments, heaters = self.pairs.places
        return {
            "pair": EachHeater(segments, heaters, at.spilling, alive[heaters]),
            "kernel": _KernelSlope(self.pairs, at.spilling, alive),
        }

    def with_pairs_chosen(
        self, alive: Flags, pair_sd: Reals, left_over: Singles, uncertainty: Singles
    ) -> tuple[Self, Reals]:
        """Give a value to the pairs that need one most: by the kernel, or because the residual shows them.

        `left_over` is the crosstalk [segment, heater] that the residual seems to hold, within `uncertainty`.
        It finds the pairs of a chip whose heaters do not sit where the circuit puts them.
        """
        before = self.pairs
        eligible = np.tile(alive, (len(uncertainty), 1))
        eligible[self.design.distances.own] = eligible[self.design.circuit.is_inner_segment] = False
        sd = self._expected_scatter(alive)
        merit = sd * (eligible & (sd > _WORTH_A_TERM * uncertainty))
        chosen = _with_the_best(before.mask, merit, 0.0, _MOST_BY_KERNEL)
        if len(before):
            trace = eligible * np.abs(left_over) / uncertainty
            chance = _CHANCE * max(float(np.sqrt(np.mean(trace**2))), 1.0)
            chosen = _with_the_best(chosen, trace, chance, _MOST_PAIRS)
            # The other terms have bent to hide about half of what is missing.
            sd = np.where(trace > chance, np.maximum(sd, 2 * np.abs(left_over)), sd)
            sd[before.places] = np.maximum(pair_sd, sd[before.places] * (trace[before.places] > chance))
        if np.count_nonzero(chosen) == len(before):
            return self, sd[before.places].astype(np.float64)
        heaters, segments = np.nonzero(chosen.T)
        values = {**self.values, "pair": (self.matrix[segments, heaters] * alive[heaters]).astype(np.float64)}
        grown = replace(self, values=values, pairs=Pairs(self.design.basis, segments, heaters))
        return grown, sd[segments, heaters].astype(np.float64)

    def _expected_scatter(self, alive: Flags) -> Singles:
        """A segment scatters with its warmest stretch. The many far ones of a long segment average out."""
        design = self.design
        kernel = np.abs(design.basis.kernel(self.values["kernel"]))
        peak = float(kernel.max()) + 1e-30
        sd = _PAIR_SCATTER * peak * design.distances.matrix((kernel / peak) ** _SHARPNESS) ** (1 / _SHARPNESS)
        dead_arms = design.heater_segments[~alive]
        dead_arms = dead_arms[dead_arms < design.circuit.output_segment[0]]
        for arms in (dead_arms, dead_arms ^ 1):
            sd[arms] = np.minimum(2 * np.abs(self.matrix[arms] * alive), _DEAD_CELL_SD)
        return sd

    def describe(self) -> str:
        if not len(self.pairs):
            return "a kernel alone"
        return f"a kernel, and {len(self.pairs):,} pairs with a value of their own"

    def to_arrays(self, every: Values, alive: Flags) -> Arrays:
        """The stored crosstalk is per radian of a heater's own phase."""
        kernel = self.values["kernel"]
        per_phase = alive / np.where(alive, every["slope"], 1.0)
        beyond = (self.values["pair"] - self.pairs.from_kernel @ kernel) * per_phase[self.pairs.heaters]
        pairs = csr_array((beyond, self.pairs.places), shape=self.design.distances.matrix_shape)
        return {
            "kernel": self.design.basis.kernel(kernel),
            "kernel_scale": per_phase,
            "pair_values": pairs.data,
            "pair_columns": pairs.indices,
            "pair_row_starts": pairs.indptr,
        }

    @classmethod
    def from_arrays(cls, design: Design, arrays: Arrays) -> Self:
        hats = design.basis.hats
        slope = arrays["slope"] / design.nominal.slope
        # A fitted kernel has the scale 1 / slope. One of format 1 is taken at its typical scale.
        scale = float(np.median((arrays["kernel_scale"] * slope)[slope > 0])) if slope.any() else 1.0
        kernel = scale * spsolve((hats.T @ hats).tocsc(), hats.T @ arrays["kernel"].ravel())
        sparse = (arrays["pair_values"], arrays["pair_columns"], arrays["pair_row_starts"])
        beyond = csr_array(sparse, shape=design.distances.matrix_shape).tocsc().tocoo()
        pairs = Pairs(design.basis, beyond.row.astype(np.int64), beyond.col.astype(np.int64))
        pair = beyond.data * slope[pairs.heaters] + pairs.from_kernel @ kernel
        return cls(design, {"pair": pair, "kernel": kernel}, pairs=pairs)


class _KernelSlope(Shared):
    """The kernel acts wherever no pair does."""

    def __init__(self, pairs: Pairs, heat: Feature, alive: Flags) -> None:
        self._pairs = pairs
        self._basis = pairs.basis
        self._heat = heat
        self._alive = alive
        self.growth = len(pairs)

    def push(self, step: Reals, change: Change) -> None:
        change.phase_rad += self._cleared(self._basis.matrix(step)) @ self._heat

    def pull(self, change: Change) -> Reals:
        return self._basis.transposed(self._cleared(change.phase_rad @ self._heat.T))

    def sample(self, settings: Indices) -> Singles:
        skipped = self._pairs.mask | ~self._alive
        skipped[self._basis.distances.own] = True
        return self._basis.sample_phases(self._heat[:, settings], skipped)

    def _cleared(self, matrix: Singles) -> Singles:
        matrix[self._pairs.places] = matrix[self._basis.distances.own] = matrix[:, ~self._alive] = 0
        return matrix


def _with_the_best(chosen: Flags, merit: NDArray[np.floating], least_merit: float, most: int) -> Flags:
    """Add to the pairs [segment, heater] those of most merit, until a heater has `most`."""
    merit = np.where(chosen, np.inf, merit).T
    rank = len(chosen) - most - 1
    bar = np.partition(merit, rank, axis=1)[:, rank, None] if rank >= 0 else 0.0
    return chosen | (merit > np.maximum(bar, least_merit)).T


TERMS = {Spill.name: Spill}
