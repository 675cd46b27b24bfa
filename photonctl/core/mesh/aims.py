"""What a target asks for, and so what is taken out of a matrix before it is compared with it."""

import math
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np

from photonctl.core.arrays import Complexes, Indices, Reals

Aim: TypeAlias = Literal["matrix", "as_detected", "routes"]
"""`matrix`: the target, up to a gain for each port. `as_detected`: up to one scale for all its entries.
`routes`: only that the light of each input arrives at its output."""
_DARK = 1e-30
"""A power that stands for none, so that every figure is finite."""
_DEEPEST_LEAK = 1e-12
"""Power meters can read zero, or less, on every other output."""


@dataclass(frozen=True)
class RouteFigures:
    """Of one route, as the detectors see it: the ports' gains are left in."""

    input: int
    output: int
    loss_db: float
    """Of the power at its output, against a reading of 1."""
    worst_leak_db: float
    """The brightest of the other outputs, against its own."""
    worst_leak_output: int
    astray: float
    """The part of the input's detected light that is at other outputs."""

    def widened(self, hidden_error: float) -> "RouteFigures":
        """With a further relative error of the fields. All of it is taken to land on the worst leak."""
        hidden = hidden_error**2
        worst_leak_db = 10 * math.log10(10 ** (self.worst_leak_db / 10) + hidden)
        return replace(self, worst_leak_db=worst_leak_db, astray=min(self.astray + hidden, 1.0))


def one_level(matrix: Complexes, target: Complexes, inputs: Indices, outputs: Indices) -> tuple[Reals, Reals]:
    """Factors for the outputs and the inputs that only give the target's block the target's norm."""
    power = np.linalg.norm(matrix[np.ix_(outputs, inputs)]) ** 2 + _DARK
    return np.ones(len(matrix)), np.full(len(matrix), np.linalg.norm(target) / np.sqrt(power))


def input_levels(matrix: Complexes) -> tuple[Reals, Reals]:
    """Factors for the outputs and the inputs that only give each column a power of 1."""
    return np.ones(len(matrix)), 1 / np.sqrt((np.abs(matrix) ** 2).sum(axis=0) + _DARK)


def route_figures(column: Complexes, input_port: int, output_port: int) -> RouteFigures:
    powers = np.abs(column) ** 2 + _DARK
    passed = powers[output_port]
    others = np.flatnonzero(np.arange(len(powers)) != output_port)
    worst = int(others[np.argmax(powers[others])])
    return RouteFigures(
        input_port,
        output_port,
        loss_db=float(-10 * np.log10(passed)),
        worst_leak_db=float(10 * np.log10(max(powers[worst] / passed, _DEEPEST_LEAK))),
        worst_leak_output=worst,
        astray=float(powers[others].sum() / powers.sum()),
    )
