"""An approximate inverse of the normal equations, block by block.

The heats of different heaters are independent, and phases, gains and angles barely mix in a circuit that is
nearly unitary. That leaves a block for the offsets, one for the gains, one for each heater's own unknowns,
and one for those that all heaters share.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_solve

from photonctl.calibration.characterize.estimate import Unknowns
from photonctl.calibration.characterize.linearisation import Linearisation
from photonctl.core.arrays import Reals, Singles
from photonctl.core.lanes import LANES

_OVERSAMPLING = 3
"""Samples for each dimension of a dense block. Its eigenvalues are then right within a factor of a few."""
_LEAST_SAMPLES = 600
_RIDGE = 1e-5
"""As a part of a block's diagonal: above the rounding of single precision."""


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """JᵀJ of one setting, on average: the covariance of noise that is carried back through the circuit."""

    phases: Singles
    """[segment, segment]"""
    gains: Singles
    angles: Reals
    """Only the diagonal."""

    @classmethod
    def sample(cls, linear: Linearisation, checkpoint: Callable[[], None]) -> "Sensitivity":
        design, random = linear.estimate.design, np.random.default_rng(0)
        to_gains = design.gain_map.T.astype(np.float32)
        wanted = max(_OVERSAMPLING * len(design.offset_segments), _LEAST_SAMPLES)
        rounds = -(-wanted // linear.settings)
        by_phases, by_gains, angles = [], [], np.zeros(len(design.circuit.couplers))
        for _ in range(rounds):
            checkpoint()
            by_phase, by_gain, by_angle = linear.jacobian.transpose(linear.residual.random_change(random))
            by_phases.append(by_phase)
            by_gains.append(to_gains @ by_gain)
            angles += np.vecdot(by_angle, by_angle)
        count = rounds * linear.settings
        return cls(_covariance(by_phases, count), _covariance(by_gains, count), angles / count)


def _covariance(samples: list[Singles], count: int) -> Singles:
    joined = np.concatenate(samples, axis=1)
    samples.clear()
    product = joined @ joined.T
    product /= count
    return product


class Preconditioner:
    def __init__(self, linear: Linearisation, sensitivity: Sensitivity, stiffness: Unknowns) -> None:
        self._linear = linear
        self._gram = sensitivity.phases
        self._stiffness = stiffness
        places = linear.estimate.design.offset_segments
        self._solve_offsets = _solver(self._gram[np.ix_(places, places)], linear.settings, stiffness.offset)
        self._solve_gains = _solver(sensitivity.gains, linear.settings, stiffness.gain)
        self._angle_curvature = linear.settings * sensitivity.angles + stiffness.angle
        self._invert_heater_blocks()
        self._shared_inverse = np.linalg.inv(self._shared_block())

    def __call__(self, vector: Reals) -> Reals:
        parts = self._stiffness.split(vector)
        own = (self._heater_inverses @ self._by_heater(parts)[..., None])[..., 0]
        shared = self._shared_inverse @ np.concatenate([parts.kernel, parts.common])
        return self._from_blocks(
            own,
            shared,
            self._solve_offsets(parts.offset),
            parts.angle / self._angle_curvature,
            self._solve_gains(parts.gain),
        ).joined()

    def fixed(self) -> Unknowns:
        """γ: how far the readings fix each unknown. Offsets, angles and gains count whole."""
        stiffness = self._stiffness
        own, shared = np.einsum("hpp->hp", self._heater_inverses), np.diagonal(self._shared_inverse)
        variance = self._from_blocks(
            own, shared, 0 * stiffness.offset, 0 * stiffness.angle, 0 * stiffness.gain
        )
        return stiffness.split(np.clip(1 - variance.joined() * stiffness.joined(), 0, 1))

    def _by_heater(self, parts: Unknowns, padding: float = 0.0) -> Reals:
        """[heater, its slope, its curvature, and then its pairs]"""
        blocks = np.full(self._heater_inverses.shape[:2], padding)
        blocks[:, 0] = parts.slope
        blocks[:, 1] = parts.curvature
        blocks[self._pair_places] = parts.pair
        return blocks

    def _from_blocks(self, own: Reals, shared: Reals, offset: Reals, angle: Reals, gain: Reals) -> Unknowns:
        kernel, common = np.split(shared, [len(self._stiffness.kernel)])
        return Unknowns(offset, own[:, 0], own[:, 1], own[self._pair_places], kernel, common, angle, gain)

    def _invert_heater_blocks(self) -> None:
        """Two of one heater's unknowns, on segments s and t, have gram[s, t] · Σ (their phases' product)."""
        linear = self._linear
        pairs, own_segments = linear.estimate.pairs, linear.estimate.design.heater_segments
        position = 2 + np.arange(len(pairs)) - np.searchsorted(pairs.heaters, pairs.heaters)
        self._pair_places = (pairs.heaters, position)
        size = int(position.max(initial=1)) + 1
        segments = np.repeat(own_segments[:, None], size, axis=1)
        segments[self._pair_places] = pairs.segments
        real = np.tile(np.arange(size) < 2, (len(segments), 1))
        real[self._pair_places] = True
        features = np.stack([linear.heat, linear.by_curvature], axis=1).astype(np.float64)
        feature = (np.arange(size) == 1).astype(np.int64)
        blocks = (features @ features.swapaxes(1, 2))[:, feature[:, None], feature]
        blocks *= self._gram[segments[:, :, None], segments[:, None, :]] * (
            real[:, :, None] & real[:, None, :]
        )
        self._heater_inverses = blocks
        diagonal = np.einsum("hpp->hp", blocks)
        diagonal += _RIDGE * diagonal + self._by_heater(self._stiffness, padding=1.0)
        self._heater_inverses = np.asarray(np.linalg.inv(blocks), dtype=np.float64)

    def _shared_block(self) -> Reals:
        """From the phases that the kernel, and the common unknowns give in a few of the settings."""
        linear, stiffness = self._linear, self._stiffness
        estimate, design = linear.estimate, linear.estimate.design
        sample = np.linspace(0, linear.settings - 1, 2 * LANES).round().astype(np.int64)
        skipped = estimate.pairs.mask | ~estimate.alive
        skipped[design.basis.distances.own] = True
        phases = np.concatenate(
            [
                design.basis.sample_phases(linear.heat[:, sample], skipped),
                linear.by_common[:, :, sample].swapaxes(0, 1),
            ],
            axis=1,
        )
        weighed = (self._gram @ phases.reshape(len(phases), -1)).reshape(phases.shape)
        block = np.tensordot(phases, weighed, axes=([0, 2], [0, 2])).astype(np.float64)
        block = (block + block.T) * (linear.settings / len(sample) / 2)
        block += np.diag(_RIDGE * np.diagonal(block) + np.concatenate([stiffness.kernel, stiffness.common]))
        from_kernel = estimate.pairs.from_kernel
        terms = design.basis.terms
        block[:terms, :terms] += (from_kernel.T @ from_kernel.multiply(stiffness.pair[:, None])).toarray()
        return block


def _solver(gram: Singles, settings: int, stiffness: Reals) -> Callable[[Reals], Reals]:
    matrix = settings * gram.astype(np.float64)
    matrix[np.diag_indices_from(matrix)] += stiffness + _RIDGE * np.diagonal(matrix).mean()
    # NumPy's lets go of the GIL, and SciPy's does not.
    factor = np.linalg.cholesky(matrix).T, False
    return lambda vector: cho_solve(factor, vector, check_finite=False)
