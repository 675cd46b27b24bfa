"""The simulated chip: drives and light in, noiseless fields out."""

import cmath
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from photonctl.core.arrays import Complexes, Flags, Indices, Reals
from photonctl.core.chip.description import Chip
from photonctl.core.chip.ground import heater_drives
from photonctl.core.chip.heater_law import RUNAWAY_FLOOR, cold_power_mw_per_drive2
from photonctl.core.chip.routes import Routes, with_bridges
from photonctl.core.clock import Clock
from photonctl.core.compiled import compiled
from photonctl.core.mesh.propagation import Couplers, on_segments
from photonctl.sim_backend.effect import Effect
from photonctl.sim_backend.fabrication import fabricate, stream
from photonctl.sim_backend.random_walk import RandomWalk
from photonctl.sim_backend.spec import EFFECTS, SimulatedSpec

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
        self.settled_warm_square = self.drives.copy()
        self.wavelength_nm = spec.wavelength_nm
        self._born_s = self._heated_s = clock.now_s()
        self._drift = RandomWalk(stream(spec, "drift"), circuit.slots, spec.drift_rad_per_sqrt_h / 60, 60.0)
        self.effects = list(_effects_on(self))
        self._needs_matrix = any(
            type(effect).between_facets is not Effect.between_facets for effect in self.effects
        )
        self.moves_alone = bool(spec.thermal_time_constant_s or spec.drift_rad_per_sqrt_h or self.effects)
        """Whether its matrix may change while the drives stay."""
        self._independent = not (
            self.moves_alone or spec.crosstalk or spec.ground_ohm or chip.circuit or routes.bridged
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
            state = (self.drives, self.peak_drives, self.settled_warm_square, self._factor)
            law = (made.law.drive == "voltage", made.law.slope, made.law.curvature)
            _turn_own_segments(drives, *state, *law, made.heater_segments, self._cold_factor)
            return
        self.drives[:] = drives
        np.maximum(self.peak_drives, np.abs(drives), out=self.peak_drives)
        self._settle()
        self.settled_warm_square = self.fabrication.law.warm_square(self.heater_drives())
        self._stale = True

    def let_heat_arrive(self) -> None:
        for effect in self.effects:
            effect.advance(math.inf)

    def set_wavelength(self, wavelength_nm: float) -> None:
        self.wavelength_nm = wavelength_nm
        self.couplers = Couplers(self.circuit, self.coupler_error_rad)

    @property
    def coupler_error_rad(self) -> Reals:
        """At the present wavelength."""
        detuning_nm = self.wavelength_nm - self.spec.wavelength_nm
        return self.fabrication.coupler_error_rad + self.spec.coupler_slope_rad_per_nm * detuning_nm

    def heater_drives(self) -> Reals:
        """What each heater sees of its drive, once the ground and the leads have taken their part."""
        drives = self.drives
        for effect in self.effects:
            drives = effect.at_terminals(drives)
        if self._bridged_channels:
            drives = with_bridges(drives, self._bridged_channels)
        drives = heater_drives(self.fabrication.law, self.fabrication.ground_share, drives)
        for effect in self.effects:
            drives = effect.across_heaters(drives)
        return drives

    def warm_square(self, settled: bool = False) -> Reals:
        """In proportion to each heater's temperature."""
        return self.settled_warm_square if settled else self._warm_square

    def phases_rad(self, settled: bool = False) -> Reals:
        """The true phase of every segment: now, or once all the heat has arrived."""
        self._settle()
        made, circuit = self.fabrication, self.circuit
        warm_square = self.warm_square(settled)
        heaters_rad = made.law.slope * warm_square
        for effect in self.effects:
            heaters_rad = effect.own_phases_rad(heaters_rad)
        own_rad = np.bincount(made.heater_segments, heaters_rad, circuit.segments)
        phases_rad = on_segments(circuit, made.offset_rad) + made.bare_offset_rad + own_rad
        if made.crosstalk is not None:
            phases_rad += made.crosstalk @ (made.warming_slope * warm_square)
        if self.spec.drift_rad_per_sqrt_h:
            phases_rad += on_segments(circuit, self._drift.at(self.age_s))
        for effect in self.effects:
            phases_rad = effect.segment_phases_rad(phases_rad, settled)
        return phases_rad

    def log_amplitudes(self) -> Reals:
        """Of every segment, at the present drives."""
        log_amplitudes = self.fabrication.log_amplitude
        for effect in self.effects:
            log_amplitudes = effect.log_amplitudes(log_amplitudes)
        return log_amplitudes

    def matrix(self, settled: bool = False) -> Complexes:
        """The true transfer matrix from source to receiver: now, or once all the heat has arrived."""
        input_gain, output_gain = self._port_gains()
        matrix = np.outer(output_gain, input_gain) * self._between_facets(settled)
        return np.asarray(matrix[np.ix_(self._output_on_fibre, np.argsort(self._fibre_of_input))])

    def output_fields(self, input_factors: Complexes | None = None) -> Complexes:
        launched = self._launched() if input_factors is None else self._launched() * input_factors
        if self._needs_matrix:
            fields = self._between_facets() @ launched
        else:
            fields = self.couplers.outputs(self._factors(), launched)
        if self.fabrication.stray_light is not None:
            fields = fields + self.fabrication.stray_light @ launched
        return np.asarray((self._port_gains()[1] * fields)[self._output_on_fibre])

    def incoherent_powers(self, fields: Complexes) -> Reals:
        """What each output's power meter sees beside these `output_fields`."""
        added = np.zeros(len(fields))
        at_outputs = fields[np.argsort(self._output_on_fibre)]
        for effect in self.effects:
            added = effect.incoherent_powers(added, at_outputs, self._launched())
        return added[self._output_on_fibre]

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
        return np.where(made.dead | made.shorted, 0.0, cold_mw * self.settled_warm_square)

    def temperature_c(self) -> float:
        if not self.spec.thermal_resistance_c_per_w:
            return self.spec.ambient_c
        return (
            self.spec.ambient_c + self.spec.thermal_resistance_c_per_w * float(self.powers_mw().sum()) / 1e3
        )

    def _port_gains(self) -> Complexes:
        gains = np.array([self.fabrication.input_gain, self.fabrication.output_gain])
        for effect in self.effects:
            gains = effect.port_gains(gains)
        return gains

    def _launched(self) -> Complexes:
        at_inputs: Complexes = self.field[self._fibre_of_input]
        return np.asarray(at_inputs * self._port_gains()[0] * self.spec.source_amplitude)

    def _between_facets(self, settled: bool = False) -> Complexes:
        matrix = self.couplers.matrix(self._factors(settled))
        for effect in self.effects:
            matrix = effect.between_facets(matrix)
        return matrix

    def _settle(self) -> None:
        now_s = self.clock.now_s()
        lag_s = self.spec.thermal_time_constant_s
        remaining = math.exp((self._heated_s - now_s) / lag_s) if lag_s else 0.0
        goal = self.settled_warm_square
        self._warm_square = goal + (self._warm_square - goal) * remaining
        for effect in self.effects:
            effect.advance(now_s - self._heated_s)
        self._heated_s = now_s

    def _factors(self, settled: bool = False) -> Complexes:
        if self._stale or self.moves_alone:
            self._factor = np.exp(self.log_amplitudes() + 1j * self.phases_rad(settled))
            self._stale = False
        return self._factor if self._drop_segments is None else self._factor * self._through


def _effects_on(chip: SimulatedChip) -> Iterator[Effect[Any]]:
    for name, effect in EFFECTS.items():
        keys = effect.key_model(**{key: getattr(chip.spec, key) for key in effect.key_model.model_fields})
        if keys.model_dump(exclude_defaults=True):
            yield effect(keys, chip, stream(chip.spec, name))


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
