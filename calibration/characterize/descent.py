"""Gauss-Newton descent from a first estimate, by preconditioned conjugate gradients.

See "The cost" in docs/theory.md.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import structlog

from photonctl.calibration.characterize.estimate import DEAD_SLOPE, Estimate
from photonctl.calibration.characterize.global_phase import with_global_phase
from photonctl.calibration.characterize.linearisation import Linearisation
from photonctl.calibration.characterize.preconditioner import Preconditioner, Sensitivity
from photonctl.calibration.characterize.priors import Prior, Scatter, choose_pairs
from photonctl.calibration.characterize.residual import Residual, Weights
from photonctl.calibration.characterize.survey import Survey
from photonctl.core.arrays import Reals

_EXACT_VARIANCE = 1e-22
_ROUNDING_VARIANCE = 1e-12
_EXACT_GAIN = 0.95
"""A noiseless chip gets below this variance. There a step that gains less is chasing single precision."""
_STEP_LENGTHS = (1.0, 0.5, 0.2, 0.05)
_MOST_STEPS = 14
_ROUGH_GAIN = 0.3
_FINE_GAIN = 0.05
"""A stage ends at the step that lowers the cost by less than this part."""
_HOPELESS_MISS = 0.5
"""Pair terms cannot mend a fit that ends its rough stage above this."""
_MOST_ITERATIONS = 40
_SOLVED = 0.1
"""The part of the preconditioned residual at which conjugate gradients stop."""
_STALE = 5.0
"""When the weight of the reads' phases has changed by this factor, the sensitivity is sampled again."""
_KERNEL_SETTLED = 0.004
"""The part of the residual's variance below which the kernel's uncertainty no longer matters."""
_NEW_PAIRS = 1.003
"""The search for pairs ends at the step that makes them grow by less than this factor."""
_GLITCH = 8.0
"""A read that misses by this many times the median is left out."""
_MOST_GLITCHES = 0.02
_log = structlog.get_logger()


