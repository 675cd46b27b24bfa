"""JᵀJ of one setting, on average: the covariance of noise that is carried back through the circuit.

See "The cost" in docs/theory.md.
"""

from collections.abc import Callable

import numpy as np

from photonctl.calibration.characterize.linearisation import Linearisation
from photonctl.calibration.model.slopes import Shared
from photonctl.core.arrays import Reals, Singles
from photonctl.core.lanes import LANES

_OVERSAMPLING = 3
"""Samples for each dimension of a dense block. Its eigenvalues are then right within a factor of a few."""
_LEAST_SAMPLES = 600
_PROBED_SETTINGS = 2 * LANES
_PROBES_A_SETTING = 64
_GROWN = 1.7
"""A costly slope is sampled again when its `growth` has risen by this factor."""


class Sensitivity:
    def __init__(self, linear: Linearisation, checkpoint: Callable[[], None]) -> None:
        design = linear.estimate.design
        random = np.random.default_rng(0)
        to_gains = design.gain_map.T.astype(np.float32)
        wanted = max(_OVERSAMPLING * len(design.offset_segments), _LEAST_SAMPLES)
        by_phases = []
        by_gains = []
        angles = np.zeros(len(design.circuit.couplers))
        for _ in range(-(-wanted // linear.settings)):
            checkpoint()
            by_phase, by_gain, by_angle = linear.jacobian.transpose(linear.residual.random_change(random))
            by_phases.append(by_phase[:, : linear.settings])
            by_gains.append(to_gains @ by_gain[:, : linear.settings])
            angles += np.vecdot(by_angle, by_angle)
        samples = np.concatenate(by_phases, axis=1)
        by_phases.clear()
        self.phases = _covariance(samples)
        """[segment, segment]"""
        self.gains = _covariance(np.concatenate(by_gains, axis=1))
        """By the columns of the design's `gain_map`."""
        self.angles: Reals = angles / samples.shape[1]
        """Only the diagonal."""
        self._phase_probes = _by_setting(samples)
        self._gain_probes = by_gain[:, : linear.settings].copy()
        self._kept: dict[str, tuple[float, Singles]] = {}

    def probed(self, name: str, slope: Shared, settings: int) -> Singles:
        """[probe, unknown]: its covariance is JᵀJ of those unknowns, for one setting.

        Some of the noise meets the phases that each unknown gives in a few of the settings.
        """
        if name in self._kept and slope.growth is not None and slope.growth <= _GROWN * self._kept[name][0]:
            return self._kept[name][1]
        sample = slope.sample(np.linspace(0, settings - 1, _PROBED_SETTINGS).round().astype(np.int64))
        probes = self._phase_probes if slope.turns_phases else _by_setting(self._gain_probes)
        seen: Singles = np.concatenate(probes @ np.ascontiguousarray(np.moveaxis(sample, -1, 0)))
        if slope.growth is not None:
            self._kept[name] = slope.growth, seen
        return seen


def _by_setting(samples: Singles) -> Singles:
    """[setting, probe, segment]: each setting meets probes of its own."""
    rows = np.arange(_PROBED_SETTINGS * _PROBES_A_SETTING).reshape(_PROBED_SETTINGS, -1) % samples.shape[1]
    return np.ascontiguousarray(samples.T[rows])


def _covariance(samples: Singles) -> Singles:
    product = samples @ samples.T
    product /= samples.shape[1]
    return product
