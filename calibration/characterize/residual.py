"""What the readings hold that the model does not, and how much each part of that counts.

Of each read, the part *along* the model's own field u is a gain (the laser flickers) and, with fields, a
phase (fibres and oscillators drift). The rest lies *across* u. The phase that all reads of a setting share is
left out. The gain and the rest of the phase count by the variance across over their own, so what a bench does
not hold steady is left out by itself. `readouts.py` has what differs between fields and powers.

If some outputs are not read, a read's total is no measure of the laser, and its gain lies across too.

See "The cost" in docs/theory.md.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from photonctl.calibration.characterize.jacobian import from_lanes, in_lanes
from photonctl.calibration.characterize.survey import Survey
from photonctl.core.arrays import Complexes, Flags, Readouts, Reals, Singles
from photonctl.core.compiled import compiled
from photonctl.core.lanes import conj, everywhere, imag, load, real, store, times_i

TINY = 1e-300
_LEAST_WEIGHT = 1e-6
"""In products with the Jacobian, where anything less would be lost in the rounding of single precision."""
_FIRST_SOFTENING = 0.1
"""As a part of the mean power, until the noise has been learnt."""


@dataclass(frozen=True, eq=False)
class Weights:
    used: Flags
    """[setting, read]"""
    gain: float = 0.1
    read_phase: float = 0.1
    softening: float = 0.0
    relative_noise: float = 0.0
    """Of powers: the variance of an amplitude is in proportion to 1 + this × its power."""

    @classmethod
    def initial(cls, survey: Survey) -> "Weights":
        return cls(survey.taken, softening=_FIRST_SOFTENING * float(survey.powers[survey.taken].mean()))


class Residual(ABC):
    """A readout compares values of its own, whose change is `_coefficient` times that of the fields."""

    numbers_an_output: ClassVar[int]
    across: Readouts
    """[setting, read, output]"""
    gain: Reals
    read_phase: Reals
    norm: Reals
    """[setting, read], all three."""
    _direction: Readouts
    _coefficient: Readouts

    def __init__(self, survey: Survey, fields: Complexes, weights: Weights) -> None:
        """`fields` are the model's, indexed as the survey's values."""
        self.survey = survey
        self.fields = fields * survey.seen if survey.unread else fields
        self.weights = replace(weights, gain=1.0) if survey.unread else weights
        self._split()
        if survey.unread:
            self.across = self.across + self.gain[..., None] * self._direction
            self.gain = np.zeros_like(self.gain)

    @abstractmethod
    def _split(self) -> None:
        """Into the parts across and along."""

    @abstractmethod
    def squared_miss(self, with_read_phases: bool) -> float:
        """The square of the model's error in the fields, over their size, and with the noise of the reads."""

    @abstractmethod
    def learnt_weights(self) -> Weights: ...

    @property
    @abstractmethod
    def light(self) -> Readouts:
        """The model's fields as the receiver would give them."""

    @property
    @abstractmethod
    def reading_weights(self) -> Reals:
        """[setting, read, output]: about what the squared change of one reading adds to the cost."""

    @property
    @abstractmethod
    def _per_reading(self) -> Readouts:
        """The change of the model's field that does the same as a change of its `light`."""

    @abstractmethod
    def _compared(self, change: Singles) -> Singles:
        """In place, from a change of the fields to one of the compared values."""

    @cached_property
    def cost(self) -> float:
        weights = self.weights
        along = weights.gain * squares(self.gain) + weights.read_phase * squares(self.read_phase)
        return squares(self.across) + along

    @property
    def freedoms(self) -> int:
        """How many real numbers lie across."""
        return int(self.weights.used.sum()) * self.freedoms_a_read

    @property
    def freedoms_a_read(self) -> int:
        outputs = int(self.survey.seen.sum())
        return (outputs - 1) * self.numbers_an_output + bool(self.survey.unread)

    @cached_property
    def variance(self) -> float:
        """Of one real number across."""
        return squares(self.across) / self.freedoms

    @property
    def _model_power(self) -> float:
        return squares(self.fields * self.weights.used[..., None])

    def _weight(self, part: Reals, count: int) -> float:
        return min(self.variance * count / (squares(part) + TINY), 1.0)

    def _with_gain_learnt(self) -> Weights:
        return replace(self.weights, gain=self._weight(self.gain, int(self.weights.used.sum())))

    def weighed(self) -> Singles:
        """The residual, as a change of the outputs whose transposed product is the downhill direction."""
        weights = self.weights
        # The phase that the reads of a setting share must not count as their own.
        shared = np.vecdot(self.norm, self.read_phase) / (np.vecdot(self.norm, self.norm) + TINY)
        read_phase = self.read_phase - shared[:, None] * self.norm
        along = weights.gain * self.gain + 1j * weights.read_phase * read_phase
        return in_lanes(self._coefficient.conj() * (self.across + along[..., None] * self._direction))

    def weigh(self, change: Singles) -> Singles:
        """The weight matrix of the cost, applied in place to a change of the outputs."""
        return self._to_fields(self._compared(change), exponent=1.0)

    def random_change(self, random: np.random.Generator) -> Singles:
        """Noise whose covariance is that weight matrix."""
        noise = random.standard_normal(self._in_lanes[0].shape, dtype=np.float32)
        noise[..., self.numbers_an_output :, :] = 0
        return self._to_fields(noise, exponent=0.5)

    def readings_to_outputs(self, change: Readouts) -> Singles:
        """A change of the readings [setting, read, output], as one of the outputs in lanes."""
        return in_lanes(self._per_reading * change)

    def outputs_to_readings(self, change: Singles) -> Readouts:
        """The adjoint of `readings_to_outputs`."""
        pulled = self._per_reading.conj() * from_lanes(change, len(self.fields))
        return np.asarray(pulled if self.numbers_an_output == 2 else pulled.real)

    @cached_property
    def _in_lanes(self) -> tuple[Singles, Singles, Singles]:
        share = self.norm / (np.linalg.norm(self.norm, axis=1, keepdims=True) + TINY)
        return in_lanes(self._coefficient), in_lanes(self._direction), in_lanes(share)

    def _to_fields(self, values: Singles, exponent: float) -> Singles:
        weights = self.weights
        kept = np.maximum([weights.gain, weights.read_phase, 0.0], _LEAST_WEIGHT) ** exponent
        kept = kept.astype(np.float32)
        _shrink_along(values, *self._in_lanes, kept)
        return values


def squares(values: Readouts) -> float:
    return float(np.vdot(values, values).real)


@compiled
def _shrink_along(
    values: Singles, coefficient: Singles, direction: Singles, share: Singles, kept: Singles
) -> None:
    """Keep only a part of each read's gain and phase, and of its setting's; multiply by conj(coefficient)."""
    groups, reads, outputs = values.shape[:3]
    along = np.empty(share.shape[1:], dtype=np.float32)
    for group in range(groups):
        setting_phase = everywhere(0.0)
        for read in range(reads):
            total = everywhere(0.0)
            for w in range(outputs):
                total += conj(load(direction, (group, read, w))) * load(values, (group, read, w))
            store(along, (read,), total)
            setting_phase += load(share, (group, read)) * imag(total)
        for read in range(reads):
            total = load(along, (read,))
            common = (kept[1] - kept[2]) * load(share, (group, read)) * setting_phase
            removed = (1 - kept[0]) * real(total) + times_i((1 - kept[1]) * imag(total) + common)
            for w in range(outputs):
                place = (group, read, w)
                left = load(values, place) - removed * load(direction, place)
                store(values, place, conj(load(coefficient, place)) * left)
