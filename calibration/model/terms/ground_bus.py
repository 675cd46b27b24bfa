"""A ground that differs from place to place: rise[h] = Σ shape[h, a] M[a, b] Σ shape[k, b] I[k].

The shapes are polynomials of the heaters' places, so no route of the wires is assumed. M is symmetric, as the
resistances of any network are.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Self

import numpy as np

from photonctl.calibration.model.design import Design
from photonctl.calibration.model.signals import Point
from photonctl.calibration.model.slopes import Change, Shared, Slope, padded
from photonctl.calibration.model.term import Belief, Term
from photonctl.core.arrays import Flags, Indices, Reals, Singles

_DEGREES = np.array(
    [(x, total - x) for total in range(8) for x in range(total + 1) if total < 4 or x % total == 0]
)
"""In x and in y. A bus runs along one axis, so the higher ones are not mixed."""
_SD = 0.02
"""Of the smoothest entries, until the readings say otherwise."""
_DISTINCT = 1e-6
"""A polynomial with less than this part of its own is one of those before it, at these places."""


class GroundBus(Term):
    """`bus` is M's upper triangle, over the resistance of all heaters in parallel."""

    name = "ground_bus"
    title = "Ground that differs from place to place"

    @classmethod
    def nominal(cls, design: Design) -> Self:
        shapes, degrees = _polynomials(design.distances.heaters)
        count = len(degrees)
        return cls(
            design, {"bus": np.zeros(count * (count + 1) // 2)}, {"shapes": shapes, "degrees": degrees}
        )

    @classmethod
    def proposals(cls, at: Point) -> Iterator[Self]:
        if at.design.conductance_share.any():
            yield cls.nominal(at.design)

    @cached_property
    def _matrix(self) -> Reals:
        return _symmetric(self.values["bus"], len(self.constants["degrees"]))

    def beliefs(self, alive: Flags) -> dict[str, Belief]:
        degrees = self.constants["degrees"]
        first, second = (degrees[side] for side in np.triu_indices(len(degrees)))
        sd = (
            _SD
            / (1 + first.sum(axis=1))
            / (1 + second.sum(axis=1))
            / (1 + np.abs(first - second).sum(axis=1))
        )
        along_x, along_y = (first + second > 0).T
        return {"bus": Belief(0.0, sd, learnt=along_x + 2 * along_y)}

    def rise(self, across: Reals, currents: Reals) -> Reals:
        shapes = self.constants["shapes"]
        return currents @ shapes @ self._matrix @ shapes.T

    def slopes(self, at: Point) -> dict[str, Slope]:
        return {"bus": _BusSlope(self.constants["shapes"], at)}

    def describe(self) -> str:
        shapes = self.constants["shapes"]
        ohm = self.design.parallel_ohm * (shapes @ self._matrix @ shapes.mean(axis=0))
        return f"{np.ptp(ohm):.2g} Ω between the best place and the worst"


class _BusSlope(Shared):
    growth = 1.0

    def __init__(self, shapes: Reals, at: Point) -> None:
        self._own = at.design.own
        self._shapes = shapes.astype(np.float32)
        self._flows = padded(at.currents @ shapes)
        """[shape, setting]"""
        self._phase_per_rise = padded(at.phase_per_rise)
        self._ground_part = padded(at.ground_part)
        self._is_setting = padded(np.ones(len(at.across)))

    def _phases_rad(self, step: Reals) -> Singles:
        """[heater, setting]"""
        matrix = _symmetric(step, len(self._flows)).astype(np.float32)
        rise = self._shapes @ (matrix @ self._flows)
        rise -= (self._ground_part * rise).sum(axis=0)
        return np.asarray(self._phase_per_rise * rise)

    def _mean(self, values: Singles) -> Singles:
        return np.asarray(values @ self._is_setting / self._is_setting.sum())[:, None]

    def push(self, step: Reals, change: Change) -> None:
        phases_rad = self._phases_rad(step)
        change.phase_rad += self._own @ (phases_rad - self._mean(phases_rad) * self._is_setting)

    def pull(self, change: Change) -> Singles:
        by_phase = self._own.T @ change.phase_rad
        by_rise = self._phase_per_rise * (by_phase - self._mean(by_phase))
        by_rise -= self._ground_part * by_rise.sum(axis=0)
        by_entry = self._shapes.T @ by_rise @ self._flows.T
        return np.asarray((by_entry + np.tril(by_entry, -1).T)[np.triu_indices(len(by_entry))])

    def sample(self, settings: Indices) -> Singles:
        first, second = np.triu_indices(len(self._flows))
        flows = self._flows[:, settings]
        rise = self._shapes[:, first, None] * flows[second]
        rise += self._shapes[:, second, None] * (flows[first] * (first != second)[:, None])
        rise -= np.einsum("hs,hus->us", self._ground_part[:, settings], rise)
        each_rad = self._phase_per_rise[:, None, settings] * rise
        each_rad -= each_rad.mean(axis=-1, keepdims=True)
        return np.asarray(self._own @ each_rad.reshape(len(each_rad), -1)).reshape(-1, *each_rad.shape[1:])


def _symmetric(upper: Reals, count: int) -> Reals:
    matrix = np.zeros((count, count))
    matrix[np.triu(np.ones((count, count), dtype=np.bool_))] = upper
    return matrix + np.triu(matrix, 1).T


def _polynomials(places: Indices) -> tuple[Reals, Reals]:
    """[heater, shape], orthogonal and with an rms of 1, and the degrees of each."""
    centred = places.T - places.mean(axis=1)
    centred /= np.maximum(np.abs(centred).max(axis=0), 1)
    shapes = np.zeros((len(centred), 0))
    kept = []
    for degrees in _DEGREES:
        whole = np.prod(centred**degrees, axis=1)
        own = whole - shapes @ (whole @ shapes) / len(whole)
        if np.linalg.norm(own) > _DISTINCT * np.linalg.norm(whole):
            shapes = np.column_stack([shapes, own / np.sqrt(np.mean(own**2))])
            kept.append(degrees)
    return shapes, np.array(kept, dtype=np.float64)


TERMS = {GroundBus.name: GroundBus}
