"""What the terms believe of their unknowns apart from the readings, as one cost.

Things of one kind are expected to be alike. How much they scatter is learnt by MacKay's rule: the squared
deviations over the number of them that the readings fix, γ = Σ (1 − posterior variance / prior variance).

See "The priors" in docs/theory.md.
"""

from collections.abc import Mapping

import numpy as np

from photonctl.calibration.characterize.estimate import Estimate
from photonctl.calibration.model.term import Belief, Values
from photonctl.core.arrays import Reals

_LEAST_SD = 1e-6
_FASTEST_NARROWING = 0.3
"""In one step. A scatter that is learnt from a rough fit must not collapse."""
_LEAST_COUNT = 0.1
"""Of the unknowns of one kind that the readings fix."""


def own_beliefs(estimate: Estimate) -> dict[str, Belief]:
    return {name: one for term in estimate.terms for name, one in term.beliefs(estimate.alive).items()}


class Prior:
    """Its cost is Σ stiffness · deviation², with the stiffness weighed against the residual's variance."""

    def __init__(
        self, estimate: Estimate, beliefs: Mapping[str, Belief], scatter: Values, variance: float
    ) -> None:
        """`scatter` holds the factors on the beliefs' `sd` that have been learnt."""
        self._estimate = estimate
        self.beliefs = beliefs
        self._factors = estimate.split(
            estimate.joined({name: scatter.get(name, np.ones(1)) for name in estimate.values})
        )
        centres = {name: np.asarray(belief.centre) for name, belief in beliefs.items()}
        self._from_centre = estimate.joined(estimate.values) - estimate.joined(centres)
        self._stiffness = estimate.joined(
            {name: variance / (belief.sd * self._factors[name]) ** 2 for name, belief in beliefs.items()}
        )
        self.stiffness = estimate.split(self._stiffness)
        self._followers = {name: belief.follows for name, belief in beliefs.items() if belief.follows}

    def deviation(self, step: Reals | float = 0.0) -> Reals:
        return self._about_leaders(self._from_centre + step)

    def cost(self, step: Reals | float = 0.0) -> float:
        return float(self._stiffness @ self.deviation(step) ** 2)

    def gradient(self, deviation: Reals) -> Reals:
        """Of half the cost."""
        gradient = self._stiffness * deviation
        parts = self._estimate.split(gradient)
        for name, (leader, matrix) in self._followers.items():
            parts[leader][:] -= parts[name] @ matrix
        return gradient

    def random_gradient(self, random: np.random.Generator) -> Reals:
        """Noise whose covariance is that of `curvature_times`."""
        noise = random.standard_normal(len(self._stiffness))
        return self.gradient(noise / np.sqrt(self._stiffness + 1e-300))

    def curvature_times(self, step: Reals) -> Reals:
        return self.gradient(self._about_leaders(step.copy()))

    def learnt_scatter(self, step: Reals, fixed: Values) -> Values:
        """`fixed` is γ for each unknown."""
        deviation = self._estimate.split(self.deviation(step))
        learnt = {}
        for name, belief in self.beliefs.items():
            if belief.learnt is not False:
                alike = np.broadcast_to(belief.learnt, len(fixed[name])).astype(np.int64)
                squares = np.bincount(alike, (deviation[name] / belief.sd) ** 2)
                learnt[name] = np.sqrt(squares / np.maximum(np.bincount(alike, fixed[name]), _LEAST_COUNT))[
                    alike
                ]
        for term in self._estimate.terms:
            if term.values.keys() <= self.beliefs.keys():
                learnt |= term.learnt_scatter(self._factors, deviation, fixed)
        return {
            name: np.maximum(
                np.maximum(factor, _FASTEST_NARROWING * self._factors[name]),
                _LEAST_SD / np.max(self.beliefs[name].sd),
            )
            for name, factor in learnt.items()
            if name in self.beliefs
        }

    def _about_leaders(self, vector: Reals) -> Reals:
        parts = self._estimate.split(vector)
        for name, (leader, matrix) in self._followers.items():
            parts[name][:] -= matrix @ parts[leader]
        return vector
