"""The drives that give wanted phases, within the heaters' limits.

Pushed onto the heaters' own segments, the phases are R h plus the offsets, where h is the heat and R the
*reduced* crosstalk, the heaters' own 1 included. R is not local, and may be far from the identity, so it is
inverted once. Each phase is needed only up to whole turns: the worst heater outside its range is wrapped by a
turn, which moves all the others by a column of R⁻¹, until none is left.

See "The drives" in docs/theory.md.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from photonctl.calibration.model.gauge import Gauge
from photonctl.calibration.model.heater_map import TURN_RAD, HeaterMap
from photonctl.core.arrays import Flags, Reals
from photonctl.core.chip.limits import ROUNDING_MARGIN, Limits
from photonctl.core.compiled import compiled
from photonctl.core.mesh.metrics import FreePhases

_COOL_RAD = TURN_RAD + 0.3
"""A heater above this is wrapped down if it can be. The margin keeps crosstalk from wrapping it straight
back."""
_MOST_WRAPS = 40
"""Of one heater in one solution. Two neighbours can otherwise push each other over the edge for ever."""
_GROUND_ROUNDS = 4
"""At most so many times the heaters' reach is worked out again, for the ground's rise."""
_HOLDING_ROUNDS = 5
"""At most so many times more heaters are held, when making up for the first drives them out of range."""
_COLUMNS_AT_ONCE = 512
"""Bounds the memory that the push of the crosstalk takes."""
_OUT_OF_RANGE_RAD = 1e-5
"""A held heater that misses by less counts as within its range."""
_ROUNDING_RAD = 1e-12
_FEW_CHANGED = 0.25
"""Of the phases. If fewer have changed, only their rows of R⁻¹ are used."""
_TO_AND_FRO = 2
"""A heater that wraps more often is being pushed back by its neighbours."""


class Solution(NamedTuple):
    drives: Reals
    heat_rad: Reals
    out_of_range: Flags
    """Heaters that stand at an end of their range because the phase is out of reach."""
    reached_rad: Reals
    """R h, for the heaters that are in use."""


class DriveSolver:
    """Phases are met up to the global one and those of the `free` ports, whose own heaters stay off."""

    def __init__(self, heaters: HeaterMap, limits: Limits, free: FreePhases) -> None:
        self.heaters = heaters
        self._highest = limits.highest * ROUNDING_MARGIN
        self._works = (heaters.law.slope > 0) & (self._highest > 0)
        circuit = heaters.circuit
        at_free_port = np.isin(
            heaters.segments, [*circuit.input_segment[free.inputs], *circuit.output_segment[free.outputs]]
        )
        useful = np.flatnonzero(self._works & ~at_free_port)
        self.used = np.sort(useful[np.unique(heaters.segments[useful], return_index=True)[1]])
        """One heater for each segment that has any."""
        self.segments = heaters.segments[self.used]
        self.gauge = Gauge(circuit, self.segments, free)
        self.reach_rad = self._reach_rad(np.where(self._works, np.pi, 0.0))
        """Of each heater, while the others are halfway."""

    def solve(self, phases_rad: Reals, near_heat_rad: Reals | None = None) -> Solution:
        """For a phase on each segment: with little heat, or with the fewest wraps from `near_heat_rad`."""
        heat_rad = np.full(len(self.used), np.pi) if near_heat_rad is None else near_heat_rad[self.used]
        reached_rad = heat_rad if self._reduced is None else heat_rad @ self._reduced.matrix
        return self._step(phases_rad, heat_rad, reached_rad, _COOL_RAD if near_heat_rad is None else np.inf)

    def solve_after(self, before: Solution, phases_rad: Reals) -> Solution:
        """As `solve`, and quick where few phases have changed."""
        return self._step(phases_rad, before.heat_rad[self.used], before.reached_rad, _COOL_RAD)

    def port_turns_rad(self, phases_rad: Reals, solution: Solution) -> tuple[Reals, Reals]:
        """By how much the chip's inputs and outputs are turned from what `phases_rad` asked for."""
        pushed = self.gauge.push(self.heaters.offset_rad - phases_rad)
        if self._reduced is None:
            return pushed.inputs_rad, pushed.outputs_rad
        inputs_rad, outputs_rad = np.split(solution.heat_rad[self.used] @ self._reduced.ports, 2)
        return pushed.inputs_rad + inputs_rad, pushed.outputs_rad + outputs_rad

    @cached_property
    def _reduced(self) -> "_Reduced | None":
        if self.heaters.spill is None or not len(self.used):
            return None
        matrix = np.eye(len(self.used))
        ports = np.empty((len(self.used), 2 * self.heaters.circuit.ports))
        for first in range(0, len(self.used), _COLUMNS_AT_ONCE):
            some = slice(first, first + _COLUMNS_AT_ONCE)
            pushed = self.gauge.push(self.heaters.spill[:, self.used[some]].astype(np.float64))
            matrix[some] += pushed.segments_rad[self.segments].T
            ports[some] = np.concatenate([pushed.inputs_rad, pushed.outputs_rad]).T
        return _Reduced(matrix, np.asarray(np.linalg.inv(matrix), dtype=np.float64), ports)

    def _step(self, phases_rad: Reals, heat_rad: Reals, reached_rad: Reals, cool_rad: float) -> Solution:
        wanted_rad = self.gauge.push(phases_rad - self.heaters.offset_rad).segments_rad[self.segments]
        change_rad = (wanted_rad - reached_rad + np.pi) % TURN_RAD - np.pi
        reached_rad = reached_rad + change_rad
        inverse = np.empty((0, 0)) if self._reduced is None else self._reduced.inverse
        if len(inverse):
            changed = np.flatnonzero(np.abs(change_rad) > _ROUNDING_RAD)
            few = len(changed) < _FEW_CHANGED * len(inverse)
            change_rad = change_rad[changed] @ inverse[changed] if few else change_rad @ inverse
        heat_rad = heat_rad + change_rad
        every_rad = np.zeros(len(self._works))
        every_rad[self.used] = np.clip(heat_rad, 0, TURN_RAD)
        # The ground takes from every heater's reach what all of them together draw.
        for _ in range(_GROUND_ROUNDS):
            reach_rad = self._reach_rad(every_rad)[self.used]
            wrap_into_range(heat_rad, reached_rad, inverse, reach_rad, cool_rad)
            every_rad[self.used], held_rad = self._within(heat_rad, reach_rad)
            across = self.heaters.law.drives(every_rad)
            drives = (across + self._rise(across)) * self._works
            if (drives <= self._highest * (1 + 1e-9)).all():
                break
        out_of_range = np.zeros(len(drives), dtype=np.bool_)
        out_of_range[self.used] = np.abs(held_rad) > _OUT_OF_RANGE_RAD
        out_of_range |= drives > self._highest * (1 + _OUT_OF_RANGE_RAD)
        return Solution(np.clip(drives, 0, self._highest), every_rad, out_of_range, reached_rad + held_rad)

    def _within(self, heat_rad: Reals, reach_rad: Reals) -> tuple[Reals, Reals]:
        """Hold heaters at the ends of their ranges, and let the rest make up for the changed crosstalk.

        Gives the heat, and by how much each held heater's phase misses.
        """
        inside_rad = np.clip(heat_rad, 0, reach_rad)
        missed_rad = inside_rad - heat_rad
        held = np.flatnonzero(missed_rad)
        if self._reduced is None or not len(held):
            return inside_rad, missed_rad
        inverse = self._reduced.inverse
        for _ in range(_HOLDING_ROUNDS):
            missed_rad[held] = np.linalg.solve(inverse[np.ix_(held, held)].T, (inside_rad - heat_rad)[held])
            moved_rad = heat_rad + missed_rad[held] @ inverse[held]
            inside_rad = np.clip(moved_rad, 0, reach_rad)
            outside = np.flatnonzero(np.abs(inside_rad - moved_rad) > _OUT_OF_RANGE_RAD)
            if not len(outside):
                break
            held = np.union1d(held, outside)
        return inside_rad, missed_rad

    def _rise(self, across: Reals) -> Reals | float:
        """A heater that may not be driven is held at 0 V, so a small current flows back through it."""
        back = float(self.heaters.ground_share[~self._works].sum())
        return self.heaters.ground_rise(across) / (1 + back) + self.heaters.own_rises(across)

    def _reach_rad(self, heat_rad: Reals) -> Reals:
        law = self.heaters.law
        rise = (
            self._rise(law.drives(heat_rad)) if self.heaters.ground_share.any() or self.heaters.terms else 0.0
        )
        return np.maximum(law.phase_rad(np.maximum(self._highest - rise, 0)), 0)


