"""An approximate inverse of the normal equations, with a block for each shape of slope.

The heats of different heaters are independent, and phases, gains and angles barely mix in a circuit that is
nearly unitary. That leaves a block for the offsets, one for the gains, one for each heater's own unknowns,
one for each output's, and one for those that all share.

See "The cost" in docs/theory.md.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import cho_solve

from photonctl.calibration.characterize.linearisation import Linearisation
from photonctl.calibration.characterize.priors import Prior
from photonctl.calibration.characterize.sensitivity import Sensitivity
from photonctl.calibration.model.slopes import (
    EachCoupler,
    EachHeater,
    EachOutput,
    EachSegment,
    FixedGains,
    Shared,
    Slope,
)
from photonctl.calibration.model.term import Values
from photonctl.core.arrays import Indices, Reals, Singles

_RIDGE = 1e-5
"""As a part of a block's diagonal: above the rounding of single precision."""
_TRACE_PROBES = 8
"""Random vectors, which give the mean of a large inverse's diagonal to a few per cent."""


class _Block(NamedTuple):
    solve: Callable[[Values], Values]
    variance: Values
    """The diagonal of the inverse. An unknown that is left out counts as wholly fixed by the readings."""


class _Parts(NamedTuple):
    linear: Linearisation
    sensitivity: Sensitivity
    prior: Prior


class Preconditioner:
    def __init__(
        self,
        linear: Linearisation,
        sensitivity: Sensitivity,
        prior: Prior,
        slopes: Mapping[str, Slope] | None = None,
    ) -> None:
        """For these `slopes` alone, if they are given."""
        self._estimate = linear.estimate
        self._stiffness = {name: prior.stiffness[name] for name in prior.beliefs}
        parts = _Parts(linear, sensitivity, prior)
        self._blocks = []
        for shape, block_of in _BLOCKS.items():
            alike = {name: one for name, one in (slopes or linear.slopes).items() if isinstance(one, shape)}
            if alike:
                self._blocks += block_of(alike, parts)

    def __call__(self, vector: Reals) -> Reals:
        parts = self._estimate.split(vector)
        return self._estimate.joined(
            {k: one for block in self._blocks for k, one in block.solve(parts).items()}
        )

    def fixed(self) -> Values:
        """γ: how far the readings fix each unknown."""
        variance = {name: one for block in self._blocks for name, one in block.variance.items()}
        return {
            name: np.clip(1 - variance.get(name, 0.0) * stiffness, 0, 1)
            for name, stiffness in self._stiffness.items()
        }


def _segment_blocks(slopes: dict[str, EachSegment], parts: _Parts) -> list[_Block]:
    def block(name: str, slope: EachSegment) -> _Block:
        gram = parts.sensitivity.phases[np.ix_(slope.segments, slope.segments)]
        return _dense_block(name, gram, float(slope.feature @ slope.feature), parts.prior)

    return [block(name, slope) for name, slope in slopes.items()]


def _gain_blocks(slopes: dict[str, FixedGains], parts: _Parts) -> list[_Block]:
    return [
        _dense_block(name, parts.sensitivity.gains, parts.linear.settings, parts.prior) for name in slopes
    ]


def _dense_block(name: str, gram: Singles, weight: float, prior: Prior) -> _Block:
    matrix = weight * gram.astype(np.float64)
    matrix[np.diag_indices_from(matrix)] += prior.stiffness[name] + _RIDGE * np.diagonal(matrix).mean()
    # NumPy's lets go of the GIL, and SciPy's does not.
    factor = np.linalg.cholesky(matrix).T, False
    variance = {}
    if prior.beliefs[name].learnt is not False:
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (len(matrix), _TRACE_PROBES))
        mean = np.mean(signs * cho_solve(factor, signs, check_finite=False))
        variance[name] = np.full(len(matrix), mean)
    return _Block(lambda right: {name: cho_solve(factor, right[name], check_finite=False)}, variance)


def _coupler_blocks(slopes: dict[str, EachCoupler], parts: _Parts) -> list[_Block]:
    seen = parts.linear.settings * parts.sensitivity.angles
    stiffness = parts.prior.stiffness
    return [_Block(lambda right: {name: right[name] / (seen + stiffness[name]) for name in slopes}, {})]


