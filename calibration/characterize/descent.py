"""Gauss-Newton descent from a first estimate, by preconditioned conjugate gradients.

See "The cost" in docs/theory.md.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import structlog

from photonctl.calibration.characterize.estimate import DEAD_SLOPE, Estimate
from photonctl.calibration.characterize.global_phase import with_global_phase
from photonctl.calibration.characterize.linearisation import Linearisation
from photonctl.calibration.characterize.preconditioner import Preconditioner
from photonctl.calibration.characterize.priors import Prior, own_beliefs
from photonctl.calibration.characterize.readouts import residual_of
from photonctl.calibration.characterize.residual import Weights
from photonctl.calibration.characterize.selection import support, supported_terms
from photonctl.calibration.characterize.sensitivity import Sensitivity
from photonctl.calibration.characterize.survey import Survey
from photonctl.calibration.model.term import Belief, Values
from photonctl.calibration.model.terms.spill import Spill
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
_SOLVED_WITH_LAGS = 0.02
"""A short survey hardly tells the slow part of the crosstalk from the die's warming, so that comes late."""
_FULLY_SOLVED = 0.003
_THOROUGH_GAIN = 0.001
_MOST_DRAW_ITERATIONS = 60
"""A draw is there for the directions that the readings hardly fix, and those come last."""
_STALE = 5.0
"""When the weight of the reads' phases has changed by this factor, the sensitivity is sampled again."""
_KERNEL_SETTLED = 0.004
"""The part of the residual's variance below which the kernel's uncertainty no longer matters."""
_NEW_PAIRS = 1.003
"""The search for pairs ends at the step that makes them grow by less than this factor."""
_IDLE = 0.5
"""A term is dropped at less support than it was taken at, so that none goes to and fro."""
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
        scatter: Values | None = None,
        beliefs: Callable[[Estimate], Mapping[str, Belief]] = own_beliefs,
    ) -> None:
        """An estimate that has pairs comes with their `scatter`. An unknown with no belief is held."""
        self._beliefs = beliefs
        self._checkpoint = checkpoint
        self.scatter = dict(scatter or {})
        """The factors on the beliefs' `sd` that have been learnt."""
        self.sensitivity: Sensitivity | None = None
        self._sampled_read_phase = 1.0
        self._kernel_variance = np.inf
        """What the kernel's uncertainty adds to the residual's variance."""
        self._finds_pairs = True
        self._is_thorough = False
        self._fixed: dict[str, float] = {}
        self.survey = survey
        self._go_to(estimate, Weights.initial(survey))

    @property
    def fixed_unknowns(self) -> float:
        """How many unknowns the readings fix."""
        return sum(self._fixed.values())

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
            self._take_up_terms()
            # The pairs are chosen by the whole kernel. Slow heat would spoil this estimate of its level.
            if not self.estimate.has_lags:
                self._go_to(with_global_phase(self.estimate, self.residual), self.residual.weights)
            self._descend(_FINE_GAIN, with_pairs=True)

    def go_on_with(self, survey: Survey) -> None:
        """More readings of the same kind."""
        self.survey = survey
        self._go_to(self.estimate, replace(self.residual.weights, used=survey.taken))
        self._descend(2 * _FINE_GAIN, with_pairs=True)

    def go_to_the_bottom(self) -> None:
        """Of a flat valley, along which the cost hardly changes and the predictions elsewhere do."""
        self._is_thorough = True
        self._descend(_THOROUGH_GAIN, with_pairs=True)

    def posterior_draws(self, count: int, length: float) -> list[Estimate]:
        """Each is this part of the way to a chip that might have given the same readings."""
        self._kernel_variance = np.inf
        linear = self._linearised()
        # Readings that hardly show an unknown can teach too narrow a scatter for it.
        scatter = {name: one if name == "pair" else np.maximum(one, 1) for name, one in self.scatter.items()}
        prior = Prior(self.estimate, self._beliefs(self.estimate), scatter, self.variance)
        solve = self._solver(linear, prior, _FULLY_SOLVED, _MOST_DRAW_ITERATIONS)[1]
        random = np.random.default_rng(0)
        draws = []
        for _ in range(count):
            noise = linear.pull(self.residual.random_change(random)) + prior.random_gradient(random)
            draws.append(linear.moved(length * np.sqrt(self.variance) * solve(noise)[0]))
        return draws

    def _solver(
        self, linear: Linearisation, prior: Prior, solved: float, most: int
    ) -> tuple[Preconditioner, Callable[[Reals], tuple[Reals, int]]]:
        assert self.sensitivity is not None
        preconditioner = Preconditioner(linear, self.sensitivity, prior)

        def normal_times(step: Reals) -> Reals:
            self._checkpoint()
            return linear.normal_times(step) + prior.curvature_times(step)

        return preconditioner, partial(_conjugate_gradients, normal_times, preconditioner, solved, most)

    def _take_up_terms(self) -> None:
        """Before the pairs can bend to hide them."""
        self._reweigh(drops_glitches=False)
        linear = self._with_terms_chosen(self._linearised())
        if linear.estimate is not self.estimate and self._step(linear, with_pairs=False) > _ROUGH_GAIN:
            self._descend(_ROUGH_GAIN, with_pairs=False)

    def _go_to(self, estimate: Estimate, weights: Weights) -> None:
        self.estimate = estimate
        self._prediction = estimate.predict(self.survey)
        self.residual = residual_of(self._prediction.survey, self._prediction.fields, weights)

    def _descend(self, least_gain: float, with_pairs: bool) -> None:
        self._finds_pairs = True
        for _ in range(_MOST_STEPS):
            if not self.residual.variance > _EXACT_VARIANCE:
                break
            self._reweigh(drops_glitches=with_pairs)
            near_rounding = self.residual.variance < _ROUNDING_VARIANCE
            if self._step(self._linearised(), with_pairs) < (_EXACT_GAIN if near_rounding else least_gain):
                if not with_pairs or near_rounding:
                    break
                linear = self._with_terms_chosen(self._linearised())
                if linear.estimate is self.estimate:
                    break
                self._step(linear, with_pairs)
        if with_pairs and self._beliefs is own_beliefs:
            self._drop_idle_terms()

    def _drop_idle_terms(self) -> None:
        """One that stood in for what the pairs, or another term, have since taken over."""
        for term in [term for term in self.estimate.terms if term.optional]:
            others = self.estimate.without(term, self.survey)
            lost = (
                others.residual(self.survey, self.residual.weights).cost - self.residual.cost
            ) / self.variance
            fixed = sum(self._fixed.get(name, 0.0) for name in term.values)
            if support(lost, fixed, self.residual.freedoms) < _IDLE:
                _log.debug("term_dropped", term=term.name)
                self.scatter = {name: one for name, one in self.scatter.items() if name not in term.values}
                self._go_to(others, self.residual.weights)

    def _reweigh(self, drops_glitches: bool) -> None:
        weights = self.residual.learnt_weights()
        if drops_glitches:
            taken = self.survey.taken
            every = residual_of(
                self._prediction.survey, self._prediction.fields, replace(weights, used=taken)
            )
            along = weights.gain * every.gain**2 + weights.read_phase * every.read_phase**2
            miss = np.sqrt(np.vecdot(every.across, every.across).real + along)
            usual, rare = np.quantile(miss[taken], [0.5, 1 - _MOST_GLITCHES])
            weights = replace(weights, used=taken & (miss <= max(_GLITCH * usual, rare)))
        self.residual = residual_of(self._prediction.survey, self._prediction.fields, weights)

    def _linearised(self) -> Linearisation:
        linear = Linearisation(self.estimate, self._prediction, self.residual, self._held())
        read_phase = self.residual.weights.read_phase
        if self.sensitivity is None or not 1 / _STALE < read_phase / self._sampled_read_phase < _STALE:
            self.sensitivity = None
            self.sensitivity = Sensitivity(linear, self._checkpoint)
            self._sampled_read_phase = read_phase
        return linear

    def _with_terms_chosen(self, linear: Linearisation) -> Linearisation:
        assert self.sensitivity is not None
        if self._beliefs is own_beliefs:
            for term in list(supported_terms(linear, self.sensitivity, self.variance)):
                linear = linear.with_term(term)
        return linear

    def _step(self, linear: Linearisation, with_pairs: bool) -> float:
        """Gives the part by which the cost fell."""
        assert self.sensitivity is not None
        if with_pairs and self._finds_pairs and "pair" in linear.slopes:
            linear = self._with_pairs_chosen(linear, self.sensitivity)
        estimate = linear.estimate
        prior = Prior(estimate, self._beliefs(estimate), self.scatter, self.variance)
        preconditioner, solve = self._solver(linear, prior, self._solved(estimate), _MOST_ITERATIONS)
        step, iterations = solve(linear.downhill() - prior.gradient(prior.deviation()))
        weights = self.residual.weights
        before = self.residual.cost + prior.cost()
        for length in _STEP_LENGTHS:
            # A wild step may overflow. Its cost is then not a number, and it is not taken.
            with np.errstate(all="ignore"):
                self._go_to(linear.moved(length * step), weights)
                after = self.residual.cost + prior.cost(length * step)
            if after < before:
                break
        else:
            self._go_to(estimate, weights)
            return 0.0
        fixed = preconditioner.fixed()
        self._fixed = {name: float(part.sum()) for name, part in fixed.items()}
        if "kernel" in linear.slopes:
            self._kernel_variance = self.variance * len(estimate.values["kernel"]) / self.residual.freedoms
        self.scatter |= prior.learnt_scatter(length * step, fixed)
        alive = self.estimate.values["slope"] > DEAD_SLOPE
        if not np.array_equal(alive, self.estimate.alive):
            self._go_to(replace(self.estimate, alive=alive), weights)
        _log.debug(
            "fit_step", iterations=iterations, pairs=len(estimate[Spill].pairs), residual=self.variance**0.5
        )
        return 1 - after / before

    def _solved(self, estimate: Estimate) -> float:
        if self._is_thorough:
            return _FULLY_SOLVED
        return _SOLVED_WITH_LAGS if estimate.is_slow_for(self.survey) else _SOLVED

    def _held(self) -> set[str]:
        held = set(self.estimate.values).difference(self._beliefs(self.estimate))
        # On a large chip the kernel's few terms are soon known well enough, and take most of a step's time.
        if len(self.estimate[Spill].pairs) and not self._kernel_variance > _KERNEL_SETTLED * self.variance:
            held.add("kernel")
        return held

    def _with_pairs_chosen(self, linear: Linearisation, sensitivity: Sensitivity) -> Linearisation:
        heat = linear.point.spilling
        seen = np.diagonal(sensitivity.phases)
        curvature = np.outer(seen + 1e-6 * seen.mean(), np.vecdot(heat, heat) + 1e-6)
        left_over = linear.pulled.phase_rad @ heat.T / curvature
        uncertainty = np.sqrt(np.float32(self.variance) / curvature)
        before = self.estimate[Spill]
        spill, self.scatter["pair"] = before.with_pairs_chosen(
            self.estimate.alive, self.scatter.get("pair", np.zeros(0)), left_over, uncertainty
        )
        self._finds_pairs = len(spill.pairs) > _NEW_PAIRS * len(before.pairs)
        return linear.with_term(spill)


def _conjugate_gradients(
    normal_times: Callable[[Reals], Reals],
    precondition: Callable[[Reals], Reals],
    solved: float,
    most: int,
    right: Reals,
) -> tuple[Reals, int]:
    """Stops by the *preconditioned* residual. SciPy's tests the plain one, which the units would rule."""
    solution = np.zeros_like(right)
    residual = right.copy()
    direction = precondition(residual)
    size = first = float(residual @ direction)
    for iteration in range(most):
        if not size > solved**2 * first:
            return solution, iteration
        image = normal_times(direction)
        length = size / float(direction @ image)
        solution += length * direction
        residual -= length * image
        better = precondition(residual)
        previous = size
        size = float(residual @ better)
        direction = better + size / previous * direction
    return solution, most
