"""Drives for a target, from the model alone."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from photonctl.calibration.model.chip_model import ChipModel
from photonctl.calibration.model.drive_solver import DriveSolver, Solution
from photonctl.calibration.model.gauge import Gauge
from photonctl.calibration.model.heater_map import TURN_RAD
from photonctl.calibration.program.goal import Goal
from photonctl.calibration.program.polish import polish
from photonctl.core.arrays import Complexes, Flags, Reals
from photonctl.core.chip.description import Chip
from photonctl.core.chip.limits import ROUNDING_MARGIN
from photonctl.core.errors import LimitError
from photonctl.core.mesh.decomposition import cell_blocks, corrected
from photonctl.core.mesh.metrics import FreePhases

_TYPICAL_HEAT_RAD = 2.3
"""The mean over a programmed mesh, with the cooler sign of each theta."""
_COLD_MARGIN_RAD = 0.2
"""A heater that is aimed at exactly no heat would need a whole turn if the polish took any away."""
_STUCK_RAD = 0.05
"""A phase that no heater can mend is hard to work around above this."""
_HARD_EFFORT = 15
"""With heaters that cannot move the start is far from the best, and the search takes this much longer."""
_HARD_STARTS = 4
_COOLER_START_RAD, _OTHER_START_RAD = 0.3, 2.0
"""Scatter of the cold phases. A little changes only the signs of the thetas that cost about the same."""
_FEWEST_ITERATIONS, _MOST_ITERATIONS, _SLOTS_AN_ITERATION = 20, 200, 8
"""The corrected decomposition is close already, and the first iterations win nearly all the rest."""
_MOST_ROUNDS, _OPEN_ROUNDS = 6, 3
_REACHED_RAD = 1e-3


@dataclass(frozen=True, eq=False)
class Plan:
    drives: Reals
    matrix: Complexes
    """As the model predicts it."""
    limited: tuple[str, ...]
    short: Flags
    """Heaters held at an end of their range."""


class Planner:
    def __init__(self, chip: Chip, model: ChipModel) -> None:
        self.model = model
        self.limits = chip.limits()
        self._mesh = chip.mzi_mesh
        self.solver = DriveSolver(model.heaters, self.limits, chip.free_phases() | model.unseen_ports)
        self._iterations = min(
            max(model.circuit.slots // _SLOTS_AN_ITERATION, _FEWEST_ITERATIONS), _MOST_ITERATIONS
        )

    def plan(self, goal: Goal) -> Plan:
        """Decompose, correct each MZI for its couplers, polish, and invert the heater map."""
        random = np.random.default_rng(0)
        cold_rad = self._cold_slots_rad
        plans = []
        for _ in range(_HARD_STARTS):
            phases_rad, limited = self._start(goal, cold_rad, random)
            phases_rad, stuck_rad = self._as_far_as_possible(self._cooler(phases_rad))
            hard = stuck_rad > _STUCK_RAD or self._mesh is None
            solution = self._settle(goal, phases_rad, None, None, hard)
            plans.append(Plan(solution.drives, self.model.predict(solution.drives), limited, solution.short))
            over_budget = self._over_budget(plans[-1])
            if not (hard or solution.short.any() or over_budget):
                break
            # The other sign of some thetas is another valley for the search, and another sum of heat.
            scatter_rad = _COOLER_START_RAD if over_budget else _OTHER_START_RAD
            cold_rad = cold_rad + random.normal(0, scatter_rad, len(cold_rad))
        return self._best(plans, goal)

    def adjust(self, goal: Goal, drives: Reals, bias: Complexes | None = None) -> Plan:
        """A small step from the drives that are on: no heater wraps unless it leaves its range."""
        heaters = self.model.heaters
        solution = self._settle(goal, heaters.phases_rad(drives), heaters.heat_rad(drives), bias, hard=False)
        return self._best(
            [Plan(solution.drives, self.model.predict(solution.drives), (), solution.short)], goal
        )

    @cached_property
    def _cold_rad(self) -> Reals:
        """Of each segment, with typical crosstalk: a heater just below this would need a whole turn."""
        heaters = self.model.heaters
        heat_rad = np.zeros(len(heaters.segments))
        heat_rad[self.solver.used] = _TYPICAL_HEAT_RAD
        return heaters.offset_rad + heaters.spilt_rad(heat_rad)

    @cached_property
    def _cold_slots_rad(self) -> Reals:
        circuit = self.model.circuit
        onto_slots = Gauge(circuit, circuit.slot_segment, FreePhases.of_sides(circuit.ports))
        return onto_slots.push(self._cold_rad).segments_rad[circuit.slot_segment]

    def _start(
        self, goal: Goal, cold_rad: Reals, random: np.random.Generator
    ) -> tuple[Reals, tuple[str, ...]]:
        """A phase for each segment, and the MZIs that are at their splitting limit."""
        if self._mesh is None:
            return random.uniform(0, TURN_RAD, self.model.circuit.segments), ()
        blocks = cell_blocks(self._mesh, goal.completed())
        ideal = corrected(self._mesh, blocks, self.model.coupler_error_rad, cold_rad)
        return ideal.segment_phases_rad, ideal.limited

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
                turns_rad = -signs[moved] * (heat_rad[moved] - 1e-9)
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
        self, goal: Goal, phases_rad: Reals, near_rad: Reals | None, bias: Complexes | None, hard: bool
    ) -> Solution:
        """Polish and solve in turn until the heaters can give the phases that the polish counted on."""
        heaters = self.model.heaters
        movable = self.solver.gauge.movable.copy()
        iterations = self._iterations * (_HARD_EFFORT if hard else 1)
        # The levels of a partial target follow the columns that it leaves open, so they need rounds too.
        least_rounds = _OPEN_ROUNDS if hard or len(goal.inputs) < self.model.circuit.ports else 1
        short = np.zeros(len(heaters.segments), dtype=np.bool_)
        for done in range(1, _MOST_ROUNDS + 1):
            phases_rad = polish(self.model, goal, phases_rad, movable, iterations, bias)
            solution = self.solver.solve(phases_rad, near_rad)
            missed_rad = self._missed_rad(heaters.phases_rad(solution.drives), phases_rad)
            short |= solution.short
            if np.abs(missed_rad).max() < _REACHED_RAD and done >= least_rounds:
                break
            movable[heaters.segments[solution.short]] = False
            phases_rad = phases_rad + missed_rad
            near_rad = solution.heat_rad
        return solution._replace(short=short)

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
        return min(allowed, key=lambda plan: goal.metrics(plan.matrix).error)
