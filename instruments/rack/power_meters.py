"""The outputs of a power bench: a detector on each, or one detector behind a switch.

    power = s (reading - dark) / (reference - its dark) / full_power

s is -1 for an inverted photodiode, and without a reference the middle factor is 1.
"""

from collections.abc import Mapping
from typing import Any, cast

import numpy as np

from photonctl.core.arrays import Reals
from photonctl.core.chip.description import Chip
from photonctl.core.clock import Clock
from photonctl.core.errors import InputError, NoLightError
from photonctl.instruments.driver import Driver
from photonctl.instruments.faults import BelowDarkError
from photonctl.instruments.kinds import PortSwitch, PowerMeter
from photonctl.instruments.rack.pins import split_pin
from photonctl.instruments.rack.receiver import InputBank
from photonctl.instruments.rack.spec import PowerWiring

_SURE_SIGMAS = 10
"""Noise, even if it was judged from a few reads, does not reach this far."""
_LEAST_READS_FOR_NOISE = 8
_FAINT = 0.05
"""A part of the brightest reading so far that no drift of a dark level, and no flicker, explains."""
_DARK_DRIFT = 0.2
"""The part of itself by which a dark level may fall."""


class RackPowerMeters:
    """Its channels are the detectors and then the reference, if there is one."""

    def __init__(self, spec: PowerWiring, chip: Chip, drivers: Mapping[str, Driver[Any]]) -> None:
        self._spec = spec
        self._chip = chip
        self._pins = [*spec.pins, *([spec.reference] if spec.reference else [])]
        self._inputs = InputBank(self._pins, drivers, spec.saturation_v)
        in_watts = [isinstance(drivers[split_pin(pin).instrument], PowerMeter) for pin in self._pins]
        self._sign = np.where(in_watts, 1.0, -1.0 if spec.inverted else 1.0)
        self.dark = np.zeros(len(self._pins))
        self.dark_noise = np.zeros(len(self._pins))
        self._brightest = np.zeros(len(self._pins))
        self._knows_noise = False

    def read_powers(self) -> Reals:
        return self._chip.on_every_output(self._read_detectors())

    def measure_dark(self, laser_is_off: bool) -> None:
        """No light may reach the detectors. The reference is lit unless the laser itself is off."""
        readings = np.array([self._inputs.read() for _ in range(self._spec.dark_reads)])
        if not laser_is_off:
            readings[:, len(self._spec.pins) :] = 0.0
        self.dark = readings.mean(axis=0)
        self.dark_noise = readings.std(axis=0)
        self._brightest[:] = 0.0
        self._knows_noise = len(readings) >= _LEAST_READS_FOR_NOISE

    def forget_position(self) -> None:
        """Called when the bench is made safe, after which a person may touch it."""

    def _read_detectors(self) -> Reals:
        light = self._sign * (self._inputs.read() - self.dark)
        self._brightest = np.maximum(self._brightest, light)
        unmistakable = np.maximum(_SURE_SIGMAS * self.dark_noise, _FAINT * self._brightest)
        below_dark = -light > np.maximum(unmistakable, _DARK_DRIFT * np.abs(self.dark))
        if self._knows_noise and below_dark.any():
            raise BelowDarkError(
                f"{self._pins[int(below_dark.argmax())]} reads far less than its dark level. Either light "
                "reached it while that was measured, or power_meters.inverted is wrong"
            )
        if self._spec.reference is not None:
            if light[-1] <= unmistakable[-1]:
                raise NoLightError(
                    f"no light: the power reference {self._spec.reference} reads only {light[-1]:.3g}. "
                    "Check that the laser is on, and the fibre of the reference"
                )
            light = light[:-1] / light[-1]
        return np.asarray(light / self._spec.full_power)


class ScannedPowerMeter(RackPowerMeters):
    """One detector behind a switch."""

    def __init__(
        self, spec: PowerWiring, chip: Chip, drivers: Mapping[str, Driver[Any]], clock: Clock
    ) -> None:
        super().__init__(spec, chip, drivers)
        assert spec.switch is not None
        self._switch = cast(PortSwitch[Any], drivers[spec.switch.instrument])
        listed = zip(chip.listed_outputs(len(spec.switch.positions)), spec.switch.positions, strict=True)
        self._positions = {output: position for output, position in listed if output in chip.seen_outputs}
        self._dark_position = spec.switch.dark_position
        self._clock = clock
        self._position: int | None = None

    def read_power(self, output: int) -> float:
        if not 0 <= output < self._chip.ports:
            raise InputError(f"there is no output {output}: they count from 0 to {self._chip.ports - 1}")
        if output not in self._positions:
            raise InputError(f"output {output} cannot be read: it is not among chip.connected_outputs")
        self._move(self._positions[output])
        return float(self._read_detectors()[0])

    def read_powers(self) -> Reals:
        powers = np.zeros(self._chip.ports)
        for output in self._scan_order():
            powers[output] = self.read_power(output)
        return powers

    def block(self) -> None:
        assert self._dark_position is not None
        self._move(self._dark_position)

    def forget_position(self) -> None:
        self._position = None

    def _scan_order(self) -> list[int]:
        """To and fro, starting where the switch stands, so that N outputs take N - 1 moves."""
        positions = self._positions
        backwards = self._position == max(positions.values())
        order = sorted(positions, key=positions.__getitem__, reverse=backwards)
        return sorted(order, key=lambda output: positions[output] != self._position)

    def _move(self, position: int) -> None:
        if position != self._position:
            # After a move that fails, nobody knows where the switch stands.
            self._position = None
            self._switch.move_to(position)
            self._clock.sleep(self._spec.settle_s)
            self._position = position
