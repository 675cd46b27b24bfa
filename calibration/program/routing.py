"""Drives that send the light of some inputs to their outputs: the least heat that gives the least leak.

The cost is the light that goes astray, summed over the routes, plus a price on heat. Since that price is
linear, a heater that the routes do not need ends exactly off. See "Routes" in docs/theory.md.
"""

from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from photonctl.calibration.model.chip_model import ChipModel
from photonctl.calibration.model.heater_map import TURN_RAD
from photonctl.calibration.program.goal import Goal
from photonctl.calibration.program.path_search import open_paths
from photonctl.core.arrays import Complexes, Indices, Reals
from photonctl.core.chip.limits import ROUNDING_MARGIN, Limits
from photonctl.core.mesh.derivatives import PhaseDerivatives

_HEAT_PRICE = 3e-6
"""For each radian. So a half turn must save 1e-5 of the light, which is about what a good model can tell."""
_FIRST_PRICES = (0.03, 1.0)
"""The range of the price at which a start begins. A high one finds cool paths, and a low one tight ones."""
_PRICE_STEPS = 8
_SWEEPS_A_PRICE = 20
_MOST_STARTS = 128
_FEWEST_STARTS = 8
_SEGMENTS_OF_ALL_STARTS = 40_000
"""Between those bounds, this keeps the time the same on a larger chip."""
_FINISHED_STARTS = 4
"""Loss changes the order of starts that are nearly equal without it."""
_PROBE_RAD = 0.02
"""The step by which a heater's effect on every segment is found."""
_MOST_STEPS = 60
_FIRST_DAMPING = 1e-3
_MOST_DAMPING = 1e2
_DAMPING_STEP = 4.0
_STALLED = 1e-3
"""A step that lowers the cost by less than this part of it is the last."""
_STAYING_PRICE = 1e-4
"""For each squared radian that a correction moves a heater. It would otherwise go far to null mere noise."""
_WORTH_A_TURN = 1e-3
"""Of the light. A correction turns a heater only to save this much, since the route is cut meanwhile."""


class _Stray(NamedTuple):
    factors: Complexes
    weights: Reals
    """[output, route]: zero at the route's own output, and elsewhere what gives its light a power of 1."""
    fields: Complexes


