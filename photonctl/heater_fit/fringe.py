"""The second stage of a fit: a search over all periods, then a polish of the best."""

from dataclasses import dataclass, replace

import numpy as np

from photonctl.core.arrays import Flags, Reals
from photonctl.heater_fit.model import OUTLIER_SCALE, Parameters, SweepModel, noise_of, robust_spread, sharing

_FRINGE = ["phase", "mean", "cosine", "sine"]
_MAX_PERIODS = 60
"""The search covers sweeps of up to so many periods."""
_SEARCH_ROWS = 400
"""It uses at most this many rows, which bounds its time."""
_SIGNIFICANT = 12.0
"""The fall of chi-square for which drift, lag or hysteresis is taken into the model."""
_AS_GOOD = 12
"""Another period is a rival if its chi-square is within this of the best."""
_RISES = (0.0, 0.04, 0.1, 0.2)
"""Of the resistance over the sweep. Each is tried where no read-back shows it."""
_SAME_DRIVE = 2e-3
"""Of the largest drive."""
_FEWEST_PERIODS = 0.15
_PERIOD_STEP = 0.04
"""Where the search's grid starts, and its step, in periods over the sweep."""
_ALWAYS_PERIODS = 1.5
"""The grid goes this far, however few the drives are."""
_STARTS = 3
"""How many of the best periods are polished."""
_DARK_NOISES = (0.3, 0.1)
"""Tried for noise that grows with the light: its size in the dark, over the part that grows."""
_OUTLIER_SPREADS = 5
"""A row that misses by more standard deviations is left out."""
_SMALL_MISFIT = 0.02
"""Of the fringe's amplitude. A row that misses by less is kept, however quiet the rest are."""
_ROWS_FOR_EXTRAS = 15
"""With fewer rows, no drift, lag or hysteresis is tried."""
_ONE_WAY = 0.6
"""A mean direction below this has a fifth of the rows or more going each way."""


@dataclass(frozen=True, eq=False)
class FringeFit:
    model: SweepModel
    """With its final weights."""
    best: Parameters
    free: list[str]
    false_alarm: float
    """The chance that noise alone would give as good a fringe."""
    rival: Parameters | None
    """Another period that fits about as well."""

    @property
    def misfit(self) -> Reals:
        return self.model.light_misfit(self.best)[self.model.light_kept]


def fit_fringe(model: SweepModel, start: Parameters, heater_free: list[str]) -> FringeFit:
    """`heater_free` names the heater's parameters that are fitted along with the fringe."""
    rises = _RISES if "rise" in heater_free and not model.readback_weights.any() else (start.rise,)
    starts, trials = _search(model, [start._replace(rise=rise) for rise in rises])
    free = [*heater_free, *_FRINGE]
    usable = model.light_kept

    spread = min(robust_spread(model.light_misfit(one)[usable], len(_FRINGE)) for one in starts)
    rough = replace(model, light_weights=usable / spread)
    polished = [rough.solve(one, free, robust=True) for one in starts]
    best = min(polished, key=lambda one: float(np.log1p((rough.weighted(one) / OUTLIER_SCALE) ** 2).sum()))

    for _ in range(2):
        model = _reweighted(model, best, usable, len(free) - len(heater_free))
        best = model.solve(best, free)
        for term in _extra_terms(model):
            if term not in free:
                trial = model.solve(best, [*free, term])
                if _gain(model, best, trial, len(free) + 1 - len(heater_free)) > _SIGNIFICANT:
                    best = trial
                    free = [*free, term]
    fitted = len(free) - len(heater_free)
    model = _reweighted(model, best, usable, fitted)
    best = model.solve(best, free)

    span = float(np.ptp(model.power(best)))
    others = [model.solve(one, free) for one in polished if abs(one.phase - best.phase) * span > np.pi]
    rivals = [
        other
        for other in others
        if abs(other.phase - best.phase) * span > np.pi
        and _chi_square(model, other) < _chi_square(model, best) + _AS_GOOD
    ]
    return FringeFit(model, best, free, _false_alarm(model, best, fitted, trials), next(iter(rivals), None))


