"""The simulated chip: drives and light in, noiseless fields out."""

import cmath
import math

import numpy as np

from photonctl.core.arrays import Complexes, Flags, Indices, Reals
from photonctl.core.chip.description import Chip
from photonctl.core.chip.ground import heater_drives
from photonctl.core.chip.heater_law import RUNAWAY_FLOOR, cold_power_mw_per_drive2
from photonctl.core.chip.routes import Routes, with_bridges
from photonctl.core.clock import Clock
from photonctl.core.compiled import compiled
from photonctl.core.mesh.propagation import Couplers, on_segments
from photonctl.sim_backend.fabrication import fabricate, stream
from photonctl.sim_backend.random_walk import RandomWalk
from photonctl.sim_backend.spec import SimulatedSpec

_SHORT_OHM = 1.0
_OPEN_OHM = 1e9


class SimulatedChip:
    """Only simulated instruments, tests and benchmarks may look in here. It is not thread-safe."""

    def __init__(self, chip: Chip, spec: SimulatedSpec, clock: Clock) -> None:
        self.description = chip
        self.spec = spec
        self.clock = clock
        self.fabrication = made = fabricate(chip, spec)
        self.circuit = circuit = made.circuit
        self.couplers = Couplers(circuit, made.coupler_error_rad)
        routes = Routes.of(chip, spec.miswired)
        self._bridged_channels = tuple((routes.heaters[a], routes.heaters[b]) for a, b in routes.bridged)
        self._fibre_of_input = np.array(routes.inputs)
        self._output_on_fibre = np.argsort(routes.outputs)
        self.drives = np.zeros(len(chip.heater_names))
        self.peak_drives = self.drives.copy()
        """The highest drive that each heater has ever had."""
        self.field = np.zeros(circuit.ports, dtype=np.complex128)
        self._warm_square = self.drives.copy()
        """In proportion to each heater's temperature, which lags behind its power."""
        self._warm_square_goal = self.drives.copy()
        self._born_s = self._heated_s = clock.now_s()
        self._drift = RandomWalk(stream(spec, "drift"), circuit.slots, spec.drift_rad_per_sqrt_h / 60, 60.0)
        self._moves_alone = bool(spec.thermal_time_constant_s or spec.drift_rad_per_sqrt_h)
        self._independent = not (
            self._moves_alone or spec.crosstalk or spec.ground_ohm or chip.circuit or routes.bridged
        )
        """Each heater moves its own segment's phase at once, and nothing else."""
        self._factor: Complexes = np.exp(made.log_amplitude + 1j * self.phases_rad())
        self._cold_factor = self._factor[made.heater_segments]
        self._stale = False
        self._leak = 0.0 if spec.drop_extinction_db is None else 10 ** (-spec.drop_extinction_db / 10)
        self._drop_segments = circuit.slot_segment[-circuit.ports :] if chip.has_diagonal else None
        self._through = np.ones(circuit.segments)
        self.set_dropped(np.zeros(circuit.ports, dtype=np.bool_))

    @property
    def age_s(self) -> float:
        return self.clock.now_s() - self._born_s

    def set_drives(self, drives: Reals) -> None:
        made = self.fabrication
        if self._independent:
            state = (self.drives, self.peak_drives, self._warm_square_goal, self._factor)
            law = (made.law.drive == "voltage", made.law.slope, made.law.curvature)
            _turn_own_segments(drives, *state, *law, made.heater_segments, self._cold_factor)
            return
        self.drives[:] = drives
        np.maximum(self.peak_drives, np.abs(drives), out=self.peak_drives)
        self._settle()
        self._warm_square_goal = self.fabrication.law.warm_square(self.heater_drives())
        self._stale = True

    def heater_drives(self) -> Reals:
        """What each heater sees of its drive, once the shared ground has taken its part."""
        drives = with_bridges(self.drives, self._bridged_channels) if self._bridged_channels else self.drives
        return heater_drives(self.fabrication.law, self.fabrication.ground_share, drives)

    def phases_rad(self) -> Reals:
        """The true phase of every segment, now."""
        self._settle()
        made, circuit = self.fabrication, self.circuit
        own_rad = np.bincount(made.heater_segments, made.law.slope * self._warm_square, circuit.segments)
        phases_rad = on_segments(circuit, made.offset_rad) + made.bare_offset_rad + own_rad
        if made.crosstalk is not None:
            phases_rad += made.crosstalk @ (made.warming_slope * self._warm_square)
        if self.spec.drift_rad_per_sqrt_h:
            phases_rad += on_segments(circuit, self._drift.at(self.age_s))
        return phases_rad

    def matrix(self) -> Complexes:
        """The true transfer matrix from source to receiver, now."""
        made = self.fabrication
        gains: Complexes = np.outer(made.output_gain, made.input_gain)
        matrix = gains * self.couplers.matrix(self._factors())
        return np.asarray(matrix[np.ix_(self._output_on_fibre, np.argsort(self._fibre_of_input))])

    def output_fields(self, input_factors: Complexes | None = None) -> Complexes:
        made = self.fabrication
        launched = self._launched() if input_factors is None else self._launched() * input_factors
        fields = self.couplers.outputs(self._factors(), launched)
        if made.stray_light is not None:
            fields = fields + made.stray_light @ launched
        return (made.output_gain * fields)[self._output_on_fibre]

    def diagonal_powers(self) -> Reals:
        arriving = self.couplers.trace(self._factors(), self._launched())[self._drop_segments]
        return np.asarray(np.abs(arriving) ** 2 * np.where(self.dropped, 1 - self._leak, self._leak))

    def set_dropped(self, dropped: Flags) -> None:
        self.dropped = dropped.copy()
        if self._drop_segments is not None:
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
        return np.where(made.dead | made.shorted, 0.0, cold_mw * self._warm_square_goal)

    def temperature_c(self) -> float:
        if not self.spec.thermal_resistance_c_per_w:
            return self.spec.ambient_c
        return (
            self.spec.ambient_c + self.spec.thermal_resistance_c_per_w * float(self.powers_mw().sum()) / 1e3
        )

    def _launched(self) -> Complexes:
        at_inputs: Complexes = self.field[self._fibre_of_input]
        return at_inputs * self.fabrication.input_gain * self.spec.source_amplitude

    def _settle(self) -> None:
        now_s = self.clock.now_s()
        lag_s = self.spec.thermal_time_constant_s
        remaining = math.exp((self._heated_s - now_s) / lag_s) if lag_s else 0.0
        self._warm_square = self._warm_square_goal + (self._warm_square - self._warm_square_goal) * remaining
        self._heated_s = now_s

    def _factors(self) -> Complexes:
        if self._stale or self._moves_alone:
            self._factor = np.exp(self.fabrication.log_amplitude + 1j * self.phases_rad())
            self._stale = False
        return self._factor if self._drop_segments is None else self._factor * self._through


@compiled
def _turn_own_segments(
    new: Reals,
    drives: Reals,
    peaks: Reals,
    warm_squares: Reals,
    factors: Complexes,
    by_voltage: bool,
    slope: Reals,
    curvature: Reals,
    segments: Indices,
    cold_factors: Complexes,
) -> None:
    """`HeaterLaw.warm_square`, and the factor that it gives, for the few heaters whose drive has changed."""
    for heater in range(len(new)):
        if new[heater] == drives[heater]:
            continue
        drives[heater] = new[heater]
        peaks[heater] = max(peaks[heater], abs(new[heater]))
        square = new[heater] ** 2
        if by_voltage:
            warm = 2 * square / (1 + math.sqrt(1 + 4 * curvature[heater] * square))
        else:
            warm = square / max(1 - curvature[heater] * square, RUNAWAY_FLOOR)
        warm_squares[heater] = warm
        factors[segments[heater]] = cold_factors[heater] * cmath.rect(1.0, slope[heater] * warm)
