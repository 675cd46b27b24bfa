"""One experiment, its outcome, and the statistics of many."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

import numpy as np

from photonctl.core.arrays import Reals
from photonctl.core.mesh.families import MeshKind

Study: TypeAlias = Literal["sweep", "maps", "local", "coverage", "common", "program"]
Method: TypeAlias = Literal["uncorrected", "random-signs", "local", "direct", "ratio", "program"]
Row: TypeAlias = dict[str, Any]
"""One line of a CSV file."""

MESHES: tuple[MeshKind, ...] = ("reck", "clements-diagonal")


@dataclass(frozen=True)
class Trial:
    study: Study
    method: Method
    mesh: MeshKind
    ports: int
    sigma_rad: float
    mu_rad: float
    seed: int
    """Of both the simulated chip and the Haar target."""


@dataclass(frozen=True, eq=False)
class Sample:
    trial: Trial
    error: float
    """`error_raw`, which is the paper's measure."""
    limited_mzis: int | None = None
    reads: int | None = None
    survey_reads: int | None = None
    """Spent once on the chip, whatever the target."""
    element_errors: dict[str, Reals] = field(default_factory=dict)
    """|U − Û| of the whole mesh, and of each triangle of a rectangular one."""

    def row(self) -> Row:
        numbers = {key: value for key, value in vars(self).items() if key not in ("trial", "element_errors")}
        return {**vars(self.trial), **numbers}


class Samples:
    def __init__(self, samples: Iterable[Sample]) -> None:
        self.all = list(samples)

    def __len__(self) -> int:
        return len(self.all)

    def where(self, **wanted: object) -> "Samples":
        return self.having(lambda trial: all(getattr(trial, key) == value for key, value in wanted.items()))

    def having(self, test: Callable[[Trial], bool]) -> "Samples":
        return Samples(sample for sample in self.all if test(sample.trial))

    def by(self, key: str) -> dict[Any, "Samples"]:
        """Grouped by one field of the trial, in rising order."""
        groups = defaultdict(list)
        for sample in self.all:
            groups[getattr(sample.trial, key)].append(sample)
        return {value: Samples(groups[value]) for value in sorted(groups)}

    def values(self, key: str = "error") -> Reals:
        return np.array([getattr(sample, key) for sample in self.all], dtype=np.float64)

    def median(self) -> float:
        return float(np.median(self.values()))

    def mean(self, key: str) -> float:
        return float(self.values(key).mean())

    def rms_error(self) -> float:
        return float(np.sqrt(np.mean(self.values() ** 2)))
