"""The shapes that a term's derivative can have. Each knows its product with a step, and the transpose.

*Push* adds what a step of the unknowns does to a `Change`. *Pull* is its adjoint. The fit has a block of its
preconditioner for each shape, so a term that is made of these needs no more code there.

The phase that an unknown adds is taken less its mean over the settings, which the offsets stand for. Then the
offsets barely couple to the rest.

See "The terms" in docs/theory.md.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy.sparse import coo_array, csr_array

from photonctl.core.arrays import Flags, Indices, Readouts, Reals, Singles
from photonctl.core.compiled import compiled
from photonctl.core.lanes import LANES


@dataclass
class Change:
    """Of what the circuit is given, and of the readings after it. Settings are padded to whole lanes."""

    phase_rad: Singles
    """[segment, setting]"""
    log_gain: Singles
    """[segment, setting], or one column for all."""
    angle_rad: Singles
    """[coupler, setting], or one column for all."""
    readings: Readouts | None = None
    """[setting, read, output]"""


Feature: TypeAlias = Singles
"""[..., setting]: something that differs from setting to setting, less its mean, padded to whole lanes."""


def centred(values: Reals | Singles) -> Feature:
    """`values` is [setting, ...]."""
    return padded(values - values.mean(axis=0))


def padded(values: Reals | Singles) -> Singles:
    """[setting, ...] as [..., setting], in whole lanes."""
    lanes = np.zeros((*values.shape[1:], -(-len(values) // LANES) * LANES), dtype=np.float32)
    lanes[..., : len(values)] = np.moveaxis(values, 0, -1)
    return lanes


class Slope(ABC):
    @abstractmethod
    def push(self, step: Reals, change: Change) -> None: ...

    @abstractmethod
    def pull(self, change: Change) -> Reals | Singles: ...


@dataclass(frozen=True, eq=False)
class EachSegment(Slope):
    """An unknown for each of `segments`, whose phase is that unknown times one `feature` [setting]."""

    segments: Indices
    feature: Feature

    def push(self, step: Reals, change: Change) -> None:
        change.phase_rad[self.segments] += step.astype(np.float32)[:, None] * self.feature

    def pull(self, change: Change) -> Singles:
        return np.asarray((change.phase_rad @ self.feature)[self.segments])


@dataclass(frozen=True, eq=False)
class EachHeater(Slope):
    """Unknown k turns `segments[k]` by itself times the `feature` [heater, setting] of `heaters[k]`.

    The heaters are in rising order.
    """

    segments: Indices
    heaters: Indices
    feature: Feature
    acts: Flags | bool = True

    def push(self, step: Reals, change: Change) -> None:
        values = (step * self.acts).astype(np.float32)
        matrix = coo_array(
            (values, (self.segments, self.heaters)), (len(change.phase_rad), len(self.feature))
        )
        change.phase_rad += matrix @ self.feature

    def pull(self, change: Change) -> Reals:
        return _row_products(change.phase_rad, self.feature, self.segments, self.heaters) * self.acts


class Shared(Slope):
    """A few unknowns, each of which acts all over the chip."""

    growth: float | None = None
    """Given if `sample` is costly. It is then taken again only when this has grown well."""
    turns_phases = True
    """Or else it changes the log gains."""

    @abstractmethod
    def sample(self, settings: Indices) -> Singles:
        """[segment, unknown, setting]: what each unknown does at these settings."""


@dataclass(frozen=True, eq=False)
class SharedPhases(Shared):
    feature: Feature
    """[unknown, row, setting]"""
    onto: csr_array | None = None
    """[segment, row], unless the rows are the segments."""

    def push(self, step: Reals, change: Change) -> None:
        change.phase_rad += self._on_segments(np.tensordot(step.astype(np.float32), self.feature, 1))

    def pull(self, change: Change) -> Singles:
        by_row = change.phase_rad if self.onto is None else self.onto.T @ change.phase_rad
        return np.tensordot(self.feature, by_row, 2)

    def sample(self, settings: Indices) -> Singles:
        return np.stack([self._on_segments(rows[:, settings]) for rows in self.feature], axis=1)

    def _on_segments(self, rows: Singles) -> Singles:
        return rows if self.onto is None else np.asarray(self.onto @ rows)


@dataclass(frozen=True, eq=False)
class SharedGains(Shared):
    log_gain: Singles
    """[unknown, segment, setting], padded."""
    turns_phases = False

    def push(self, step: Reals, change: Change) -> None:
        change.log_gain = change.log_gain + np.tensordot(step.astype(np.float32), self.log_gain, 1)

    def pull(self, change: Change) -> Singles:
        return np.tensordot(self.log_gain, change.log_gain, 2)

    def sample(self, settings: Indices) -> Singles:
        return self.log_gain[..., settings].swapaxes(0, 1)


@dataclass(frozen=True, eq=False)
class FixedGains(Slope):
    """Log gains that are the same at every setting."""

    gain_map: csr_array
    """[segment, unknown]"""

    def push(self, step: Reals, change: Change) -> None:
        change.log_gain += (self.gain_map @ step).astype(np.float32)[:, None]

    def pull(self, change: Change) -> Reals:
        return np.asarray(change.log_gain.sum(axis=1) @ self.gain_map)


class EachCoupler(Slope):
    """Its angle."""

    def push(self, step: Reals, change: Change) -> None:
        change.angle_rad += step.astype(np.float32)[:, None]

    def pull(self, change: Change) -> Singles:
        return np.asarray(change.angle_rad.sum(axis=1))


@dataclass(frozen=True, eq=False)
class EachOutput(Slope):
    """Unknowns [kind, output], each of which changes the readings of its own output."""

    readings: Readouts
    """[kind, setting, read, output]. The last axis may have one entry for all outputs."""

    def push(self, step: Reals, change: Change) -> None:
        amounts = step.reshape(len(self.readings), -1).astype(np.float32)
        if self.readings.shape[-1] == 1:
            added = np.tensordot(self.readings[..., 0], amounts, (0, 0))
        else:
            added = np.einsum("ksro,ko->sro", self.readings, amounts)
        change.readings = added if change.readings is None else change.readings + added

    def pull(self, change: Change) -> Reals:
        assert change.readings is not None
        if self.readings.shape[-1] == 1:
            return np.tensordot(self.readings[..., 0], change.readings.conj(), 2).real.ravel()
        return np.asarray(np.einsum("ksro,sro->ko", self.readings, change.readings.conj()).real.ravel())


@compiled
def _row_products(left: Singles, right: Singles, left_rows: Indices, right_rows: Indices) -> Reals:
    """Some entries of left · rightᵀ."""
    products = np.empty(len(left_rows))
    for entry in range(len(products)):
        first = left[left_rows[entry]]
        second = right[right_rows[entry]]
        total = np.float32(0)
        for column in range(len(first)):
            total += first[column] * second[column]
        products[entry] = total
    return products
