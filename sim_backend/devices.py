"""Simulated instruments, one for each role."""

import math

import numpy as np

from photonctl.core.arrays import Complexes, Flags, Readouts, Reals
from photonctl.core.errors import HardwareError, InstrumentError, SaturationError
from photonctl.sim_backend.chip import SimulatedChip
from photonctl.sim_backend.fabrication import stream


class SimulatedDac:
    def __init__(self, chip: SimulatedChip) -> None:
        self._chip = chip
        self._full_scale = chip.spec.dac_full_scale(chip.description)
        self._step = None if chip.spec.dac_bits is None else self._full_scale / (2**chip.spec.dac_bits - 1)

    def quantize(self, values: Reals) -> Reals:
        return values if self._step is None else np.rint(values / self._step) * self._step

    def write(self, values: Reals) -> None:
        if values.shape != self._chip.drives.shape:
            problem = f"expected {len(self._chip.drives)} values, not shape {values.shape}"
            raise InstrumentError("simulated DAC", "write", problem)
        if not (
            values.min() >= 0 and values.max() < (self._full_scale + self._step if self._step else np.inf)
        ):
            raise InstrumentError("simulated DAC", "write", "a value is outside the DAC's range")
        self._chip.set_drives(self.quantize(values))

    def read_drives(self) -> Reals:
        return self._chip.drives.copy()

    def read_back(self) -> tuple[Reals, Reals]:
        chip = self._chip
        drives = self.read_drives()
        if chip.description.heaters.drive == "voltage":
            return drives, chip.heater_drives() / chip.resistances_ohm()
        return drives * chip.resistances_ohm() + chip.spec.ground_ohm * drives.sum(), drives

    def make_safe(self) -> None:
        self._chip.set_drives(np.zeros_like(self._chip.drives))


class SimulatedSource:
    def __init__(self, chip: SimulatedChip) -> None:
        self._chip = chip
        self.vector = chip.spec.source == "vector"

    def launch(self, field: Complexes) -> None:
        if field.shape != self._chip.field.shape:
            problem = f"expected {len(self._chip.field)} amplitudes, not shape {field.shape}"
            raise InstrumentError("simulated source", "launch", problem)
        self._chip.field = field.copy()

    def make_safe(self) -> None:
        self._chip.field = np.zeros_like(self._chip.field)


