"""Knobs in radians for the paper's methods, turned through the heater map.

There is a knob for each slot of the mesh with its usual cell. The drive solver moves each knob's phase to
wherever the chip's heaters really are. While heat is still arriving, the heaters make up for it, so that the
chip is at every read as it would be once settled.
"""

import math

import numpy as np

from photonctl.calibration.measuring.recorder import Recorder
from photonctl.calibration.model.drive_solver import DriveSolver
from photonctl.calibration.model.gauge import pushed_onto_slots
from photonctl.calibration.model.heater_map import TURN_RAD
from photonctl.calibration.model.warmth import Warmth
from photonctl.core.arrays import Complexes, Indices, Reals
from photonctl.core.mesh.mzi_mesh import Mesh
from photonctl.core.mesh.propagation import on_segments

_CROSSTALK_HEADROOM_RAD = 0.5
"""The heat of a knob at zero, so that it can give way to crosstalk without a wrap."""
_TYPICAL_HEAT_RAD = 2.0
"""Assumed of every heater, for the crosstalk at which the knobs' zeros are chosen."""
_MOST_HELD_BACK = 2.0
"""In slacks: what all the heaters that are left alone may add to the phase of one path through the mesh."""
_LAG_ROUNDS = 2
"""What lags depends on the drives that make up for it, by a few per cent."""


class PhaseSetter:
    """Theta counts from the cross state. Phi and the screen count from a cool setting of no other meaning.

    Turning a knob that the heaters cannot follow does nothing.
    """

    def __init__(self, mesh: Mesh, recorder: Recorder, solver: DriveSolver, slack_rad: float) -> None:
        """A heater is left as it is until making up for crosstalk would move it by `slack_rad`."""
        self._circuit = circuit = mesh.circuit
        self._recorder = recorder
        self._solver = solver
        self._slack_rad = slack_rad
        heaters = solver.heaters
        self.knobs_rad = np.zeros(mesh.slots)
        self.usable: list[bool] = self._usable_knobs()
        self._zero_rad = self._cool_phases_rad()
        self._zero_rad[mesh.theta_slots] = 0.0
        self._lagging_rad = np.zeros(circuit.segments)
        self._warmth: Warmth | None = None
        self.solution = solver.solve(self._phases_rad())
        self.drives = self.solution.drives.copy()
        self._turned = False
        self._ports_turn = solver.gauge.turns_ports
        # With no crosstalk, no curvature, a full range and each heater in its usual place, a knob is a square
        # root.
        self._simple = (
            heaters.crosstalk is None
            and not heaters.law.curvature.any()
            and bool((solver.reach_rad >= TURN_RAD).all())
            and np.array_equal(solver.segments, circuit.slot_segment)
        )
        self._slope: list[float] = heaters.law.slope.tolist()

    def turn(self, slot: int, phase_rad: float) -> None:
        if self.usable[slot]:
            self.knobs_rad[slot] = phase_rad
            if self._simple:
                self.drives[slot] = math.sqrt(phase_rad % TURN_RAD / self._slope[slot])
            else:
                self._turned = True

    def turn_all(self, slots: Indices, phases_rad: Reals | float) -> None:
        for slot, phase_rad in zip(slots.tolist(), np.broadcast_to(phases_rad, len(slots)), strict=True):
            self.turn(slot, float(phase_rad))

    def make_up_for_slow_heat(self) -> None:
        """From now until `settle`. It starts from a settled chip, so that a replay finds the same drives."""
        recorder = self._recorder
        if recorder.warmth is not None:
            self.settle()
            recorder.read_outputs()  # Its time, unlike the clock's, is the same in a replay.
            self._warmth = Warmth(recorder.warmth.model, self.drives, recorder.timeline.read_s)
            recorder.warmth = self._warmth

    def settle(self) -> None:
        """Hand over the drives for a settled chip, and wait until it is."""
        self._turned |= self._warmth is not None
        self._warmth = None
        self._lagging_rad[:] = 0.0
        self.commit()
        self._recorder.settle()

    def commit(self) -> None:
        """Hand the drives to the recorder."""
        if self._turned or self._warmth is not None:
            self._turned = False
            self.solution = self._solver.solve_after(self.solution, self._phases_rad())
            for _ in range(_LAG_ROUNDS if self._warmth is not None else 0):
                assert self._warmth is not None
                self._lagging_rad = self._warmth.lagging_rad(
                    self._recorder.timeline.read_s, self.solution.drives
                )
                self.solution = self._solver.solve_after(self.solution, self._phases_rad())
            # Most moves are tiny, and each costs a real DAC an exchange.
            law = self._solver.heaters.law
            move_rad = law.phase_rad(self.solution.drives) - law.phase_rad(self.drives)
            still = np.abs(move_rad) < self._slack_rad
            # A shared ground moves all heaters the same way, which adds up along a path.
            if abs(move_rad[still].sum()) > _MOST_HELD_BACK * self._slack_rad * self._circuit.ports:
                still[:] = False
            self.drives = np.where(still, self.drives, self.solution.drives)
        self._recorder.set_drives(self.drives)

    def undo_port_turns(self) -> tuple[Complexes, Complexes] | None:
        """Factors for the inputs and the outputs, where a chip without some heaters lets their phases
        move."""
        if not self._ports_turn:
            return None
        inputs_rad, outputs_rad = self._solver.port_turns_rad(self._phases_rad(), self.solution)
        return np.exp(-1j * inputs_rad), np.exp(-1j * outputs_rad)

    def _phases_rad(self) -> Reals:
        return on_segments(self._circuit, self._zero_rad + self.knobs_rad) + self._lagging_rad

    def _cool_phases_rad(self) -> Reals:
        circuit = self._circuit
        heaters = self._solver.heaters
        if heaters.crosstalk is None:
            return np.zeros(circuit.slots)
        cold_rad = heaters.offset_rad + heaters.spilt_rad(np.full(len(heaters.segments), _TYPICAL_HEAT_RAD))
        return pushed_onto_slots(circuit, cold_rad) + _CROSSTALK_HEADROOM_RAD

    def _usable_knobs(self) -> list[bool]:
        """A knob is of no use if its phase would have to stand on a segment that no heater can mend."""
        gauge = self._solver.gauge
        segments = self._circuit.slot_segment
        usable = np.ones(len(segments), dtype=np.bool_)
        closing = gauge.closing
        if closing.any():
            for slot in np.flatnonzero(~gauge.movable[segments]):
                unit_rad = 1.0 * (np.arange(len(closing)) == segments[slot])
                usable[slot] = not gauge.push(unit_rad).segments_rad[closing].any()
        return list(usable.tolist())
