"""An approximate inverse of the normal equations, block by block.

The heats of different heaters are independent, and phases, gains and angles barely mix in a circuit that is
nearly unitary. That leaves a block for the offsets, one for the gains, one for each heater's own unknowns,
and one for those that all heaters share.

See "The cost" in docs/theory.md.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import cho_solve

from photonctl.calibration.characterize.estimate import Unknowns
from photonctl.calibration.characterize.linearisation import Linearisation
from photonctl.core.arrays import Reals, Singles
from photonctl.core.lanes import LANES

_OVERSAMPLING = 3
"""Samples for each dimension of a dense block. Its eigenvalues are then right within a factor of a few."""
_LEAST_SAMPLES = 600
_PROBES_A_SETTING = 64
_MORE_PAIRS = 1.7
"""When the pairs have grown by this factor, what is left to the kernel is worked out again."""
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
    probes: Singles
    """[segment, sample]: some of the noise itself, whose covariance is `phases`."""
    shared: Reals
    """Of the kernel's terms and the common unknowns."""
    pairs: int
    """How many pairs had terms of their own, and so were not the kernel's."""

    @classmethod
    def sample(cls, linear: Linearisation, checkpoint: Callable[[], None]) -> "Sensitivity":
        design = linear.estimate.design
        random = np.random.default_rng(0)
        to_gains = design.gain_map.T.astype(np.float32)
        wanted = max(_OVERSAMPLING * len(design.offset_segments), _LEAST_SAMPLES)
        rounds = -(-wanted // linear.settings)
        by_phases = []
        by_gains = []
        angles = np.zeros(len(design.circuit.couplers))
        for _ in range(rounds):
            checkpoint()
            by_phase, by_gain, by_angle = linear.jacobian.transpose(linear.residual.random_change(random))
            by_phases.append(by_phase[:, : linear.settings])
            by_gains.append(to_gains @ by_gain[:, : linear.settings])
            angles += np.vecdot(by_angle, by_angle)
        samples = np.concatenate(by_phases, axis=1)
        by_phases.clear()
        probes = samples[:, : 2 * LANES * _PROBES_A_SETTING].copy()
        return cls(
            phases=_covariance(samples),
            gains=_covariance(np.concatenate(by_gains, axis=1)),
            angles=angles / samples.shape[1],
            probes=probes,
            shared=_shared_gram(linear, probes),
            pairs=len(linear.estimate.pairs),
        )

    def with_pairs_of(self, linear: Linearisation) -> "Sensitivity":
        pairs = len(linear.estimate.pairs)
        if pairs <= _MORE_PAIRS * self.pairs or not linear.moves_kernel:
            return self
        return replace(self, shared=_shared_gram(linear, self.probes), pairs=pairs)


def _shared_gram(linear: Linearisation, probes: Singles) -> Reals:
    """From the phases that each of those unknowns gives in a few of the settings."""
    estimate = linear.estimate
    design = linear.estimate.design
    sample = np.linspace(0, linear.settings - 1, 2 * LANES).round().astype(np.int64)
    skipped = estimate.pairs.mask | ~estimate.alive
    skipped[design.basis.distances.own] = True
    by_kernel = design.basis.sample_phases(linear.heat[:, sample], skipped | (not linear.moves_kernel))
    phases = np.concatenate([by_kernel, linear.by_common[:, :, sample].swapaxes(0, 1)], axis=1)
    del by_kernel
    # Each setting meets probes of its own.
    groups = np.resize(probes.T, (len(sample), _PROBES_A_SETTING, len(probes)))
    seen = np.concatenate([group @ np.ascontiguousarray(phases[..., k]) for k, group in enumerate(groups)])
    return np.asarray(seen.T.astype(np.float64) @ seen / len(seen), dtype=np.float64)


def _covariance(samples: Singles) -> Singles:
    product = samples @ samples.T
    product /= samples.shape[1]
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
        shared = self._shared_block(sensitivity.shared)
        moving = slice(0 if linear.moves_kernel else len(stiffness.kernel), None)
        self._shared_inverse = np.zeros_like(shared)
        self._shared_inverse[moving, moving] = np.linalg.inv(shared[moving, moving])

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
        own = np.einsum("hpp->hp", self._heater_inverses)
        shared = np.diagonal(self._shared_inverse)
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
        pairs = linear.estimate.pairs
        own_segments = linear.estimate.design.heater_segments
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

    def _shared_block(self, gram: Reals) -> Reals:
        stiffness = self._stiffness
        estimate = self._linear.estimate
        block = self._linear.settings * gram
        block += np.diag(_RIDGE * np.diagonal(block) + np.concatenate([stiffness.kernel, stiffness.common]))
        from_kernel = estimate.pairs.from_kernel
        terms = estimate.design.basis.terms
        block[:terms, :terms] += (from_kernel.T @ from_kernel.multiply(stiffness.pair[:, None])).toarray()
        return block


def _solver(gram: Singles, settings: int, stiffness: Reals) -> Callable[[Reals], Reals]:
    matrix = settings * gram.astype(np.float64)
    matrix[np.diag_indices_from(matrix)] += stiffness + _RIDGE * np.diagonal(matrix).mean()
    # NumPy's lets go of the GIL, and SciPy's does not.
    factor = np.linalg.cholesky(matrix).T, False
    return lambda vector: cho_solve(factor, vector, check_finite=False)
