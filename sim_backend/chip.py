"""The simulated chip: drives and light in, noiseless fields out."""

import math

import numpy as np

from photonctl.core.arrays import Complexes, Flags, Indices, Reals
from photonctl.core.chip.description import Chip
from photonctl.core.chip.heater_law import cold_power_mw_per_drive2
from photonctl.core.clock import Clock
from photonctl.core.mesh.propagation import Couplers, segment_factors, segment_log_amplitudes
from photonctl.sim_backend.fabrication import fabricate, stream
from photonctl.sim_backend.random_walk import RandomWalk
from photonctl.sim_backend.spec import SimulatedSpec
from photonctl.sim_backend.sweep import sweep_fields

_SHORT_OHM, _OPEN_OHM = 1.0, 1e9


class SimulatedChip:
    """Only simulated instruments, tests and benchmarks may look in here. It is not thread-safe."""

    def __init__(self, chip: Chip, spec: SimulatedSpec, clock: Clock) -> None:
        self.description, self.spec, self.clock = chip, spec, clock
        self.fabrication = made = fabricate(chip, spec)
        self.mesh = mesh = chip.geometry
        self.couplers = Couplers(mesh, made.coupler_error_rad)
        self._state = np.zeros((3, len(chip.heater_names)))
        self.drives: Reals = self._state[0]
        self.peak_drives: Reals = self._state[1]
        """The highest drive that each heater has ever had."""
        self.field = np.zeros(mesh.ports, dtype=np.complex128)
        self.dropped = np.zeros(mesh.ports, dtype=np.bool_)
        self._heater_slots = chip.heater_slots
        self._log_amplitude = segment_log_amplitudes(mesh, made.cell_log_amplitude, 0.0, 0.0, 0.0)
        self._factor = segment_factors(mesh, made.offset_rad, self._log_amplitude)
        self._heat_rad = self.drives.copy()
        self._heat_goal_rad: Reals = self._state[2]
        self._born_s = self._heated_s = clock.now_s()
        self._drift = RandomWalk(stream(spec, "drift"), mesh.slots, spec.drift_rad_per_sqrt_h / 60, 60.0)
        self._moves_alone = bool(spec.thermal_time_constant_s or spec.drift_rad_per_sqrt_h)
        self._stale = False
        self._leak = 0.0 if spec.drop_extinction_db is None else 10 ** (-spec.drop_extinction_db / 10)
        self._drop_segments = mesh.slot_segment[mesh.screen_slots]
        self._through = np.ones(mesh.segments)
        self.set_dropped(self.dropped)
        self._heater_segments = mesh.slot_segment[self._heater_slots]
        self._cold_factor = self._factor[self._heater_segments]
        self._blocks = np.empty(4 * mesh.cells, dtype=np.complex128)
        self.can_sweep = not (self._moves_alone or spec.crosstalk or made.law.curvature.any())

    @property
    def age_s(self) -> float:
        return self.clock.now_s() - self._born_s

    def set_drives(self, drives: Reals) -> None:
        changed = (drives != self.drives).nonzero()[0]
        values = self.drives[changed] = drives[changed]
        self.peak_drives[changed] = np.maximum(self.peak_drives[changed], np.abs(values))
        heat_rad = self.fabrication.law[changed].phase_rad(values)
        if self._moves_alone or self.fabrication.crosstalk is not None:
            self._settle()
            self._stale = True
        else:
            self._factor[self._heater_segments[changed]] = self._cold_factor[changed] * np.exp(1j * heat_rad)
        self._heat_goal_rad[changed], self._blocks_stale = heat_rad, True

    def phases_rad(self) -> Reals:
        """The true phase of every slot, now."""
        self._settle()
        phases_rad = self.fabrication.offset_rad.copy()
        phases_rad[self._heater_slots] += self._heat_rad
        if self.fabrication.crosstalk is not None:
            phases_rad += self.fabrication.crosstalk @ self._heat_rad
        if self.spec.drift_rad_per_sqrt_h:
            phases_rad += self._drift.at(self.age_s)
        return phases_rad

    def matrix(self) -> Complexes:
        """The true transfer matrix from source to receiver, now."""
        made = self.fabrication
        gains: Complexes = np.outer(made.output_gain, made.input_gain)
        return gains * self.couplers.matrix(self._factors())

    def output_fields(self) -> Complexes:
        return self.fabrication.output_gain * self.couplers.outputs(self._factors(), self._launched())

    def sweep(self, heaters: Indices, drives: Reals) -> Complexes:
        """`set_drives` for some heaters and then `output_fields`, for each row. Only if `can_sweep`."""
        optics = self.mesh.waveguide, self.couplers.cos, self.couplers.sin, self._factor, self._through
        heating = self._heater_segments, self._cold_factor, self.fabrication.law.slope, self._state
        stale, self._blocks_stale = self._blocks_stale, False
        fields = np.empty((len(drives), len(self.field)), dtype=np.complex128)
        sweep_fields(*optics, self._blocks, stale, self._launched(), *heating, heaters, drives, fields)
        return fields * self.fabrication.output_gain

    def diagonal_powers(self) -> Reals:
        arriving = self.couplers.trace(self._factors(), self._launched())[self._drop_segments]
        return np.asarray(np.abs(arriving) ** 2 * np.where(self.dropped, 1 - self._leak, self._leak))

    def set_dropped(self, dropped: Flags) -> None:
        self.dropped, self._blocks_stale = dropped.copy(), True
        if self.mesh.kind == "clements-diagonal":
            self._through[self._drop_segments] = np.sqrt(np.where(dropped, self._leak, 1 - self._leak))

    def resistances_ohm(self) -> Reals:
        """Of each heater at its present drive."""
        made = self.fabrication
        warm_ohm = made.resistance_ohm * (1 + made.gamma_per_mw * self.powers_mw())
        return np.where(made.dead, _OPEN_OHM, np.where(made.shorted, _SHORT_OHM, warm_ohm))

    def powers_mw(self) -> Reals:
        """The heat that each heater puts into the chip."""
        made = self.fabrication
        cold_mw = cold_power_mw_per_drive2(made.law.drive, made.resistance_ohm)
        return np.where(made.dead | made.shorted, 0.0, cold_mw * made.law.warm_square(self.drives))

    def temperature_c(self) -> float:
        if not self.spec.thermal_resistance_c_per_w:
            return self.spec.ambient_c
        return (
            self.spec.ambient_c + self.spec.thermal_resistance_c_per_w * float(self.powers_mw().sum()) / 1e3
        )

    def _launched(self) -> Complexes:
        return self.field * self.fabrication.input_gain * self.spec.source_amplitude

    def _settle(self) -> None:
        now_s, lag_s = self.clock.now_s(), self.spec.thermal_time_constant_s
        remaining = math.exp((self._heated_s - now_s) / lag_s) if lag_s else 0.0
        self._heat_rad = self._heat_goal_rad + (self._heat_rad - self._heat_goal_rad) * remaining
        self._heated_s = now_s

    def _factors(self) -> Complexes:
        if self._stale or self._moves_alone:
            self._factor = segment_factors(self.mesh, self.phases_rad(), self._log_amplitude)
            self._stale = False
        return self._factor * self._through if self.mesh.kind == "clements-diagonal" else self._factor