class Router:
    def __init__(self, model: ChipModel, limits: Limits, used: Indices, goal: Goal) -> None:
        """`used` are the heaters that may be driven, each on a segment of its own."""
        self._model = model
        self._limits = limits
        # A heater at a port turns only a phase that no route asks for.
        at_ports = np.concatenate([model.circuit.input_segment, model.circuit.output_segment])
        self._used = used[~np.isin(model.heaters.segments[used], at_ports)]
        self._segments = model.heaters.segments[self._used]
        self._inputs = goal.inputs
        self._outputs = goal.route_outputs
        self._is_stray = goal.target == 0
        self._reach_rad = model.heaters.law.phase_rad(limits.highest * ROUNDING_MARGIN)[self._used]

    def route(self, random: np.random.Generator) -> Reals:
        """The drives. Every heater that they do not need is off."""
        count = np.clip(_SEGMENTS_OF_ALL_STARTS // self._model.circuit.segments, _FEWEST_STARTS, _MOST_STARTS)
        starts = sorted((self._annealed(random) for _ in range(count)), key=lambda start: start[0])
        descend = partial(self._descend, prices=self._prices)
        turn_prices = TURN_RAD * self._prices
        finished = [self._with_turns(descend, start[1], turn_prices) for start in starts[:_FINISHED_STARTS]]
        ranked = [self._drives(heat_rad) for _, heat_rad in sorted(finished, key=lambda end: end[0])]
        # The best that keeps the power budget, or else the coolest, for the refusal to name.
        return min(ranked, key=lambda drives: max(self._limits.budget_used(drives), ROUNDING_MARGIN))

    def adjust(self, drives: Reals, bias: Complexes | None) -> Reals:
        """A small step from `drives`. `bias` is what the chip is known to add to the model's matrix."""
        heat_rad = self._model.heaters.law.phase_rad(drives)[self._used]
        no_prices = np.zeros(len(self._used))
        descend = partial(self._descend, prices=no_prices, staying_price=_STAYING_PRICE, bias=bias)
        return self._drives(self._with_turns(descend, heat_rad, no_prices + _WORTH_A_TURN, bias)[1])

    @cached_property
    def _prices(self) -> Reals:
        """Of a radian of each heater, in proportion to the power that it takes."""
        power_mw = self._limits.power_mw(self._model.heaters.law.drives(np.ones(len(self._limits.names))))
        return _HEAT_PRICE * power_mw[self._used] / float(power_mw[power_mw > 0].mean())

    def _drives(self, heat_rad: Reals) -> Reals:
        """What a shared ground takes from these is left to the model, like crosstalk."""
        every_rad = np.zeros(len(self._limits.names))
        every_rad[self._used] = heat_rad
        return np.minimum(self._model.heaters.law.drives(every_rad), self._limits.highest * ROUNDING_MARGIN)

    def _phases_rad(self, heat_rad: Reals) -> Reals:
        return self._model.heaters.phases_rad(self._drives(heat_rad))

    def _on_segments(self, values: Reals) -> Reals:
        spread = np.zeros(self._model.circuit.segments)
        spread[self._segments] = values
        return spread

    def _annealed(self, random: np.random.Generator) -> tuple[float, Reals]:
        """The cost without loss, and the heat, from one random start."""
        reach_rad = self._on_segments(self._reach_rad)
        heat_rad = np.minimum(reach_rad, TURN_RAD) * random.random(len(reach_rad))
        prices = self._on_segments(self._prices)
        routes = (self._model.couplers, self._inputs, self._outputs)
        first_price = np.exp(random.uniform(*np.log(_FIRST_PRICES)))
        for dearness in np.geomspace(first_price / _HEAT_PRICE, 1, _PRICE_STEPS):
            # The crosstalk of the present heat is held while the heaters move.
            cold_rad = self._phases_rad(heat_rad[self._segments]) - heat_rad
            astray = open_paths(*routes, cold_rad, reach_rad, dearness * prices, heat_rad, _SWEEPS_A_PRICE)
        return astray + float(prices @ heat_rad), heat_rad[self._segments]

    def _with_turns(
        self,
        descend: Callable[[Reals], tuple[float, Reals]],
        start_rad: Reals,
        turn_prices: Reals,
        bias: Complexes | None = None,
    ) -> tuple[float, Reals]:
        """Descend, and try a whole turn on each heater that is left wanting less than no heat.

        The annealing misses those: it takes a turn for 2π of heat, but some of that reaches the other arm.
        """
        cost, heat_rad = descend(start_rad)
        untried = self._reach_rad > TURN_RAD
        while True:
            saving = self._saving(self._stray(heat_rad, bias))
            # An MZI that is off by δ leaks δ²/4, which is the square of that leak's slope.
            gain = np.where(untried & (heat_rad == 0) & (saving < 0), saving**2 - turn_prices, 0)
            if gain.max(initial=0) <= 0:
                return cost, heat_rad
            heater = np.argmax(gain)
            untried[heater] = False
            turned_rad = heat_rad.copy()
            turned_rad[heater] = TURN_RAD
            trial = descend(turned_rad)
            if trial[0] < cost:
                cost, heat_rad = trial

    def _stray(self, heat_rad: Reals, bias: Complexes | None = None) -> _Stray:
        factors = self._model.factors(self._phases_rad(heat_rad))
        columns = self._model.couplers.matrix(factors, self._inputs)
        if bias is not None:
            columns = columns + bias[:, self._inputs]
        weights = self._is_stray / np.linalg.norm(columns, axis=0)
        return _Stray(factors, weights, weights * columns)

    def _derivatives(self, stray: _Stray) -> PhaseDerivatives:
        segments = np.arange(len(stray.factors))
        return PhaseDerivatives(self._model.couplers, stray.factors, segments, self._inputs)

    def _saving(self, stray: _Stray) -> Reals:
        """Of stray light, for a radian more on each heater's own segment."""
        return -2 * self._derivatives(stray).overlap(stray.weights * stray.fields)[self._segments]

    def _descend(
        self, start_rad: Reals, prices: Reals, staying_price: float = 0.0, bias: Complexes | None = None
    ) -> tuple[float, Reals]:
        """Levenberg-Marquardt on the whole model, within the heaters' ranges. Gives the cost and the heat.

        With r the stray fields, the cost is ‖r‖² + prices · h + staying_price ‖h − start‖². A heater at an
        end of its range takes no part in a step for as long as the gradient holds it there.
        """

        def at(heat_rad: Reals) -> tuple[float, _Stray]:
            stray = self._stray(heat_rad, bias)
            moved_rad = heat_rad - start_rad
            astray = np.vdot(stray.fields, stray.fields).real
            return float(astray + prices @ heat_rad + staying_price * moved_rad @ moved_rad), stray

        heat_rad = start_rad
        cost, stray = at(heat_rad)
        chosen = np.flatnonzero((heat_rad > 0) | (self._saving(stray) > self._prices))
        effects = self._effects(heat_rad, chosen)
        reach_rad = self._reach_rad[chosen]
        damping = _FIRST_DAMPING
        for _ in range(_MOST_STEPS):
            by_heater = self._derivatives(stray).along(effects) * stray.weights
            jacobian = by_heater.reshape(len(chosen), stray.fields.size)
            gradient = (jacobian.conj() @ stray.fields.ravel()).real
            gradient += (prices / 2 + staying_price * (heat_rad - start_rad))[chosen]
            free = np.where(gradient > 0, heat_rad[chosen] > 0, heat_rad[chosen] < reach_rad)
            normal = (jacobian[free].conj() @ jacobian[free].T).real
            while True:
                step_rad = np.linalg.solve(
                    normal + (damping + staying_price) * np.eye(len(normal)), gradient[free]
                )
                trial_rad = heat_rad.copy()
                trial_rad[chosen[free]] = np.clip(heat_rad[chosen[free]] - step_rad, 0, reach_rad[free])
                trial = at(trial_rad)
                if trial[0] < cost:
                    break
                damping *= _DAMPING_STEP
                if damping > _MOST_DAMPING:
                    return cost, heat_rad
            stalled = trial[0] > cost * (1 - _STALLED)
            heat_rad = trial_rad
            cost, stray = trial
            damping /= _DAMPING_STEP
            if stalled:
                break
        return cost, heat_rad

    def _effects(self, heat_rad: Reals, chosen: Indices) -> Reals:
        """[chosen heater, segment]: the phase that a radian more gives, crosstalk included."""
        phases_rad = self._phases_rad(heat_rad)
        effects = np.empty((len(chosen), len(phases_rad)))
        for row, heater in enumerate(chosen):
            step_rad = -_PROBE_RAD if heat_rad[heater] > _PROBE_RAD else _PROBE_RAD
            probed_rad = heat_rad.copy()
            probed_rad[heater] += step_rad
            effects[row] = (self._phases_rad(probed_rad) - phases_rad) / step_rad
        return effects
