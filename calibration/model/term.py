"""A *term* is one physical effect: its unknowns and their priors, what it does, and its derivative.

    drives ─ rise → across ─ law → heat ─ phase_rad, log_gain → the circuit → light ─ readings → readings

A term overrides the steps that it takes part in. Each file in `terms/` holds one, and is found by itself.

See "The terms" in docs/theory.md, and "A new effect" in CONTRIBUTING.md.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from photonctl.calibration.model.design import Design
from photonctl.calibration.model.signals import Heating, Point, currents
from photonctl.calibration.model.slopes import Slope
from photonctl.core.arrays import Flags, Indices, Readouts, Reals, Singles
from photonctl.core.chip.ground import heater_drives, warm_share
from photonctl.core.chip.heater_law import HeaterLaw

Arrays: TypeAlias = Mapping[str, NDArray[Any]]
Values: TypeAlias = Mapping[str, Reals]
"""A vector for each unknown, by its name. No two terms have a name in common."""
_MOST_ROUNDS = 60
_SOLVED = 1e-11
"""Of the largest drive. Difference quotients are taken through the solution."""
_UNDOING_ROUNDS = 3
"""For a detector that is right to a few per cent, each round gains more than a digit."""


class Belief(NamedTuple):
    """The prior of one unknown."""

    centre: Reals | float
    sd: Reals | float
    learnt: Indices | bool = False
    """Whether the readings may scale `sd`. Entries that are given the same number are scaled together."""
    follows: tuple[str, csr_array] | None = None
    """Another unknown, and the matrix that gives this one's centre from it."""


class Ramp(NamedTuple):
    """Phases that change from one read of a setting to the next."""

    phase_rad: Reals | Singles
    """[setting, segment]"""
    part: Reals
    """[setting, read]: how much of them each read has."""


@dataclass(frozen=True, eq=False)
class Term(ABC):
    design: Design
    values: Values
    constants: Values = field(default_factory=dict)
    """Stored with it, and not fitted."""

    name: ClassVar[str]
    """In stored models."""
    title: ClassVar[str]
    """In the health report."""
    optional: ClassVar[bool] = True
    """An optional term joins a model only if the readings support it."""

    @classmethod
    @abstractmethod
    def nominal(cls, design: Design) -> Self:
        """With the values at which it does nothing, or what the chip's file says."""

    @classmethod
    def proposals(cls, at: Point) -> Iterator[Self]:
        """Those to try on this survey, all without effect. There are none if it could not show the term."""
        yield cls.nominal(at.design)

    @abstractmethod
    def beliefs(self, alive: Flags) -> dict[str, Belief]: ...

    @abstractmethod
    def slopes(self, at: Point) -> dict[str, Slope]:
        """The derivative by each unknown."""

    @abstractmethod
    def describe(self) -> str:
        """Its size in the lab's units, for the health report."""

    def rise(self, across: Reals, currents: Reals) -> Reals | float:
        """[..., heater]: what each heater loses of its drive, where the heaters see `across`."""
        return 0.0

    def phase_rad(self, heating: Heating) -> Reals | Singles | float:
        """[setting, segment], as the mean over a setting's reads. Once settled it is linear in the heat."""
        return 0.0

    def ramps(self, heating: Heating) -> list[Ramp]:
        return []

    def unspilt(self, heating: Heating) -> Reals | float:
        """[setting, heater]: the heat whose crosstalk its `phase_rad` takes back."""
        return 0.0

    def lagging_rad(self, heating: Heating, excess: Reals) -> Reals | float:
        """[setting, segment]: the settled phases less the present, for the excess [lag, setting, heater]."""
        return 0.0

    def log_gain(self, heating: Heating) -> Reals | float:
        """[setting, segment], or [segment]."""
        return 0.0

    def readings(self, light: Readouts, launched: Flags) -> Readouts:
        """What the detectors make of fields or powers [..., output], with the inputs [..., input] lit."""
        return light

    def light(self, readings: Readouts, launched: Flags) -> Readouts:
        """The inverse of that. The slopes of such a term are those of this, with the other sign."""
        light = readings
        for _ in range(_UNDOING_ROUNDS):
            light = light + readings - self.readings(light, launched)
        return light

    @property
    def lags_s(self) -> list[float]:
        """The time constants with which it follows the drives."""
        return []

    @property
    def follows_circuit(self) -> bool:
        """Such a term holds for fields or for powers, and not for both."""
        return type(self).readings is not Term.readings

    def in_units_of(self, field: float) -> Self:
        """For readings whose fields are divided by this."""
        return self

    def without_effect(self) -> Self | None:
        """To show what it explains. None if no chip can be without it."""
        return self.with_values({name: np.zeros_like(value) for name, value in self.values.items()})

    def with_values(self, values: Values) -> Self:
        return replace(self, values={**self.values, **values})

    def moved(self, step: Values, heating: Heating) -> Self:
        return self.with_values({name: value + step[name] for name, value in self.values.items()})

    def learnt_scatter(self, scatter: Values, deviation: Values, fixed: Values) -> Values:
        """Factors on its beliefs' `sd`, for those that need a rule of their own. `fixed` is γ."""
        return {}

    def to_arrays(self, every: Values, alive: Flags) -> Arrays:
        """`every` has the other terms' values too. An optional term needs none of them."""
        parts = {"value": self.values, "constant": self.constants}
        return {f"{self.name}.{kind}.{key}": one for kind, part in parts.items() for key, one in part.items()}

    @classmethod
    def from_arrays(cls, design: Design, arrays: Arrays) -> Self:
        return cls(design, *(arrays_under(arrays, f"{cls.name}.{kind}.") for kind in ("value", "constant")))


def arrays_under(arrays: Arrays, prefix: str) -> Arrays:
    return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}


def total_rise(terms: Sequence[Term], law: HeaterLaw, alive: Flags, across: Reals) -> Reals | float:
    rising = [term for term in terms if type(term).rise is not Term.rise]
    if not rising:
        return 0.0
    flowing = currents(rising[0].design, law, alive, across)
    return sum(term.rise(across, flowing) for term in rising)


def across_heaters(
    terms: Sequence[Term], law: HeaterLaw, ground_share: Reals, alive: Flags, drives: Reals
) -> Reals:
    """The v that solves V = v + the shared ground's rise + the terms' rises."""
    across = heater_drives(law, ground_share, drives)
    if all(type(term).rise is Term.rise for term in terms):
        return across
    for _ in range(_MOST_ROUNDS):
        left = drives - total_rise(terms, law, alive, across)
        share = warm_share(law, ground_share, across)
        before = across
        across = left - np.vecdot(share, left)[..., None] / (1 + share.sum(axis=-1, keepdims=True))
        if not np.abs(across - before).max() > _SOLVED * np.abs(drives).max():
            break
    return across


def as_light(terms: Sequence[Term], readings: Readouts, launched: Flags) -> Readouts:
    """The inverse of the terms' `readings`."""
    for term in reversed(terms):
        if term.follows_circuit:
            readings = term.light(readings, launched)
    return readings


def as_readings(terms: Sequence[Term], light: Readouts, launched: Flags) -> Readouts:
    for term in terms:
        light = term.readings(light, launched)
    return light
