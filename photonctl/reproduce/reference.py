"""Our medians beside those of the authors' own package, Meshes (github.com/QPG-MIT/meshes)."""

from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from photonctl.reproduce.laws import EXACT_BELOW
from photonctl.reproduce.samples import Samples

TOLERANCE = 0.25
Verdict: TypeAlias = Literal["agrees", "better", "worse"]

_COLUMNS = (("reck", "ratio"), ("clements-diagonal", "ratio"), ("reck", "direct"))
# Medians of five Haar targets. That package is told the coupler errors, and measures nothing.
_MESHES_MEDIANS = {
    (16, 0.02): (9e-16, 2e-15, 4e-14),
    (32, 0.02): (0.0079, 0.0052, 0.32),
    (64, 0.005): (0.0010, 0.0010, 0.24),
    (64, 0.01): (0.0042, 0.0041, 0.46),
    (64, 0.02): (0.0175, 0.0160, 0.69),
    (64, 0.05): (0.095, 0.106, 1.03),
}
_THEIR_TARGETS = 5


class Comparison(NamedTuple):
    ports: int
    sigma_rad: float
    mesh: str
    method: str
    chips: int
    exact_chips: int
    ours: float
    theirs: float
    five_low: float
    five_high: float
    """Nine in ten medians of five of our chips lie between these: the scatter to expect of theirs."""
    verdict: Verdict
    within_scatter: bool


def verdict(ours: float, theirs: float) -> Verdict:
    ours = max(ours, EXACT_BELOW)
    theirs = max(theirs, EXACT_BELOW)
    if abs(ours / theirs - 1) <= TOLERANCE:
        return "agrees"
    return "better" if ours < theirs else "worse"


def compare_with_meshes(samples: Samples) -> list[Comparison]:
    """One for each entry of their table that these samples cover."""
    random = np.random.default_rng(0)
    comparisons = []
    for (ports, sigma_rad), medians in _MESHES_MEDIANS.items():
        for (mesh, method), theirs in zip(_COLUMNS, medians, strict=True):
            errors = samples.where(
                study="sweep", ports=ports, sigma_rad=sigma_rad, mesh=mesh, method=method
            ).values()
            if len(errors):
                ours = float(np.median(errors))
                exact = int((errors < EXACT_BELOW).sum())
                fives = np.median(random.choice(errors, (4000, _THEIR_TARGETS)), axis=1)
                low, high = map(float, np.quantile(fives, [0.05, 0.95]))
                place = (ports, sigma_rad, mesh, method, len(errors), exact)
                within = max(low, EXACT_BELOW) <= max(theirs, EXACT_BELOW) <= max(high, EXACT_BELOW)
                comparisons.append(Comparison(*place, ours, theirs, low, high, verdict(ours, theirs), within))
    return comparisons
