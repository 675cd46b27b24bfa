"""Knobs in radians for the on-chip methods, turned through the heater map."""

import math
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from photonctl.calibration.measuring.recorder import Recorder
from photonctl.calibration.model.heater_map import TURN_RAD, DriveSolver
from photonctl.core.arrays import Complexes, Indices, Reals
from photonctl.core.mesh.geometry import Mesh

Steps: TypeAlias = Sequence[Sequence[tuple[int, float]]]
"""For each read, the slots to turn before it, and to which phases."""
_CROSSTALK_HEADROOM_RAD = 0.5


class PhaseSetter:
    """Theta counts from the cross state. Phi and the screen count from a cool setting of no other meaning.

    Turning a knob that has no usable heater does nothing.
    """

    def __init__(self, mesh: Mesh, recorder: Recorder, solver: DriveSolver, slack_rad: float) -> None:
        """A heater is left as it is until making up for crosstalk would move it by `slack_rad`."""
        self._slack_rad = slack_rad
        self.usable: list[bool] = solver.usable.tolist()
        self.knobs_rad = np.zeros(mesh.slots)
        self._recorder, self._solver, heaters = recorder, solver, solver.heaters
        self._zero_rad = heaters.offset_rad + _CROSSTALK_HEADROOM_RAD * solver.coupled
        self._zero_rad[mesh.theta_slots] = 0.0
        heater_at = np.full(mesh.slots, -1)
        heater_at[heaters.slots] = np.arange(len(heaters.slots))
        self._heater_at: list[int] = heater_at.tolist()
        self.solution = solver.solve(self._zero_rad)
        self._turned: set[int] = set()
        self._committed = False
        # With no crosstalk, no curvature and a full range, a knob is one square root.
        full_range = bool((solver.reach_rad >= TURN_RAD).all())
        self._simple = full_range and not solver.coupled and not heaters.law.curvature.any()
        self._slope: list[float] = heaters.law.slope.tolist()
        self._shift_rad: list[float] = (self._zero_rad - heaters.offset_rad).tolist()

    def turn(self, slot: int, phase_rad: float) -> None:
        if self.usable[slot]:
            self.knobs_rad[slot] = phase_rad
            self._turned.add(heater := self._heater_at[slot])
            if self._simple:
                heat_rad = (phase_rad + self._shift_rad[slot]) % TURN_RAD
                self.solution.drives[heater] = math.sqrt(heat_rad / self._slope[heater])

    def turn_all(self, slots: Indices, phases_rad: Reals | float) -> None:
        for slot, phase_rad in zip(slots.tolist(), np.broadcast_to(phases_rad, len(slots)), strict=True):
            self.turn(slot, float(phase_rad))

    def model_phases_rad(self) -> Reals:
        """What the heater map expects of every slot, also of those that cannot be turned."""
        self.commit()
        return self._solver.heaters.phases_rad(self.solution.drives)

    def commit(self) -> None:
        """Hand the drives to the recorder. Heaters that were not turned keep their side of a wrap."""
        if self._turned and not self._simple:
            near_rad = self.solution.heat_rad.copy()
            near_rad[list(self._turned)] = np.pi
            before, solved = self.solution, self._solver.solve(self._zero_rad + self.knobs_rad, near_rad)
            # Most of those moves are tiny, and each costs a real DAC an exchange.
            still = np.abs(solved.heat_rad - before.heat_rad) < self._slack_rad
            still[list(self._turned)] = False
            solved.drives[still], solved.heat_rad[still] = before.drives[still], before.heat_rad[still]
            self.solution = solved
        self._turned.clear()
        self._committed = True
        self._recorder.set_drives(self.solution.drives)

    def sweep(self, steps: Steps) -> Complexes | None:
        """The outputs after each step, by the bench's fast path. With none, None, and nothing turns."""
        if not (self._simple and self._committed and self._recorder.can_sweep):
            return None
        # The recorder may still hold the array that the turns below change.
        self._recorder.apply_drives()
        self._turned.update(
            [self._heater_at[slot] for step in steps for slot, _ in step if self.usable[slot]]
        )
        heaters = np.array(list(self._turned), dtype=np.int64)
        drives = np.empty((len(steps), len(heaters)))
        for row, step in enumerate(steps):
            for slot, phase_rad in step:
                self.turn(slot, phase_rad)
            drives[row] = self.solution.drives[heaters]
        self._turned.clear()
        return self._recorder.read_sweep(heaters, drives)
