"""A lab's own bench, written from the documented contract alone. It imports nothing from photonctl.

`ForeignBench` and `ForeignPowerBench` have the seven members of the contract and no others. What a test may
know beyond them, such as the true matrix and every drive that was sent, is on the `ForeignChip` behind them.
"""

import math

import numpy as np


class _BenchWithoutReceiver:
    def __init__(self, chip, vector_source):
        self.vector_source = vector_source
        self._chip = chip
        self._field = np.zeros(chip.ports, dtype=complex)
        self._switch_phases = np.ones(chip.ports)

    def set_drives(self, values):
        values = np.array(values, dtype=float)
        self._chip.sent.append(values)
        assert values.shape == self._chip.drives.shape
        self._chip.drive(values)

    def set_input(self, field):
        chip = self._chip
        field = np.array(field, dtype=complex)
        assert field.shape == self._field.shape
        assert np.linalg.norm(field) <= 1 + 1e-9
        assert self.vector_source or np.count_nonzero(field) <= 1
        if (span_rad := chip.physics.switch_phase_rad) and not np.array_equal(field, self._field):
            self._switch_phases = np.exp(1j * span_rad * chip.optional_random.uniform(-0.5, 0.5, chip.ports))
        self._field = field

    def set_drop_ports(self, dropped):
        assert self._chip.mesh == "clements-diagonal" or not any(dropped)
        assert len(dropped) == self._chip.ports
        self._chip.dropped = np.array(dropped, dtype=bool)

    def read_diagonal(self):
        chip = self._chip
        assert chip.mesh == "clements-diagonal"
        left, _ = chip.halves_at_next_read()
        _, caught = chip.switches()
        power = self._compressed(chip.detector_gains * caught * abs(left @ self._launched()) ** 2)
        power += chip.random.normal(0, chip.physics.detector_noise, chip.ports)
        return np.minimum(power, chip.detector_full_scale)

    def make_safe(self):
        self._chip.times_made_safe += 1
        self._chip.drive(np.zeros_like(self._chip.drives))

    def _launched(self):
        chip = self._chip
        power = chip.optional_random.lognormal(0, chip.physics.flicker)
        return math.sqrt(power) * self._switch_phases * self._field * (chip.reads <= chip.dark_after_reads)

    def _field_at_outputs(self):
        """Counts as a read."""
        chip = self._chip
        left, right = chip.halves_at_next_read()
        through, _ = chip.switches()
        launched = self._launched()
        return right @ (np.sqrt(through) * (left @ launched)) + chip.stray @ launched

    def _compressed(self, signal):
        level = self._chip.physics.soft_saturation
        return signal if math.isinf(level) else level * np.tanh(signal / level)


class ForeignBench(_BenchWithoutReceiver):
    def read_outputs(self):
        chip = self._chip
        field = self._field_at_outputs()
        channels = self._compressed(np.array([field.real, field.imag]))
        channels += chip.random.normal(0, chip.physics.iq_noise, channels.shape)
        i, q = chip.physics.receiver_gain * np.clip(channels, -chip.full_scale, chip.full_scale)
        return q + 1j * i if chip.physics.iq_exchanged else i + 1j * q


class ForeignPowerBench(_BenchWithoutReceiver):
    def read_powers(self):
        chip = self._chip
        power = self._compressed(abs(self._field_at_outputs()) ** 2)
        power *= chip.random.normal(1, chip.physics.power_noise_relative, chip.ports)
        power += chip.random.normal(0, chip.physics.power_noise_floor, chip.ports)
        return chip.physics.receiver_gain * np.minimum(power, chip.full_scale)