class SimulatedReceiver:
    def __init__(self, chip: SimulatedChip) -> None:
        self._chip, spec = chip, chip.spec
        self._random = stream(spec, "receiver noise")
        self._oscillator = stream(spec, "oscillator")
        self._oscillator_rad = self._oscillator_s = 0.0
        # The local oscillator's shot noise is a quarter of a photon in each quadrature.
        shot = 0.25 / spec.photons_per_read if spec.photons_per_read else 0.0
        self._noise = float(np.sqrt(spec.iq_noise**2 + shot))
        # One channel more than the ports, for a reference that an emulated rack may wire up.
        dark = stream(spec, "dark").normal(0, spec.iq_dark_offset, (chip.circuit.ports + 1, 2))
        self._dark = dark[:, 0] + 1j * dark[:, 1]
        self._flicker = stream(spec, "flicker")
        self._fibres = stream(spec, "fibres")
        self._fibre_rad = np.zeros((2, chip.circuit.ports))
        """Of the inputs, and of the outputs."""
        self._last_field = chip.field
        self._is_read = chip.description.is_seen

    def detect(self, fields: Complexes) -> Complexes:
        """I + iQ for the fields on the first channels, with every fault but saturation."""
        spec = self._chip.spec
        if spec.receiver_compression:
            fields = fields / np.sqrt(1 + spec.receiver_compression * np.abs(fields) ** 2)
        if spec.lo_drift_rad_per_sqrt_s:
            now_s = self._chip.age_s
            step_rad = spec.lo_drift_rad_per_sqrt_s * np.sqrt(now_s - self._oscillator_s)
            self._oscillator_rad, self._oscillator_s = (
                self._oscillator.normal(self._oscillator_rad, step_rad),
                now_s,
            )
            fields = fields * np.exp(1j * self._oscillator_rad)
        if spec.iq_gain_imbalance or spec.iq_quadrature_error_rad:
            skewed = (fields * np.exp(1j * spec.iq_quadrature_error_rad)).imag
            fields = fields.real + 1j * (1 + spec.iq_gain_imbalance) * skewed
        if spec.iq_exchanged:
            fields = 1j * fields.conj()
        if self._noise:
            fields = fields + self._random.normal(0, self._noise, 2 * len(fields)).view(np.complex128)
        return np.asarray(self._digitized(fields + self._dark[: len(fields)]), dtype=np.complex128)

    def read_fields(self) -> Complexes:
        fields = self.detect(self._arriving()) * self._is_read
        full_scale = self._chip.spec.receiver_full_scale
        if full_scale is not None and np.abs(fields.view(np.float64)).max() >= full_scale:
            port = int(np.abs(fields.view(np.float64)).argmax()) // 2
            raise SaturationError(f"the receiver is saturated on output {port}: lower the source's power")
        return fields

    def read_powers(self) -> Reals:
        fields = self._arriving()
        powers = np.abs(fields) ** 2
        if self._chip.effects:
            powers += self._chip.incoherent_powers(fields)
        return self.detect_powers(powers * self._is_read) * self._is_read

    def detect_powers(self, powers: Reals) -> Reals:
        """What power meters on the outputs read."""
        spec = self._chip.spec
        powers = powers / (1 + spec.receiver_compression * powers)
        if spec.receiver_full_scale is not None and powers.max() >= spec.receiver_full_scale**2:
            raise SaturationError(
                f"the meter on output {powers.argmax()} is saturated: lower the source's power"
            )
        shot = powers / spec.photons_per_read if spec.photons_per_read else 0.0
        variance = spec.power_noise**2 + (spec.power_noise_part * powers) ** 2 + shot
        noise = np.sqrt(variance) * self._random.standard_normal(len(powers))
        return self._digitized(powers + noise).real

    def _digitized(self, values: Readouts) -> Readouts:
        for effect in self._chip.effects:
            values = effect.digitized(values)
        return values

    def flicker(self) -> float:
        """The laser's field in this read, over its mean."""
        spread = self._chip.spec.laser_flicker
        return math.sqrt(max(self._flicker.normal(1, spread), 0)) if spread else 1.0

    def _arriving(self) -> Complexes:
        """The fields of one read, after the fibres and with the laser's flicker."""
        chip, spec = self._chip, self._chip.spec
        chip.clock.sleep(spec.read_time_s)
        if not (spec.port_phase_walk_rad or spec.switch_scrambles_phase):
            return chip.output_fields() * self.flicker() if spec.laser_flicker else chip.output_fields()
        self._fibre_rad += self._fibres.normal(0, spec.port_phase_walk_rad, self._fibre_rad.shape)
        if spec.switch_scrambles_phase and not np.array_equal(chip.field != 0, self._last_field != 0):
            self._fibre_rad[0] = self._fibres.uniform(0, 2 * np.pi, chip.circuit.ports)
        self._last_field = chip.field
        before, after = np.exp(1j * self._fibre_rad)
        return np.asarray(chip.output_fields(before) * after * self.flicker())


class SimulatedSwitches:
    def __init__(self, chip: SimulatedChip) -> None:
        self._chip = chip

    def set_dropped(self, dropped: Flags) -> None:
        self._chip.set_dropped(dropped)


class SimulatedDetectors:
    def __init__(self, chip: SimulatedChip) -> None:
        self._chip = chip
        self._random = stream(chip.spec, "detector noise")

    def read_powers(self) -> Reals:
        spec = self._chip.spec
        self._chip.clock.sleep(spec.read_time_s)
        powers = self._chip.diagonal_powers()
        shot = powers / spec.photons_per_read if spec.photons_per_read else 0.0
        return powers + np.sqrt(spec.detector_noise**2 + shot) * self._random.standard_normal(len(powers))


class SimulatedThermometer:
    def __init__(self, chip: SimulatedChip) -> None:
        self._chip = chip

    def read_celsius(self) -> float:
        return self._chip.temperature_c()

    def check(self) -> None:
        celsius, limit_c = self.read_celsius(), self._chip.spec.max_temperature_c
        if celsius > limit_c:
            raise HardwareError(f"over-temperature: the chip is at {celsius:.1f} °C, above {limit_c:g} °C")