class _Reduced(NamedTuple):
    """A row for each heater in use: of R, of its inverse, and of what the push leaves on the ports."""

    matrix: Reals
    inverse: Reals
    ports: Reals


@compiled
def wrap_into_range(heat: Reals, reached: Reals, inverse: Reals, reach: Reals, cool: float) -> None:
    """In place. A phase in the gap that a short range leaves goes to the nearer end of the range."""
    wraps = np.zeros(len(heat), dtype=np.int64)
    while True:
        worst = -1
        worst_excess = _ROUNDING_RAD
        worst_turn = 0.0
        for heater in range(len(heat)):
            turn = TURN_RAD * (inverse[heater, heater] if len(inverse) else 1.0)
            slack = max(turn - reach[heater], 0.0) / 2
            top = min(reach[heater], max(cool, turn)) + slack
            excess = max(-slack - heat[heater], heat[heater] - top)
            if excess > worst_excess and wraps[heater] < _MOST_WRAPS:
                sign = 1.0 if heat[heater] < 0 else -1.0
                if len(inverse):
                    worst = heater
                    worst_excess = excess
                    worst_turn = sign * TURN_RAD
                else:
                    heat[heater] += sign * TURN_RAD
                    reached[heater] += sign * TURN_RAD
        if worst < 0:
            return
        wraps[worst] += 1
        if wraps[worst] > _TO_AND_FRO:
            cool = np.inf  # Heaters are being wrapped to and fro, so they need all of their range.
        reached[worst] += worst_turn
        heat += worst_turn * inverse[worst]
