"""What the readings hold that the model does not, and how much each part of that counts.

Of each read, the part *along* the model's own field u is a gain (the laser flickers) and, with fields, a
phase (fibres and oscillators drift). The rest lies *across* u. The phase that all reads of a setting share is
left out. The gain and the rest of the phase count by the variance across over their own, so what a bench does
not hold steady is left out by itself. Powers are compared as amplitudes, √(P + softening).

See "The cost" in docs/theory.md.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from photonctl.calibration.characterize.jacobian import in_lanes
from photonctl.calibration.characterize.survey import Survey
from photonctl.core.arrays import Complexes, Flags, Readouts, Reals, Singles
from photonctl.core.compiled import compiled
from photonctl.core.lanes import conj, everywhere, imag, load, real, store, times_i

_TINY = 1e-300
_LEAST_WEIGHT = 1e-6
"""In products with the Jacobian, where anything less would be lost in the rounding of single precision."""
_LEAST_SOFTENING = 0.002
"""As a part of the mean power. The square root is too steep at zero for noise and for Gauss-Newton."""
_MOST_NOISE_RATIO = 30.0
"""Of the variance at the mean power to that in the dark. Beyond it the model's own errors rule the dark
reads."""
_FIRST_SOFTENING = 0.1
"""As a part of the mean power, until the noise has been learnt."""
_LEAST_POWER = 0.01
"""Of the softening. It keeps the root real for a reading far below zero."""
_DARK_NOISES = 3
"""The softening covers this many times the rms of the readings below zero."""
_LIT = 2
"""Times the softening. Weaker readings are left out of the estimate of the noise."""
_DIM_PART = 0.7
"""Of the lit readings. The rest are the bright ones."""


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


class Residual:
    def __init__(self, survey: Survey, fields: Complexes, weights: Weights) -> None:
        """`fields` are the model's, indexed as the survey's values."""
        self.survey = survey
        self.fields = fields
        self.weights = weights
        if survey.has_fields:
            self._split_fields()
        else:
            self._split_powers()

    def _split_fields(self) -> None:
        used = self.weights.used
        measured = self.survey.values * used[..., None]
        self.norm: Reals = np.linalg.norm(self.fields, axis=-1) * used
        self._direction: Readouts = self.fields * (used / (self.norm + _TINY))[..., None]
        self._coefficient: Readouts = np.broadcast_to(1.0 * used[..., None], measured.shape)
        overlap = np.vecdot(self._direction, measured)
        self.read_rad: Reals = np.angle(overlap)
        """How far each read is turned from the model's."""
        self.setting_rad: Reals = np.angle((self.norm * overlap).sum(axis=1))
        turned = measured * np.exp(-1j * self.read_rad)[..., None]
        self.across: Readouts = turned - np.abs(overlap)[..., None] * self._direction
        self.gain: Reals = np.abs(overlap) - self.norm
        self.read_phase: Reals = self.norm * np.angle(overlap * np.exp(-1j * self.setting_rad)[:, None])

    def _split_powers(self) -> None:
        weights = self.weights
        power = np.abs(self.fields) ** 2
        modelled = np.sqrt(power + weights.softening)
        self._measured = np.sqrt(
            np.maximum(self.survey.values + weights.softening, _LEAST_POWER * weights.softening)
        )
        self._scale = weights.used[..., None] / np.sqrt(1 + weights.relative_noise * self._measured**2)
        self._coefficient = self._scale * self.fields.conj() / modelled
        brighter = self._scale * power / modelled
        self.norm = np.linalg.norm(brighter, axis=-1)
        self._direction = brighter / (self.norm + _TINY)[..., None]
        missed = self._scale * (self._measured - modelled)
        self.gain = np.vecdot(self._direction, missed)
        self.across = missed - self.gain[..., None] * self._direction
        self.read_phase = np.zeros_like(self.gain)

    @cached_property
    def cost(self) -> float:
        weights = self.weights
        along = weights.gain * _squares(self.gain) + weights.read_phase * _squares(self.read_phase)
        return _squares(self.across) + along

    @property
    def freedoms(self) -> int:
        """How many real numbers lie across."""
        outputs: int = self.fields.shape[-1]
        return int(self.weights.used.sum()) * (outputs - 1) * (2 if self.survey.has_fields else 1)

    @cached_property
    def variance(self) -> float:
        """Of one real number across."""
        return _squares(self.across) / self.freedoms

    @property
    def read_phase_rms_rad(self) -> float:
        """How far the reads of one setting are turned from each other. With one read a setting, NaN."""
        reads = self.weights.used.sum(axis=1)
        spare = float(np.maximum(reads - 1, 0).sum() / reads.sum())
        return float(np.sqrt(_squares(self.read_phase) / _squares(self.norm) / spare)) if spare else np.nan

    @property
    def phase_excess(self) -> float:
        """What the fields miss in their phases over what they miss in their amplitudes. By chance, about
        1."""
        turned = self.across * np.exp(-1j * np.angle(self.fields))
        return _squares(turned.imag) / (_squares(turned.real) + _TINY)

    @property
    def phase_memory(self) -> float:
        """The correlation of the outputs' missed phases from one setting to the next. Drift makes it near
        1."""
        missed = (self.across * self.fields.conj()).imag.sum(axis=1)
        return float(np.vdot(missed[1:], missed[:-1]) / (_squares(missed) + _TINY))

    def squared_miss(self, with_read_phases: bool) -> float:
        """The square of the model's error in the fields, over their size, and with the noise of the reads."""
        light = _squares(self.fields * self.weights.used[..., None])
        if self.survey.has_fields:
            return (_squares(self.across) + with_read_phases * _squares(self.read_phase)) / light
        # Amplitudes show one of the two directions in which a field can be wrong.
        return 2 * _squares(self.across / (self._scale + _TINY)) / light

    def learnt_weights(self) -> Weights:
        used = self.weights.used
        reads = int(used.sum())
        settings = int(used.any(axis=1).sum())

        def weight(part: Reals, count: int) -> float:
            return min(self.variance * count / (_squares(part) + _TINY), 1.0)

        weights = replace(self.weights, gain=weight(self.gain, reads))
        if not self.survey.has_fields:
            return self._with_power_noise(weights)
        read_phase = weight(self.read_phase, reads - settings) if reads > settings else 1.0
        return replace(weights, read_phase=read_phase)

    def _with_power_noise(self, weights: Weights) -> Weights:
        powers = self.survey.values[weights.used]
        below_zero = float(np.sqrt(_squares(powers[powers < 0]) / max(int(np.sum(powers < 0)), 1)))
        softening = max(_LEAST_SOFTENING * float(powers.mean()) + _DARK_NOISES * below_zero, self.variance)
        # A line through the variance of the dimmer and of the brighter outputs, of those that have light.
        missed = (self.across / (self._scale + _TINY))[weights.used]
        lit = powers > _LIT * softening
        bright = powers > np.quantile(powers[lit], _DIM_PART) if lit.any() else lit
        if not (bright.any() and (lit & ~bright).any()):
            return replace(weights, softening=softening)
        dim = lit & ~bright
        dim_power = float(powers[dim].mean())
        dim_variance = float(np.mean(missed[dim] ** 2))
        bright_power = float(powers[bright].mean())
        bright_variance = float(np.mean(missed[bright] ** 2))
        rise = (max(bright_variance, dim_variance) - dim_variance) / (bright_power - dim_power)
        least_variance = rise * float(powers.mean()) / _MOST_NOISE_RATIO + _TINY
        relative_noise = rise / float(np.maximum(dim_variance - rise * dim_power, least_variance))
        return replace(weights, softening=softening, relative_noise=relative_noise)

    def weighed(self) -> Singles:
        """The residual, as a change of the outputs whose transposed product is the downhill direction."""
        weights = self.weights
        # The phase that the reads of a setting share must not count as their own.
        shared = np.vecdot(self.norm, self.read_phase) / (np.vecdot(self.norm, self.norm) + _TINY)
        read_phase = self.read_phase - shared[:, None] * self.norm
        along = weights.gain * self.gain + 1j * weights.read_phase * read_phase
        return in_lanes(self._coefficient.conj() * (self.across + along[..., None] * self._direction))

    def weigh(self, change: Singles) -> Singles:
        """The weight matrix of the cost, applied in place to a change of the outputs."""
        if not self.survey.has_fields:
            _take_amplitudes(change, self._in_lanes[0])
        return self._to_fields(change, exponent=1.0)

    def random_change(self, random: np.random.Generator) -> Singles:
        """Noise whose covariance is that weight matrix."""
        noise = random.standard_normal(self._in_lanes[0].shape, dtype=np.float32)
        if not self.survey.has_fields:
            noise[..., 1, :] = 0
        return self._to_fields(noise, exponent=0.5)

    @cached_property
    def _in_lanes(self) -> tuple[Singles, Singles, Singles]:
        share = self.norm / (np.linalg.norm(self.norm, axis=1, keepdims=True) + _TINY)
        return in_lanes(self._coefficient), in_lanes(self._direction), in_lanes(share)

    def _to_fields(self, values: Singles, exponent: float) -> Singles:
        weights = self.weights
        kept = np.maximum([weights.gain, weights.read_phase, 0.0], _LEAST_WEIGHT) ** exponent
        kept = kept.astype(np.float32)
        _shrink_along(values, *self._in_lanes, kept)
        return values


def _squares(values: Readouts) -> float:
    return float(np.vdot(values, values).real)


@compiled
def _take_amplitudes(change: Singles, coefficient: Singles) -> None:
    """δA = Re(coefficient · δu)"""
    for place in np.ndindex(change.shape[:3]):
        store(change, place, real(load(coefficient, place) * load(change, place)))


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
