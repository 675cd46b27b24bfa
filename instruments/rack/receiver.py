"""The IQ receiver and the diagonal detectors, with their dark offsets and imbalance taken out."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import structlog

from photonctl.core.arrays import Complexes, Reals
from photonctl.core.chip.description import Chip
from photonctl.core.clock import Clock
from photonctl.core.errors import NoLightError
from photonctl.instruments.driver import Driver
from photonctl.instruments.faults import OverloadError
from photonctl.instruments.kinds import LockIn, PowerMeter, Voltmeter
from photonctl.instruments.rack.iq_imbalance import fit_imbalance, remove_imbalance
from photonctl.instruments.rack.output_bank import OutputBank
from photonctl.instruments.rack.pins import group_pins
from photonctl.instruments.rack.spec import DiagonalWiring, ReceiverWiring

PHASE_STEPS = 12
"""Reads in one turn of the phase, when imbalance is measured."""
_BRIGHT_ENOUGH = 0.5
_LEAST_SIGNAL_TO_NOISE = 30
_log = structlog.get_logger()


class InputBank:
    """A vector of voltmeter or power-meter channels that may span several instruments."""

    def __init__(
        self, pins: Sequence[str], drivers: Mapping[str, Driver[Any]], saturation_v: float | None
    ) -> None:
        self._size = len(pins)
        self._saturation_v = saturation_v
        self._parts = [(drivers[name], places, channels) for name, places, channels in group_pins(pins)]

    def read(self) -> Reals:
        values = np.empty(self._size)
        for driver, places, channels in self._parts:
            if isinstance(driver, PowerMeter):
                values[places] = driver.read_watts(channels)
                continue
            assert isinstance(driver, Voltmeter)
            values[places] = volts = driver.read_volts(channels)
            if self._saturation_v is not None and np.abs(volts).max() >= self._saturation_v:
                worst = int(np.abs(volts).argmax())
                problem = f"overload: channel {channels[worst]} reads {volts[worst]:.4g} V, past saturation_v"
                raise OverloadError(driver.name, driver.link.command, f"{problem}. Lower the laser's power")
        return values


class RackReceiver:
    """Its channels are the outputs and then the reference, if there is one."""

    def __init__(
        self, spec: ReceiverWiring, chip: Chip, drivers: Mapping[str, Driver[Any]], clock: Clock
    ) -> None:
        channels = [*spec.outputs, *([spec.reference] if spec.reference else [])]
        self._spec = spec
        self._clock = clock
        self._chip = chip
        self.outputs = chip.listed_outputs(len(spec.outputs))
        self.pairs = [place for place, channel in enumerate(channels) if channel.lock_in is None]
        """The channels that are read as I and Q on a voltmeter. Only these have an imbalance to measure."""
        pins = [pin for channel in channels for pin in (channel.i, channel.q) if pin is not None]
        self._volts = InputBank(pins, drivers, spec.saturation_v)
        self._lock_ins: dict[int, LockIn[Any]] = {
            place: driver
            for place, channel in enumerate(channels)
            if isinstance(driver := drivers.get(channel.lock_in or ""), LockIn)
        }
        self.dark_v = np.zeros(len(channels), dtype=np.complex128)
        self.dark_noise_v = np.zeros(len(channels))
        self.gain = np.array([channel.gain_imbalance for channel in channels])
        self.quadrature_rad = np.array([channel.quadrature_error_rad for channel in channels])
        self.balanced = np.zeros(len(channels), dtype=np.bool_)
        """The channels whose imbalance has been measured."""
        self._brightest_reference_v = 0.0

    def read_fields(self) -> Complexes:
        fields = remove_imbalance(self._read_volts() - self.dark_v, self.gain, self.quadrature_rad)
        if self._spec.reference is not None:
            fields, reference = fields[:-1], fields[-1]
            if abs(reference) <= max(10 * self.dark_noise_v[-1], 0.05 * self._brightest_reference_v):
                raise NoLightError(
                    f"no light: the receiver's reference channel reads only {abs(reference):.3g} V. "
                    "Check that the laser is on, and the fibres of the reference and the local oscillator"
                )
            self._brightest_reference_v = max(self._brightest_reference_v, abs(reference))
            fields = fields * (abs(reference) / reference)
        fields = (fields.conj() if self._spec.conjugate else fields) / self._spec.full_field_v
        return self._chip.on_every_output(fields)

    def measure_dark(self, laser_is_off: bool) -> None:
        """No light may reach the chip. The reference is lit unless the laser itself is off."""
        readings = np.array([self._read_volts() for _ in range(self._spec.dark_reads)])
        if not laser_is_off:
            readings[:, len(self.outputs) :] = 0.0
        mean_v = readings.mean(axis=0)
        self.dark_noise_v = readings.std(axis=0) / np.sqrt(2)
        # Offsets that are mostly the noise of these few reads would only add an error to all later ones.
        of_noise = float(readings.var(axis=0).sum()) / max(len(readings) - 1, 1)
        power = float(np.sum(np.abs(mean_v) ** 2))
        self.dark_v = mean_v * (1 - of_noise / power if power > of_noise else 0.0)
        self._brightest_reference_v = 0.0

    def measure_imbalance(
        self, launch: Callable[[Complexes], None], inputs: Sequence[int], oscillator: OutputBank | None
    ) -> None:
        """Turn the oscillator's phase, or else that of a vector source, at these inputs. No heater moves.

        A channel that sees too little light keeps the values that it has.
        """
        ports = list(np.eye(self._chip.ports, dtype=np.complex128)[list(inputs)])
        levels_v = []
        for field in ports:
            launch(field)
            levels_v.append(np.abs(self._read_volts() - self.dark_v))
        level_v = np.array(levels_v)
        best_v = level_v.max(axis=0)
        bright = (level_v >= _BRIGHT_ENOUGH * best_v) & (best_v > _LEAST_SIGNAL_TO_NOISE * self.dark_noise_v)
        due = np.zeros_like(self.balanced)
        # The source's modulators come after the tap for the reference, so they cannot turn it.
        due[[place for place in self.pairs if oscillator is not None or place < len(self.outputs)]] = True
        while (bright & due).any():
            port = int((bright & due).sum(axis=1).argmax())
            readings = self._read_turn(ports[port], launch, oscillator)
            for place in np.flatnonzero(bright[port] & due):
                if (found := fit_imbalance(readings[:, place])) is None:
                    _log.warning("iq_imbalance_not_measured", channel=int(place), why="no ellipse fits")
                else:
                    (self.gain[place], self.quadrature_rad[place]), self.balanced[place] = found, True
            due &= ~bright[port]

    def _read_turn(
        self, field: Complexes, launch: Callable[[Complexes], None], oscillator: OutputBank | None
    ) -> Complexes:
        readings = []
        for half_turns in np.arange(PHASE_STEPS) * 2 / PHASE_STEPS:
            if oscillator is None:
                launch(field * np.exp(1j * np.pi * half_turns))
            else:
                assert self._spec.oscillator_phase is not None
                oscillator.write(self._spec.oscillator_phase.volts(half_turns))
                launch(field)  # which waits for the light to settle
            readings.append(self._read_volts() - self.dark_v)
        if oscillator is not None:
            # Back to its safe state, so that the phase is the same whenever the bench is opened.
            oscillator.write(np.zeros(1))
        return np.array(readings)

    def _read_volts(self) -> Complexes:
        volts = np.empty(len(self.dark_v), dtype=np.complex128)
        volts[self.pairs] = self._volts.read().view(np.complex128)
        if self._lock_ins:
            self._clock.sleep(max(lock_in.settling_s() for lock_in in self._lock_ins.values()))
        for place, lock_in in self._lock_ins.items():
            volts[place] = lock_in.read_iq()
        return volts


class RackDetectors:
    """Powers are in watts or in volts: the methods need only that they are linear."""

    def __init__(self, spec: DiagonalWiring, drivers: Mapping[str, Driver[Any]]) -> None:
        self._inputs = InputBank(spec.pins, drivers, spec.saturation_v)
        self._sign = -1.0 if spec.inverted else 1.0
        self.dark = np.zeros(len(spec.pins))

    def read_powers(self) -> Reals:
        return self._sign * (self._inputs.read() - self.dark)

    def measure_dark(self, reads: int) -> None:
        """The light must be off."""
        self.dark = np.mean([self._inputs.read() for _ in range(reads)], axis=0)