class Descent:
    """The priors are weighed against the present residual, which damps the early steps."""

    def __init__(
        self,
        estimate: Estimate,
        survey: Survey,
        checkpoint: Callable[[], None],
        scatter: Scatter | None = None,
    ) -> None:
        """An estimate that has pairs comes with their `scatter`."""
        self._checkpoint = checkpoint
        self.scatter = scatter or Scatter(np.zeros(0))
        self.sensitivity: Sensitivity | None = None
        self._sampled_read_phase = 1.0
        self._kernel_variance = np.inf
        """What the kernel's uncertainty adds to the residual's variance."""
        self._finds_pairs = True
        self.fixed_unknowns = 0.0
        """How many unknowns the readings fix."""
        self._survey = survey
        self._go_to(estimate, Weights.initial(survey))

    @property
    def variance(self) -> float:
        """Of one real number of the residual, had the fit not seen it."""
        return self.residual.variance / max(1 - self.fixed_unknowns / self.residual.freedoms, 0.1)

    def run(self) -> None:
        """First the kernel alone, then the pairs."""
        self._descend(_ROUGH_GAIN, with_pairs=False)
        if self.residual.squared_miss(with_read_phases=False) > _HOPELESS_MISS**2:
            self._descend(_FINE_GAIN, with_pairs=False)
        if self.residual.squared_miss(with_read_phases=False) < _HOPELESS_MISS**2:
            self._go_to(with_global_phase(self.estimate, self.residual), self.residual.weights)
            self._descend(_FINE_GAIN, with_pairs=True)

    def go_on_with(self, survey: Survey) -> None:
        """More readings of the same kind."""
        self._survey = survey
        self._go_to(self.estimate, replace(self.residual.weights, used=survey.taken))
        self._descend(2 * _FINE_GAIN, with_pairs=True)

    def _go_to(self, estimate: Estimate, weights: Weights) -> None:
        self.estimate = estimate
        self._prediction = estimate.predict(self._survey)
        self.residual = Residual(self._survey, self._prediction.fields, weights)

    def _descend(self, least_gain: float, with_pairs: bool) -> None:
        self._finds_pairs = True
        for _ in range(_MOST_STEPS):
            if not self.residual.variance > _EXACT_VARIANCE:
                break
            self._reweigh(drops_glitches=with_pairs)
            near_rounding = self.residual.variance < _ROUNDING_VARIANCE
            if self._step(with_pairs) < (_EXACT_GAIN if near_rounding else least_gain):
                break

    def _reweigh(self, drops_glitches: bool) -> None:
        weights = self.residual.learnt_weights()
        if drops_glitches:
            taken = self._survey.taken
            every = Residual(self._survey, self._prediction.fields, replace(weights, used=taken))
            along = weights.gain * every.gain**2 + weights.read_phase * every.read_phase**2
            miss = np.sqrt(np.vecdot(every.across, every.across).real + along)
            usual, rare = np.quantile(miss[taken], [0.5, 1 - _MOST_GLITCHES])
            weights = replace(weights, used=taken & (miss <= max(_GLITCH * usual, rare)))
        self.residual = Residual(self._survey, self._prediction.fields, weights)

    def _step(self, with_pairs: bool) -> float:
        """Gives the part by which the cost fell."""
        linear = Linearisation(self.estimate, self._prediction, self.residual, self._moves_kernel())
        read_phase = self.residual.weights.read_phase
        if self.sensitivity is None or not 1 / _STALE < read_phase / self._sampled_read_phase < _STALE:
            self.sensitivity = None
            self.sensitivity = Sensitivity.sample(linear, self._checkpoint)
            self._sampled_read_phase = read_phase
        if with_pairs and self._finds_pairs:
            self._choose_pairs(linear, self.sensitivity)
            self._finds_pairs = len(linear.estimate.pairs) > _NEW_PAIRS * len(self.estimate.pairs)
        estimate = linear.estimate
        self.sensitivity = self.sensitivity.with_pairs_of(linear)
        prior = Prior(estimate, self.scatter, self.variance)
        preconditioner = Preconditioner(linear, self.sensitivity, prior.stiffness)

        def normal_times(step: Reals) -> Reals:
            self._checkpoint()
            return linear.normal_times(step) + prior.curvature_times(step)

        downhill = linear.downhill() - prior.gradient(prior.deviation())
        step, iterations = _conjugate_gradients(normal_times, preconditioner, downhill)
        weights = self.residual.weights
        before = self.residual.cost + prior.cost()
        for length in _STEP_LENGTHS:
            # A wild step may overflow. Its cost is then not a number, and it is not taken.
            with np.errstate(all="ignore"):
                self._go_to(estimate.moved(linear.with_means(length * step)), weights)
                after = self.residual.cost + prior.cost(length * step)
            if after < before:
                break
        else:
            self._go_to(estimate, weights)
            return 0.0
        fixed = preconditioner.fixed()
        self.fixed_unknowns = float(fixed.joined().sum())
        if linear.moves_kernel:
            self._kernel_variance = self.variance * len(estimate.values.kernel) / self.residual.freedoms
        self.scatter = prior.learnt_scatter(length * step, fixed)
        alive = self.estimate.values.slope > DEAD_SLOPE
        if not np.array_equal(alive, self.estimate.alive):
            self._go_to(replace(self.estimate, alive=alive), weights)
        _log.debug("fit_step", iterations=iterations, pairs=len(estimate.pairs), residual=self.variance**0.5)
        return 1 - after / before

    def _moves_kernel(self) -> bool:
        """On a large chip its few terms are soon known well enough, and they take most of a step's time."""
        return not len(self.estimate.pairs) or self._kernel_variance > _KERNEL_SETTLED * self.variance

    def _choose_pairs(self, linear: Linearisation, sensitivity: Sensitivity) -> None:
        seen = np.diagonal(sensitivity.phases)
        curvature = np.outer(seen + 1e-6 * seen.mean(), np.vecdot(linear.heat, linear.heat) + 1e-6)
        left_over = linear.pulled[0] @ linear.heat.T / curvature
        uncertainty = np.sqrt(np.float32(self.variance) / curvature)
        linear.estimate, self.scatter = choose_pairs(self.estimate, self.scatter, left_over, uncertainty)


def _conjugate_gradients(
    normal_times: Callable[[Reals], Reals], precondition: Callable[[Reals], Reals], right: Reals
) -> tuple[Reals, int]:
    """Stops by the *preconditioned* residual. SciPy's tests the plain one, which the units would rule."""
    solution = np.zeros_like(right)
    residual = right.copy()
    direction = precondition(residual)
    size = first = float(residual @ direction)
    for iteration in range(_MOST_ITERATIONS):
        if not size > _SOLVED**2 * first:
            return solution, iteration
        image = normal_times(direction)
        length = size / float(direction @ image)
        solution += length * direction
        residual -= length * image
        better = precondition(residual)
        previous = size
        size = float(residual @ better)
        direction = better + size / previous * direction
    return solution, _MOST_ITERATIONS