def _search(model: SweepModel, heaters: list[Parameters]) -> tuple[list[Parameters], float]:
    """The best few periods, and how many independent ones were tried. For each, the rest is linear."""
    rows = np.flatnonzero(model.light_kept)
    rows = np.sort(np.random.default_rng(0).permutation(rows)[:_SEARCH_ROWS])
    low, high = np.quantile(model.light[rows], [0.1, 0.9])
    light = np.clip(model.light[rows], 2 * low - high, 2 * high - low)
    # Passes that revisit a drive, to within the noise of its read-back, resolve nothing finer.
    levels = len(np.unique(np.round(np.abs(model.drive[rows]) / _SAME_DRIVE)))
    periods = np.arange(
        _FEWEST_PERIODS, min(max((levels - 1) / 2, _ALWAYS_PERIODS), _MAX_PERIODS), _PERIOD_STEP
    )
    found = []
    for heater in heaters:
        power = model.power(heater)[rows]
        phases = 2 * np.pi * periods / max(float(np.ptp(power)), 1e-3)
        angles = phases[:, None] * power
        basis = np.stack([np.ones_like(angles), np.cos(angles), np.sin(angles)], axis=1)
        gram = basis @ basis.transpose(0, 2, 1) + 1e-9 * np.eye(3)
        terms = np.linalg.solve(gram, (basis @ light)[..., None])
        costs = ((light - (basis * terms).sum(axis=1)) ** 2).sum(axis=1)
        padded = np.pad(costs, 1, constant_values=np.inf)
        for dip in np.flatnonzero((costs <= padded[:-2]) & (costs <= padded[2:])):
            guess = heater._replace(**dict(zip(_FRINGE, (phases[dip], *terms[dip, :, 0]), strict=True)))
            found.append((costs[dip], periods[dip], guess))
    chosen: dict[float, Parameters] = {}
    for _, count, guess in sorted(found):
        if len(chosen) < _STARTS and all(abs(count - other) > 0.5 + 0.1 * other for other in chosen):
            chosen[count] = guess
    return list(chosen.values()), 3 * float(periods[-1])


def _reweighted(model: SweepModel, fit: Parameters, usable: Flags, fitted: int) -> SweepModel:
    """Noise is either even, or grows with the light, as on a meter in dBm. Outliers get no weight."""
    misfit = model.light_misfit(fit)
    level = np.abs(model.expected_light(fit))
    level /= max(level.max(), 1e-30)

    def surprise(shape: Reals) -> float:
        scaled = (misfit / shape)[usable]
        spread = robust_spread(scaled, fitted)
        return float((np.log(shape[usable] * spread) + 4 * np.log1p((scaled / spread) ** 2 / 7)).sum())

    even = np.ones_like(level)
    shape = min((np.hypot(floor, level) for floor in _DARK_NOISES), key=surprise)
    if surprise(shape) > surprise(even) - 2:
        shape = even
    scaled = misfit / shape
    small = np.abs(misfit) < _SMALL_MISFIT * np.hypot(fit.cosine, fit.sine)
    kept = usable & (small | (np.abs(scaled) <= _OUTLIER_SPREADS * robust_spread(scaled[usable], fitted)))
    return replace(model, light_weights=kept / (shape * noise_of(scaled[kept], fitted)))


def _extra_terms(model: SweepModel) -> list[str]:
    if model.light_kept.sum() < _ROWS_FOR_EXTRAS:
        return []
    both_ways = abs(model.direction.mean()) < _ONE_WAY
    return ["lag", "hysteresis", "drift"] if both_ways else ["drift"]


def _chi_square(model: SweepModel, fit: Parameters) -> float:
    return float((model.weighted(fit) ** 2).sum())


def _gain(model: SweepModel, before: Parameters, after: Parameters, fitted: int) -> float:
    """The fall of chi-square, against the noise that is left afterwards."""
    noise = noise_of((model.light_misfit(after) * model.light_weights)[model.light_kept], fitted)
    return (_chi_square(model, before) - _chi_square(model, after)) / noise**2


def _false_alarm(model: SweepModel, fit: Parameters, fitted: int, trials: float) -> float:
    light = model.light[model.light_kept]
    misfit = model.light_misfit(fit)[model.light_kept]
    slope = np.polynomial.Polynomial.fit(rows := np.arange(len(light)), light, int(fit.drift != 0))
    unexplained = float(misfit @ misfit / max(((light - slope(rows)) ** 2).sum(), 1e-300))
    # Slow wander of the light is few independent readings, and a piece of it can pass for a fringe.
    independent = max((len(light) - fitted) / sharing(misfit), 3)
    return min(trials * min(unexplained, 1.0) ** (independent / 2), 1.0)
