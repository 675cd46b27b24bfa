"""Drives for a target, from the model alone."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from photonctl.calibration.model.chip_model import ChipModel
from photonctl.calibration.model.drive_solver import DriveSolver
from photonctl.calibration.model.gauge import pushed_onto_slots
from photonctl.calibration.model.heater_map import TURN_RAD
from photonctl.calibration.program.goal import Goal
from photonctl.calibration.program.polish import polish
from photonctl.calibration.program.routing import Router
from photonctl.calibration.program.search import NEGLIGIBLE_ERROR, explore, search
from photonctl.core.arrays import Complexes, Flags, Reals
from photonctl.core.chip.description import Chip
from photonctl.core.chip.limits import ROUNDING_MARGIN
from photonctl.core.errors import LimitError
from photonctl.core.mesh.decomposition import within_reach
from photonctl.core.mesh.metrics import FreePhases
from photonctl.core.mesh.mzi_mesh import Mesh

_TYPICAL_HEAT_RAD = 2.3
"""The mean over a programmed mesh, with the cooler sign of each theta."""
_COLD_MARGIN_RAD = 0.2
"""A heater that is aimed at exactly no heat would need a whole turn if the polish took any away."""
_STUCK_RAD = 0.05
"""A phase that no heater can mend is hard to work around above this."""
_FEWEST_DECOMPOSED_STARTS = 4
"""Else twice the random ones: around a dead heater the valleys differ in error, and a start is cheap."""
_STARTS_BY_HEATERS = ((100, 6), (400, 2), (np.inf, 1))
"""(Up to so many heaters, starts). They end at about the same error, but at different heat."""
_PERSISTENCE = 3
"""So many times more starts are tried before a target is called out of reach."""
_AS_GOOD = 1.03
"""Of the plans within this factor of the least error, the coolest is taken."""
_OUT_OF_REACH = 0.03
"""A shortfall above this is more than the whole error of a sound chip."""
_BLOCKED = 0.2
"""An error of routes, at which 4 % of the light is astray. Imperfect couplers alone leave less."""
_COOLING_PASSES = 3
"""Spare directions share heaters, so the best turn along one changes with the others."""
_COOLER_START_RAD = 0.3
"""Scatter of the cold phases. A little changes only the signs of the thetas that cost about the same."""
_OTHER_START_RAD = 2.0
"""This much changes many signs, and so leads the search into another valley."""
_FEWEST_ITERATIONS = 20
_MOST_ITERATIONS = 200
_SLOTS_AN_ITERATION = 8
"""The corrected decomposition is close already, and the first iterations win nearly all the rest."""
_MANY_LIMITED = 1 / 3
"""Of the MZIs. A permutation holds over half at their limit, and a Haar target a few per cent."""
_QUICKLY_SEARCHED_SLOTS = 400
"""Up to here one search takes a second or less."""
_MOST_ROUNDS = 6
"""Of improving the phases and solving for the drives in turn."""
_OPEN_ROUNDS = 3
"""The fewest of them for a target that leaves some inputs open."""
_REACHED_RAD = 1e-3
"""The rounds end when the drives miss no phase by more than this."""
_JUST_WARM_RAD = 1e-9
"""Keeps rounding from wrapping a heat of zero to a whole turn."""


@dataclass(frozen=True, eq=False)
class Plan:
    drives: Reals
    matrix: Complexes
    """As the model predicts it."""
    out_of_range: Flags
    """Heaters held at an end of their range."""
    limited: tuple[str, ...] = ()
    """MZIs at their splitting limit."""
    out_of_reach_by: float | None = None
    """If a search found nothing near the target: the part of the error that loss does not explain."""


class Planner:
    def __init__(self, chip: Chip, model: ChipModel) -> None:
        self.model = model
        self.limits = chip.limits()
        self._mesh = chip.mzi_mesh
        # A heater whose light reaches no meter was not fitted, and can do nothing for a target.
        useful = replace(self.limits, highest=self.limits.highest * chip.leads_to_meter[chip.heater_segments])
        unread = FreePhases(np.zeros(chip.ports, dtype=np.bool_), ~chip.is_seen)
        self.solver = DriveSolver(model.heaters, useful, chip.free_phases() | model.unseen_ports | unread)
        self._starts = next(count for most, count in _STARTS_BY_HEATERS if len(self.solver.used) <= most)
        self._iterations = min(
            max(model.circuit.slots // _SLOTS_AN_ITERATION, _FEWEST_ITERATIONS), _MOST_ITERATIONS
        )

    def plan(self, goal: Goal) -> Plan:
        """Raises `LimitError` if no solution that was found keeps the power budget."""
        random = np.random.default_rng(0)
        if goal.aim == "routes":
            return self._routed(goal, self._router(goal).route(random))
        if goal.aim == "as_detected":
            return self._through_gains(goal, random)
        if self._mesh is None:
            return self._from_random_starts(goal, random)
        return self._from_decomposition(self._mesh, goal, random)

    def adjust(self, goal: Goal, drives: Reals, bias: Complexes | None = None) -> Plan:
        """A small step from the drives that are on: no heater wraps unless it leaves its range."""
        if goal.aim == "routes":
            return self._routed(goal, self._router(goal).adjust(drives, bias))
        heaters = self.model.heaters
        improve = partial(polish, self.model, goal, iterations=self._iterations, bias=bias)
        plan = self._settle(
            improve, heaters.phases_rad(drives), self._least_rounds(goal), heaters.heat_rad(drives)
        )
        return self._best([plan], goal)

    def sketch(self, unitary: Complexes) -> Reals | None:
        """Drives much like those of its plan, with no search. None on a custom circuit or over budget."""
        if self._mesh is None:
            return None
        ideal = within_reach(self._mesh, unitary, self.model.coupler_error_rad, self._cold_slots_rad)
        drives = self.solver.solve(self._cooler(ideal.segment_phases_rad)).drives
        return drives if self.limits.budget_used(drives) <= ROUNDING_MARGIN else None

    def _router(self, goal: Goal) -> Router:
        return Router(self.model, self.limits, self.solver.used, goal)

    def _routed(self, goal: Goal, drives: Reals) -> Plan:
        matrix = self.model.predict(drives)
        error = goal.metrics(matrix).error
        held = np.zeros(len(drives), dtype=np.bool_)
        return self._best(
            [Plan(drives, matrix, held, out_of_reach_by=error if error > _BLOCKED else None)], goal
        )

    def _through_gains(self, goal: Goal, random: np.random.Generator) -> Plan:
        """Plan for the target over the gains of a typical setting, and then search on what is detected."""
        typical = self.model.factors(random.uniform(0, TURN_RAD, self.model.circuit.segments))
        first = self.plan(goal.before_gains_of(self.model.couplers.matrix(typical)))
        heaters = self.model.heaters
        improve = partial(search, self.model, goal)
        plan = self._settle(
            improve, heaters.phases_rad(first.drives), _OPEN_ROUNDS, heaters.heat_rad(first.drives)
        )
        best = self._best([first, replace(plan, limited=first.limited)], goal)
        return replace(best, out_of_reach_by=first.out_of_reach_by)

    def _from_decomposition(self, mesh: Mesh, goal: Goal, random: np.random.Generator) -> Plan:
        """Decompose, correct each MZI for its couplers, polish, and invert the heater map.

        A search takes the place of the polish where the decomposition is not close: if heaters are dead or
        fall short, or if light must be kept out of some outputs.
        """
        unitary = goal.completed()
        cold_rad = self._cold_slots_rad
        plans = []
        for _ in range(max(2 * self._starts, _FEWEST_DECOMPOSED_STARTS)):
            ideal = within_reach(mesh, unitary, self.model.coupler_error_rad, cold_rad)
            phases_rad, stuck_rad = self._as_far_as_possible(self._cooler(ideal.segment_phases_rad))
            hard = goal.leaves_outputs or stuck_rad > _STUCK_RAD
            if not hard:
                improve = self._improver(goal, len(ideal.limited) / mesh.cells)
                plan = self._settle(improve, phases_rad, self._least_rounds(goal))
                plans.append(replace(plan, limited=ideal.limited))
                hard = bool(plan.out_of_range.any())
            if hard:
                plans.append(replace(self._searched(goal, phases_rad, random), limited=ideal.limited))
            over_budget = self._over_budget(plans[-1])
            if not (hard or over_budget):
                break
            # The other sign of some thetas is another valley for the search, and another sum of heat.
            scatter_rad = _COOLER_START_RAD if over_budget else _OTHER_START_RAD
            cold_rad = cold_rad + random.normal(0, scatter_rad, len(cold_rad))
        return self._with_reach(self._best(plans, goal), goal) if len(plans) > 1 else self._best(plans, goal)

    def _improver(self, goal: Goal, limited_part: float) -> Callable[[Reals, Flags], Reals]:
        """At its limit an MZI's theta has no effect in first order, and the polish then crawls."""
        if limited_part > _MANY_LIMITED and self.model.circuit.slots <= _QUICKLY_SEARCHED_SLOTS:
            return partial(search, self.model, goal)
        return partial(polish, self.model, goal, iterations=self._iterations, bias=None)

    def _from_random_starts(self, goal: Goal, random: np.random.Generator) -> Plan:
        movable = self.solver.gauge.movable
        plans = []
        for _ in range(_PERSISTENCE):
            for _ in range(self._starts):
                start_rad = self._cold_rad + movable * random.uniform(0, TURN_RAD, len(movable))
                plans.append(self._searched(goal, start_rad, random))
            allowed = (plan for plan in plans if not self._over_budget(plan))
            if any(goal.shortfall(plan.matrix) <= _OUT_OF_REACH for plan in allowed):
                break
        return self._with_reach(self._best(plans, goal), goal)

    def _searched(self, goal: Goal, start_rad: Reals, random: np.random.Generator) -> Plan:
        phases_rad = explore(self.model, goal, start_rad, self.solver.gauge.movable, random)
        for _ in range(_COOLING_PASSES):
            phases_rad = self._cooler(phases_rad)
        return self._settle(partial(search, self.model, goal), phases_rad, least_rounds=1)

    def _with_reach(self, plan: Plan, goal: Goal) -> Plan:
        shortfall = goal.shortfall(plan.matrix)
        return replace(plan, out_of_reach_by=shortfall) if shortfall > _OUT_OF_REACH else plan

    def _least_rounds(self, goal: Goal) -> int:
        """The levels of a partial target follow the columns that it leaves open, so they need rounds too."""
        return _OPEN_ROUNDS if len(goal.inputs) < self.model.circuit.ports else 1

    @cached_property
    def _cold_rad(self) -> Reals:
        """Of each segment, with typical crosstalk: a heater just below this would need a whole turn."""
        heaters = self.model.heaters
        heat_rad = np.zeros(len(heaters.segments))
        heat_rad[self.solver.used] = _TYPICAL_HEAT_RAD
        return heaters.offset_rad + heaters.spilt_rad(heat_rad)

    @cached_property
    def _cold_slots_rad(self) -> Reals:
        return pushed_onto_slots(self.model.circuit, self._cold_rad)

    def _cooler(self, phases_rad: Reals) -> Reals:
        """Spend the global phase, free port phases and redundant heaters on less heat."""
        solver = self.solver
        heat_rad = (
            solver.gauge.push(phases_rad - self._cold_rad).segments_rad[solver.segments] - _COLD_MARGIN_RAD
        )
        for direction in solver.gauge.spare_directions:
            signs = direction[solver.segments]
            moved = np.flatnonzero(signs)
            if len(moved):
                # The least total is where one of the heaters just has no heat.
                turns_rad = -signs[moved] * (heat_rad[moved] - _JUST_WARM_RAD)
                totals_rad = ((heat_rad[moved] + turns_rad[:, None] * signs[moved]) % TURN_RAD).sum(axis=1)
                turn_rad = turns_rad[np.argmin(totals_rad)]
                heat_rad += turn_rad * signs
                phases_rad = phases_rad + turn_rad * direction
        return phases_rad

    def _as_far_as_possible(self, phases_rad: Reals) -> tuple[Reals, float]:
        """With the segments that no heater can mend as they really will be, and their largest miss."""
        closing = self.solver.gauge.closing
        if not closing.any():
            return phases_rad, 0.0
        reached_rad = self.model.heaters.phases_rad(self.solver.solve(phases_rad).drives)
        missed_rad = self._missed_rad(reached_rad, phases_rad) * closing
        return phases_rad + missed_rad, float(np.abs(missed_rad).max())

    def _missed_rad(self, reached_rad: Reals, phases_rad: Reals) -> Reals:
        return (self.solver.gauge.push(reached_rad - phases_rad).segments_rad + np.pi) % TURN_RAD - np.pi

    def _settle(
        self,
        improve: Callable[[Reals, Flags], Reals],
        phases_rad: Reals,
        least_rounds: int,
        near_rad: Reals | None = None,
    ) -> Plan:
        """Improve the phases and solve in turn, until the heaters can give what was counted on."""
        heaters = self.model.heaters
        movable = self.solver.gauge.movable.copy()
        out_of_range = np.zeros(len(heaters.segments), dtype=np.bool_)
        for done in range(1, _MOST_ROUNDS + 1):
            phases_rad = improve(phases_rad, movable)
            solution = self.solver.solve(phases_rad, near_rad)
            missed_rad = self._missed_rad(heaters.phases_rad(solution.drives), phases_rad)
            out_of_range |= solution.out_of_range
            if np.abs(missed_rad).max() < _REACHED_RAD and done >= least_rounds:
                break
            movable[heaters.segments[solution.out_of_range]] = False
            phases_rad = phases_rad + missed_rad
            near_rad = solution.heat_rad
        return Plan(solution.drives, self.model.predict(solution.drives), out_of_range)

    def _over_budget(self, plan: Plan) -> bool:
        return self.limits.budget_used(plan.drives) > ROUNDING_MARGIN

    def _best(self, plans: list[Plan], goal: Goal) -> Plan:
        allowed = [plan for plan in plans if not self._over_budget(plan)]
        if not allowed:
            least_mw = min(self.limits.power_mw(plan.drives).sum() for plan in plans)
            raise LimitError(
                f"this target needs {least_mw:.1f} mW in the coolest solution found, "
                f"but the chip's power_budget_mw is {self.limits.budget_mw:g}"
            )
        if len(allowed) == 1:
            return allowed[0]
        errors = [goal.metrics(plan.matrix).error for plan in allowed]
        enough = _AS_GOOD * min(errors) + NEGLIGIBLE_ERROR
        good = (plan for plan, error in zip(allowed, errors, strict=True) if error <= enough)
        return min(good, key=lambda plan: self.limits.power_mw(plan.drives).sum())
