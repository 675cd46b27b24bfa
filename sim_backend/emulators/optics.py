"""The optical table: laser, input switch or modulators, the simulated chip, and its detectors."""

from collections.abc import Callable
from typing import Literal

import numpy as np

from photonctl.core.arrays import Complexes, Reals
from photonctl.core.chip.description import Chip
from photonctl.core.clock import Clock
from photonctl.sim_backend.chip import SimulatedChip
from photonctl.sim_backend.devices import SimulatedDetectors, SimulatedReceiver
from photonctl.sim_backend.fabrication import stream
from photonctl.sim_backend.spec import SimulatedSpec

FULL_FIELD_V = 0.5
"""What the receiver reads for all the light of a laser at 1 mW."""
REFERENCE_FIELD = 0.5
_DARK_MW = (0.5e-3, 1.5e-3)
"""The span of the detectors' dark levels on a power bench, which the rack must take out."""


class Optics:
    """Channels of the receiver are the chip's outputs and then the reference. It is not thread-safe."""

    def __init__(self, chip: Chip, spec: SimulatedSpec, clock: Clock) -> None:
        self.clock = clock
        self.wavelength_nm = spec.wavelength_nm
        self.chip = SimulatedChip(chip, spec, clock)
        self._receiver = SimulatedReceiver(self.chip)
        self._detectors = SimulatedDetectors(self.chip)
        self.before_change: list[Callable[[], None]] = []
        """Called while the light is still as it has been, for instruments that remember it."""
        self.drives = np.zeros(len(chip.heater_names))
        self.laser_mw = 0.0
        self._amplitudes = np.zeros(chip.ports)
        self._phases_rad = np.zeros(chip.ports)
        self._dropped = np.zeros(chip.ports, dtype=np.bool_)
        self._oscillator_rad = 0.0
        self._metered_output = -1
        self._dark_mw = stream(spec, "dark levels").uniform(*_DARK_MW, chip.ports + 1)
        made = self.chip.fabrication
        self._gains = {"input": made.input_gain, "output": made.output_gain}
        self._gains_as_made = {side: gains.copy() for side, gains in self._gains.items()}
        self._changed = False
        self._fields: Complexes | None = None
        self._ground_v: float | None = None

    def set_heater(self, heater: int, drive: float) -> None:
        self._begin_change()
        self.drives[heater] = drive

    def set_laser(self, power_mw: float, wavelength_nm: float) -> None:
        if (power_mw, wavelength_nm) == (self.laser_mw, self.wavelength_nm):
            return
        self._begin_change()
        self.laser_mw = power_mw
        self.wavelength_nm = wavelength_nm
        self.chip.set_wavelength(wavelength_nm)

    def set_fibre_loss(self, side: Literal["input", "output"], port: int, loss_db: float) -> None:
        """Beyond what it had when the chip was made."""
        self._begin_change()
        self._gains[side][port] = self._gains_as_made[side][port] * 10 ** (-loss_db / 20)

    def set_ambient(self, celsius: float) -> None:
        self.chip.spec = self.chip.spec.model_copy(update={"ambient_c": celsius})

    def light_port(self, port: int) -> None:
        """A port that the chip does not have leaves it dark."""
        self._begin_change()
        self._amplitudes[:] = np.arange(len(self._amplitudes)) == port

    def meter_output(self, port: int) -> None:
        """The switch before a lone detector. A port that the chip does not have leaves it dark."""
        self._metered_output = port

    def set_amplitude(self, port: int, amplitude: float) -> None:
        self._begin_change()
        self._amplitudes[port] = amplitude

    def set_phase(self, port: int, phase_rad: float) -> None:
        self._begin_change()
        self._phases_rad[port] = phase_rad

    def set_oscillator(self, phase_rad: float) -> None:
        self._begin_change()
        self._oscillator_rad = phase_rad

    def set_dropped(self, waveguide: int, dropped: bool) -> None:
        self._begin_change()
        self._dropped[waveguide] = dropped

    def finish_change(self) -> None:
        """After each command, so that all the channels of one frame move together."""
        if self._changed:
            self.chip.set_drives(self.drives)
            self.chip.set_dropped(self._dropped)
            self.chip.field = np.sqrt(self.laser_mw) * self._amplitudes * np.exp(1j * self._phases_rad)
            self._changed = False
            self._fields = None
            self._ground_v = None

    def fields(self) -> Complexes:
        """On every channel of the receiver, without noise."""
        if self._fields is None or self.chip.moves_alone:
            reference = REFERENCE_FIELD * self.chip.spec.source_amplitude * np.sqrt(self.laser_mw)
            self._fields = np.append(self.chip.output_fields(), reference) * np.exp(
                -1j * self._oscillator_rad
            )
        return self._fields

    def ground_v(self) -> float:
        """On the chip's side of the ground wire that the heaters share."""
        if self._ground_v is None:
            chip = self.chip
            if chip.description.heaters.drive == "current":
                self._ground_v = chip.spec.ground_ohm * float(chip.drives.sum())
            else:
                # A bridge shares the drives of two heaters and keeps their sum, so it leaves the mean alone.
                self._ground_v = float((chip.drives - chip.heater_drives()).mean())
        return self._ground_v

    def receiver_volts(self, fields: Complexes) -> Complexes:
        """I + iQ for these fields, with the receiver's noise, offsets, imbalance and clipping."""
        detected = self._receiver.detect(fields)
        full_scale = self.chip.spec.receiver_full_scale
        if full_scale is not None:
            detected = np.clip(detected.view(np.float64), -full_scale, full_scale).view(np.complex128)
        return FULL_FIELD_V * detected

    def detect_volts(self, channel: int, field: complex) -> complex:
        """As `receiver_volts`, for one channel."""
        return complex(self.receiver_volts(np.full(channel + 1, field))[channel])

    def output_mw(self) -> Reals:
        """What a detector on each output and on the reference reads; infinite if it is saturated."""
        return self._detect_mw(self._powers_mw()) + self._dark_mw

    def switched_mw(self) -> Reals:
        """The same for the detector behind the switch, and the reference. Each read has its own flicker."""
        powers_mw = self._powers_mw()
        is_lit = 0 <= self._metered_output < len(powers_mw) - 1
        chosen_mw = np.array([powers_mw[self._metered_output] if is_lit else 0.0, powers_mw[-1]])
        return self._detect_mw(chosen_mw) + self._dark_mw[[0, -1]]

    def _powers_mw(self) -> Reals:
        fields = self.fields()
        return np.asarray(np.abs(fields) ** 2 + np.append(self.chip.incoherent_powers(fields[:-1]), 0.0))

    def _detect_mw(self, powers_mw: Reals) -> Reals:
        powers_mw = powers_mw * self._receiver.flicker() ** 2
        full_scale = self.chip.spec.receiver_full_scale
        saturated = powers_mw >= (np.inf if full_scale is None else full_scale**2)
        return np.where(saturated, np.inf, self._receiver.detect_powers(np.where(saturated, 0.0, powers_mw)))

    def diagonal_mw(self) -> Reals:
        return self._detectors.read_powers()

    def _begin_change(self) -> None:
        if not self._changed:
            for listener in self.before_change:
                listener()
        self._changed = True