def _heater_blocks(slopes: dict[str, EachHeater], parts: _Parts) -> list[_Block]:
    """Two of one heater's unknowns, on segments s and t, have gram[s, t] · Σ (their features' product)."""
    heaters = parts.linear.estimate.design.heaters
    places = {}
    size = 0
    for name, slope in slopes.items():
        position = np.arange(len(slope.heaters)) - np.searchsorted(slope.heaters, slope.heaters)
        places[name] = (slope.heaters, size + position)
        size += int(position.max(initial=-1)) + 1
    segments = np.zeros((heaters, size), dtype=np.int64)
    real = np.zeros((heaters, size), dtype=np.bool_)
    feature = np.zeros(size, dtype=np.int64)
    for number, (name, slope) in enumerate(slopes.items()):
        segments[places[name]] = slope.segments
        real[places[name]] = True
        feature[places[name][1]] = number
    features = np.stack([slope.feature for slope in slopes.values()], axis=1).astype(np.float64)
    blocks = (features @ features.swapaxes(1, 2))[:, feature[:, None], feature]
    gram = parts.sensitivity.phases[segments[:, :, None], segments[:, None, :]]
    blocks *= gram * (real[:, :, None] & real[:, None, :])
    return [_small_blocks(blocks, places, parts.prior)]


def _output_blocks(slopes: dict[str, EachOutput], parts: _Parts) -> list[_Block]:
    weights = parts.linear.residual.reading_weights
    outputs = weights.shape[-1]
    places = {}
    size = 0
    for name, slope in slopes.items():
        kind, owner = np.divmod(np.arange(len(slope.readings) * outputs), outputs)
        places[name] = (owner, size + kind)
        size += len(slope.readings)
    blocks = np.empty((outputs, size, size))
    for output in range(outputs):
        own = [slope.readings[..., min(output, slope.readings.shape[-1] - 1)] for slope in slopes.values()]
        features = (np.concatenate(own) * np.sqrt(weights[..., output])).reshape(size, -1)
        blocks[output] = (features @ features.conj().T).real
    return [_small_blocks(blocks, places, parts.prior)]


def _small_blocks(blocks: Reals, places: dict[str, tuple[Indices, Indices]], prior: Prior) -> _Block:
    """`places` says in which block, and where in it, each entry of each unknown stands."""

    def gathered(values: Values, padding: float) -> Reals:
        rows = np.full(blocks.shape[:2], padding)
        for name, place in places.items():
            rows[place] = values[name]
        return rows

    def scattered(rows: Reals) -> Values:
        return {name: rows[place] for name, place in places.items()}

    diagonal = np.einsum("hpp->hp", blocks)
    diagonal += _RIDGE * diagonal + gathered(prior.stiffness, padding=1.0)
    blocks = np.asarray(np.linalg.inv(blocks), dtype=np.float64)
    return _Block(
        lambda right: scattered((blocks @ gathered(right, padding=0.0)[..., None])[..., 0]),
        scattered(np.einsum("hpp->hp", blocks)),
    )


def _shared_blocks(slopes: dict[str, Shared], parts: _Parts) -> list[_Block]:
    linear, sensitivity, prior = parts
    seen = np.concatenate([sensitivity.probed(*named, linear.settings) for named in slopes.items()], axis=1)
    block = (seen.T @ seen).astype(np.float64) * (linear.settings / len(seen))
    block += np.diag(_RIDGE * np.diagonal(block) + np.concatenate([prior.stiffness[name] for name in slopes]))
    ends = np.cumsum([len(prior.stiffness[name]) for name in slopes]).tolist()
    places = dict(zip(slopes, map(slice, [0, *ends], ends), strict=True))
    for name, belief in prior.beliefs.items():
        if belief.follows is not None and belief.follows[0] in places:
            leader, matrix = belief.follows
            tied = matrix.T @ matrix.multiply(prior.stiffness[name][:, None])
            block[places[leader], places[leader]] += tied.toarray()
    inverse = np.linalg.inv(block)

    def scattered(vector: Reals) -> Values:
        return {name: vector[place] for name, place in places.items()}

    def solve(right: Values) -> Values:
        return scattered(inverse @ np.concatenate([right[name] for name in slopes]))

    return [_Block(solve, scattered(np.diagonal(inverse)))]


_BLOCKS: dict[type, Callable[[Any, _Parts], list[_Block]]] = {
    EachSegment: _segment_blocks,
    FixedGains: _gain_blocks,
    EachCoupler: _coupler_blocks,
    EachHeater: _heater_blocks,
    EachOutput: _output_blocks,
    Shared: _shared_blocks,
}
