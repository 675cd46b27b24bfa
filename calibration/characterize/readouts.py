"""The two kinds of readout: fields from an IQ receiver, and powers from meters.

See "The cost" in docs/theory.md.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from photonctl.calibration.characterize.residual import TINY, Residual, Weights, squares
from photonctl.calibration.characterize.survey import Survey
from photonctl.core.arrays import Complexes, Readouts, Reals, Singles
from photonctl.core.compiled import compiled
from photonctl.core.lanes import load, real, store

_LEAST_SOFTENING = 0.002
"""As a part of the mean power. The square root is too steep at zero for noise and for Gauss-Newton."""
_MOST_NOISE_RATIO = 30.0
"""Of the variance at the mean power to that in the dark. Beyond it the model's own errors rule the dark
reads."""
_LEAST_POWER = 0.01
"""Of the softening. It keeps the root real for a reading far below zero."""
_DARK_NOISES = 3
"""The softening covers this many times the rms of the readings below zero."""
_LIT = 2
"""Times the softening. Weaker readings are left out of the estimate of the noise."""
_DIM_PART = 0.7
"""Of the lit readings. The rest are the bright ones."""
_FAINT = 1e-9
"""A field that stands in for none at all, through which a detector's slope can still pass."""


def residual_of(survey: Survey, fields: Complexes, weights: Weights) -> Residual:
    return (FieldResidual if survey.has_fields else PowerResidual)(survey, fields, weights)


class FieldResidual(Residual):
    numbers_an_output = 2

    def _split(self) -> None:
        used = self.weights.used
        measured = self.survey.values * used[..., None]
        self.norm = np.linalg.norm(self.fields, axis=-1) * used
        self._direction = self.fields * (used / (self.norm + TINY))[..., None]
        self._coefficient = 1.0 * (used[..., None] & self.survey.seen)
        overlap = np.vecdot(self._direction, measured)
        self.read_rad: Reals = np.angle(overlap)
        """How far each read is turned from the model's."""
        self.setting_rad: Reals = np.angle((self.norm * overlap).sum(axis=1))
        turned = measured * np.exp(-1j * self.read_rad)[..., None]
        self.across = turned - np.abs(overlap)[..., None] * self._direction
        self.gain = np.abs(overlap) - self.norm
        self.read_phase = self.norm * np.angle(overlap * np.exp(-1j * self.setting_rad)[:, None])

    @property
    def read_phase_rms_rad(self) -> float:
        """How far the reads of one setting are turned from each other. With one read a setting, NaN."""
        reads = self.weights.used.sum(axis=1)
        spare = float(np.maximum(reads - 1, 0).sum() / reads.sum())
        return float(np.sqrt(squares(self.read_phase) / squares(self.norm) / spare)) if spare else np.nan

    @property
    def phase_excess(self) -> float:
        """What is missed in the phases over what is missed in the amplitudes. By chance, about 1."""
        turned = self.across * np.exp(-1j * np.angle(self.fields))
        return squares(turned.imag) / (squares(turned.real) + TINY)

    @property
    def phase_memory(self) -> float:
        """The correlation of the outputs' missed phases from setting to setting. Drift makes it near 1."""
        missed = (self.across * self.fields.conj()).imag.sum(axis=1)
        return float(np.vdot(missed[1:], missed[:-1]) / (squares(missed) + TINY))

    def squared_miss(self, with_read_phases: bool) -> float:
        return (squares(self.across) + with_read_phases * squares(self.read_phase)) / self._model_power

    def learnt_weights(self) -> Weights:
        used = self.weights.used
        spare = int(used.sum() - used.any(axis=1).sum())
        read_phase = self._weight(self.read_phase, spare) if spare > 0 else 1.0
        return replace(self._with_gain_learnt(), read_phase=read_phase)

    @property
    def light(self) -> Complexes:
        return np.asarray(self.fields * self._per_reading.conj())

    @property
    def reading_weights(self) -> Reals:
        return self._coefficient

    @cached_property
    def _per_reading(self) -> Readouts:
        return np.asarray(np.exp(-1j * self.read_rad)[..., None], dtype=np.complex64)

    def _compared(self, change: Singles) -> Singles:
        return change


class PowerResidual(Residual):
    """Powers are compared as amplitudes, √(P + softening)."""

    numbers_an_output = 1

    def _split(self) -> None:
        weights = self.weights
        self._power = np.abs(self.fields) ** 2
        self._modelled = modelled = np.sqrt(self._power + weights.softening)
        measured = np.sqrt(
            np.maximum(self.survey.values + weights.softening, _LEAST_POWER * weights.softening)
        )
        counted = weights.used[..., None] & self.survey.seen
        self._scale = counted / np.sqrt(1 + weights.relative_noise * measured**2)
        self._lit_fields = np.where(self._power > _FAINT**2, self.fields, _FAINT)
        self._coefficient = self._scale * self._lit_fields.conj() / modelled
        brighter = self._scale * self._power / modelled
        self.norm = np.linalg.norm(brighter, axis=-1)
        self._direction = brighter / (self.norm + TINY)[..., None]
        missed = self._scale * (measured - modelled)
        self.gain = np.vecdot(self._direction, missed)
        self.across = missed - self.gain[..., None] * self._direction
        self.read_phase = np.zeros_like(self.gain)

    def squared_miss(self, with_read_phases: bool) -> float:
        # Amplitudes show one of the two directions in which a field can be wrong.
        return 2 * squares(self.across / (self._scale + TINY)) / self._model_power

    def learnt_weights(self) -> Weights:
        weights = self._with_gain_learnt()
        powers = self.survey.values[weights.used][:, self.survey.seen]
        below_zero = float(np.sqrt(squares(powers[powers < 0]) / max(int(np.sum(powers < 0)), 1)))
        softening = max(_LEAST_SOFTENING * float(powers.mean()) + _DARK_NOISES * below_zero, self.variance)
        # A line through the variance of the dimmer and of the brighter outputs, of those that have light.
        missed = (self.across / (self._scale + TINY))[weights.used][:, self.survey.seen]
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
        least_variance = rise * float(powers.mean()) / _MOST_NOISE_RATIO + TINY
        relative_noise = rise / float(np.maximum(dim_variance - rise * dim_power, least_variance))
        return replace(weights, softening=softening, relative_noise=relative_noise)

    @property
    def light(self) -> Reals:
        return self._power

    @property
    def reading_weights(self) -> Reals:
        return np.asarray((self._scale / (2 * self._modelled)) ** 2)

    @cached_property
    def _per_reading(self) -> Readouts:
        """δP = 2 Re(conj(u) δu)"""
        return np.asarray(0.5 / self._lit_fields.conj(), dtype=np.complex64)

    def _compared(self, change: Singles) -> Singles:
        _take_amplitudes(change, self._in_lanes[0])
        return change


@compiled
def _take_amplitudes(change: Singles, coefficient: Singles) -> None:
    """δA = Re(coefficient · δu)"""
    for place in np.ndindex(change.shape[:3]):
        store(change, place, real(load(coefficient, place) * load(change, place)))
