"""Drives for a target, from the model alone."""

from dataclasses import dataclass

import numpy as np

from photonctl.calibration.model.chip_model import ChipModel
from photonctl.calibration.model.gauge import regauge
from photonctl.calibration.model.heater_map import TURN_RAD, DriveSolver, Solution
from photonctl.calibration.program.polish import Goal, polish
from photonctl.core.arrays import Complexes, Flags, Reals
from photonctl.core.chip.limits import ROUNDING_MARGIN, Limits
from photonctl.core.errors import LimitError
from photonctl.core.mesh.decomposition import cell_blocks, corrected
from photonctl.core.mesh.metrics import compare
from photonctl.core.mesh.propagation import segment_factors

_HARD_EFFORT = 15
"""With heaters that cannot move the start is far from the best, and the search takes this much longer."""
_HARD_STARTS = 4


@dataclass(frozen=True, eq=False)
class Plan:
    drives: Reals
    matrix: Complexes
    """As the model predicts it."""
    limited: tuple[str, ...]
    short: Flags
    """Heaters held at an end of their range."""


class Planner:
    def __init__(self, model: ChipModel, limits: Limits) -> None:
        self.model, self.limits = model, limits
        self.solver = DriveSolver(model.heaters, limits)
        # The corrected decomposition is close already, and the first iterations win nearly all the rest.
        self._iterations = min(max(model.mesh.slots // 6 - 24, 20), 200)

    def plan(self, goal: Goal) -> Plan:
        """Decompose, correct each MZI for its couplers, polish, and invert the heater map."""
        model, random = self.model, np.random.default_rng(0)
        # A heater just below its phase when cold would need a whole turn, so count typical crosstalk in.
        cold_rad = model.heaters.offset_rad + model.heaters.spilt_rad(np.full(len(model.heaters.slots), 2.3))
        unitary, plans = goal.completed(), []
        for _ in range(_HARD_STARTS):
            blocks = cell_blocks(model.mesh, unitary)
            ideal = corrected(model.mesh, blocks, model.coupler_error_rad, cold_rad)
            phases_rad = self._turn_screen(ideal.phases_rad, cold_rad)
            phases_rad, stuck_rad = self._absorb_stuck(phases_rad, goal)
            solution = self._settle(goal, phases_rad, None, None, hard=stuck_rad > 0.05)
            plans.append(Plan(solution.drives, model.predict(solution.drives), ideal.limited, solution.short))
            if stuck_rad <= 0.05 and not solution.short.any() and not self._over_budget(plans[-1]):
                break
            # The other sign of some thetas is another valley for the search, and another sum of heat.
            cold_rad = cold_rad + random.normal(
                0, 0.3 if self._over_budget(plans[-1]) else 2.0, len(cold_rad)
            )
        return self._best(plans, goal)

    def adjust(self, goal: Goal, drives: Reals, bias: Complexes | None = None) -> Plan:
        """A small step from the drives that are on: no heater wraps unless it leaves its range."""
        heaters = self.model.heaters
        solution = self._settle(goal, heaters.phases_rad(drives), heaters.law.phase_rad(drives), bias, False)
        return self._best(
            [Plan(solution.drives, self.model.predict(solution.drives), (), solution.short)], goal
        )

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
        return min(allowed, key=lambda plan: compare(plan.matrix, goal.target, goal.free, goal.inputs).error)

    def _turn_screen(self, phases_rad: Reals, cold_rad: Reals) -> Reals:
        """The global phase is free: spend it on a screen heater that cannot move, or on less heat."""
        screen = self.model.mesh.screen_slots
        heat_rad, stuck = (phases_rad - cold_rad)[screen], ~self.solver.usable[screen]
        if stuck.any():
            turn_rad = float(np.angle(np.exp(1j * heat_rad[stuck]).sum()))
        else:
            totals = ((heat_rad - heat_rad[:, None]) % TURN_RAD).sum(axis=1)
            turn_rad = float(heat_rad[np.argmin(totals)]) - 0.2
        phases_rad[screen] -= turn_rad
        return phases_rad

    def _absorb_stuck(self, phases_rad: Reals, goal: Goal) -> tuple[Reals, float]:
        """Put the slots that cannot move where they are stuck, and push the difference out to the ports.

        Returns the phases, and the largest difference that no free port could take.
        """
        model, stuck = self.model, ~self.solver.usable
        if not stuck.any():
            return phases_rad, 0.0
        stuck_at_rad = model.heaters.phases_rad(self.solver.solve(phases_rad).drives)
        before = model.couplers.matrix(segment_factors(model.mesh, phases_rad))
        moved = regauge(model.mesh, goal.free, phases_rad, stuck, stuck_at_rad)
        after = model.couplers.matrix(segment_factors(model.mesh, moved))
        return moved, compare(after, before, goal.free).error * np.sqrt(model.mesh.ports)

    def _settle(
        self, goal: Goal, phases_rad: Reals, near_rad: Reals | None, bias: Complexes | None, hard: bool
    ) -> Solution:
        """Polish and solve in turn until the heaters can give the phases that the polish counted on."""
        heaters, movable = self.model.heaters, self.solver.usable.copy()
        iterations = self._iterations * (_HARD_EFFORT if hard else 1)
        # The levels of a partial target follow the columns that it leaves open, so they need rounds too.
        least_rounds = 3 if hard or len(goal.inputs) < self.model.mesh.ports else 1
        short = np.zeros(len(heaters.slots), dtype=np.bool_)
        for done in range(1, 7):
            phases_rad = polish(self.model, goal, phases_rad, movable, iterations, bias)
            solution = self.solver.solve(phases_rad, near_rad)
            reached_rad = heaters.phases_rad(solution.drives)
            missed = np.abs(np.exp(1j * reached_rad) - np.exp(1j * phases_rad)).max()
            short |= solution.short
            if missed < 1e-3 and done >= least_rounds:
                break
            movable[heaters.slots[solution.short]] = False
            phases_rad, near_rad = reached_rad, solution.heat_rad
        return solution._replace(short=short)
