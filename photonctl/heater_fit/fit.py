"""From a sweep to a heater's values, their uncertainties, and a verdict on them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from photonctl.core.arrays import Reals
from photonctl.core.errors import InputError
from photonctl.heater_fit.fringe import FringeFit, fit_fringe
from photonctl.heater_fit.headings import Quantity
from photonctl.heater_fit.model import Parameters, SweepModel, sharing
from photonctl.heater_fit.reading import Sweep
from photonctl.heater_fit.resistance import fit_resistance, resolution

_MIN_LEVELS = 7
"""With fewer different drives a sweep is refused."""
_RELIABLE_LEVELS = 12
"""With fewer, its fit is in doubt."""
_MIN_PERIODS = 0.75
"""A sweep over less of the fringe is in doubt."""
_MAX_UNCERTAINTY = 0.05
"""Of P_pi, as a part of it. A fit with more is in doubt."""
_CLEAR_ARC = 10
"""The light's whole change over its scatter, above which it is no noise."""
_SAME_RESISTANCE = 0.005
"""One heater repeats its resistance to better than this part, and two on a chip seldom agree so well."""
_RISE_SPREAD = 0.04
"""How much a resistance may be expected to rise in a sweep, for when the table does not show it."""
_EXTRA_NOTES = {
    "readback_offset": "voltage against current misses the origin, so a read-back offset was fitted",
    "drift": "the light drifts during the sweep, which was fitted",
    "lag": "the passes up and down differ as if the heater had not settled, which was fitted",
    "hysteresis": "the passes up and down are shifted; the offset is their mean",
}
_DOUBTFUL_FRINGE = 1e-3
"""A fringe is in doubt if noise alone has a greater chance of giving it."""
_NO_FRINGE = 0.05
"""Above this chance, P_pi and the offset are not given at all."""
_COARSEST_STEP_RAD = 0.8 * np.pi
"""At steps of pi, a fringe cannot be told from its alias."""
_MOST_LEFT_OUT = 1.5
"""In tenths of the rows."""
_MOST_MISFIT = 0.1
"""Of the fringe's amplitude. More is a doubt, if it is no noise."""
_MOST_SHARING = 5
"""A misfit that more rows in a row have in common is no noise."""
_MOST_READBACK_MISFIT = 0.06
"""Of the read-back's range."""


class FittedValue(NamedTuple):
    value: float
    uncertainty: float | None
    """One standard deviation; None for a value that was given."""


class Scales(NamedTuple):
    """What one unit of the model is."""

    power_mw: float
    resistance_ohm: float
    light: float


@dataclass(frozen=True, eq=False)
class HeaterFit:
    """light = mean (1 + visibility cos(pi P / p_pi_mw + offset_rad)), with R = R0 (1 + gamma P)."""

    sweep: Sweep
    estimates: dict[str, FittedValue]
    """What could not be found is left out."""
    doubts: tuple[str, ...]
    notes: tuple[str, ...]
    fringe: FringeFit
    scales: Scales

    @property
    def reliable(self) -> bool:
        return not self.doubts

    @property
    def periods(self) -> float:
        return _periods(self.fringe)

    def override(self, heater: str) -> str | None:
        """One line for `chip.heaters.overrides`, or None if the fit is not reliable."""
        if not self.reliable:
            return None
        values = {key: self.estimates.get(key) for key in ("resistance_ohm", "p_pi_mw", "gamma_per_mw")}
        # A rise that the sweep does not show must not replace the chip's own, which its limits rely on.
        if (gamma := values["gamma_per_mw"]) and gamma.value < 2 * (gamma.uncertainty or 0):
            del values["gamma_per_mw"]
        pairs = ", ".join(f"{key}: {one.value:.6g}" for key, one in values.items() if one is not None)
        return f"{heater}: {{{pairs}}}"


def fit_sweep(
    sweep: Sweep, resistance_ohm: float | None = None, gamma_per_mw: float | None = None
) -> HeaterFit:
    """Raises `InputError` if there is too little to fit. A poor fit is returned, with its doubts."""
    notes = list(sweep.notes)
    electrical = _swept(sweep, resistance_ohm, notes)
    fits = [_fit(sweep, electrical, kind, resistance_ohm, gamma_per_mw) for kind in _drives(electrical)]
    best, *others = sorted(fits, key=lambda fit: fit.fringe.misfit.std() * 2.0 ** _left_out(fit.fringe))
    for other in others:
        # Nothing shows which of voltage and current was set, so both answers must lie within the uncertainty.
        rows = len(best.fringe.misfit)
        if other.fringe.misfit.var() < best.fringe.misfit.var() * (1 + 9 / rows):
            best = replace(best, estimates=_widened(best.estimates, other.estimates))
    doubts = _doubts(best)
    fringe = best.fringe
    notes += [note for key, note in _EXTRA_NOTES.items() if key in fringe.free]
    if left_out := int((~fringe.model.light_kept).sum()):
        notes.append(f"{left_out} of {len(sweep.optical)} rows lie far off the curves, and were left out")
    estimates = dict(best.estimates)
    if (visibility := estimates["visibility"]).value > 1:
        estimates["visibility"] = visibility._replace(value=1.0)
        if visibility.value > 1.01:
            notes.append("the fringe dips below zero, as with a dark offset, so the visibility is given as 1")
    if (gamma := estimates.get("gamma_per_mw")) and gamma.value < -3 * (gamma.uncertainty or 0):
        notes.append("the resistance seems to fall with power, which a chip's description cannot express")
    if fringe.false_alarm > _NO_FRINGE:
        estimates = {key: one for key, one in estimates.items() if key not in ("p_pi_mw", "offset_rad")}
    return replace(best, estimates=estimates, doubts=tuple(doubts), notes=tuple(notes))


def _swept(sweep: Sweep, resistance_ohm: float | None, notes: list[str]) -> dict[Quantity, Reals]:
    """The electrical columns that vary."""
    levels = {kind: len(np.unique(np.abs(values))) for kind, values in sweep.electrical.items()}
    if max(levels.values()) < _MIN_LEVELS:
        raise InputError(
            f"{sweep.name}: a fit needs {_MIN_LEVELS} different drives at least, not {max(levels.values())}"
        )
    swept = {kind: values for kind, values in sweep.electrical.items() if levels[kind] > 2}
    stuck = [f"the {kind} hardly changes" for kind in sweep.electrical if kind not in swept]
    notes += [f"{problem}, and was not used" for problem in stuck]
    if len(swept) == 1 and "power" not in swept:
        if resistance_ohm is None:
            problem = (
                stuck[0] + " (is the heater open?)" if stuck else f"there is only the {next(iter(swept))}"
            )
            raise InputError(f"{sweep.name}: {problem}, so give the cold resistance with --resistance-ohm")
    elif resistance_ohm is not None:
        notes.append("--resistance-ohm was not used, since the table gives the power")
    return swept


def _drives(electrical: dict[Quantity, Reals]) -> list[Quantity]:
    """Which column may be the one that was set. Its read-back partner is the less exact of the two."""
    levels = {kind: np.unique(values) for kind, values in electrical.items()}
    most = max(map(len, levels.values()))
    even = [
        kind
        for kind, values in levels.items()
        if np.ptp(np.diff(values)) < 0.02 * np.diff(values).mean()
        and len(values) >= max(0.3 * most, _MIN_LEVELS)
    ]
    # A coarse read-back falls on even steps too, but then it repeats itself where the other goes on.
    even = [kind for kind in even if np.mean(np.diff(electrical[kind]) == 0) < 0.04]
    return even if len(even) == 1 else [kind for kind in electrical if len(levels[kind]) >= _MIN_LEVELS]


def _fit(
    sweep: Sweep,
    electrical: dict[Quantity, Reals],
    kind: Quantity,
    resistance_ohm: float | None,
    gamma_per_mw: float | None,
) -> HeaterFit:
    drive = electrical[kind]
    top = float(np.abs(drive).max())
    readback = np.zeros_like(drive)
    measured = len(electrical) == 2
    if measured:
        volts = electrical["voltage"]
        amperes = electrical["current"]
        lit = (volts != 0) & (amperes != 0)
        if lit.sum() < 3:
            raise InputError(f"{sweep.name}: voltage and current are hardly ever both above zero")
        with np.errstate(over="ignore"):
            signed_ohm = float(np.quantile(volts[lit] / amperes[lit], 0.5, method="lower"))
        resistance_ohm = abs(signed_ohm)
    ohm = resistance_ohm or 1.0
    power_mw = 1e3 * {"voltage": top * top / ohm, "current": top * top * ohm}.get(kind, top)
    if not (1e-3 <= ohm <= 1e9 and 1e-9 < power_mw < 1e9):
        raise InputError(f"{sweep.name}: no heater takes {power_mw:.3g} mW at {ohm:.3g} ohm; check the units")
    if measured:
        readback = amperes * signed_ohm / top if kind == "voltage" else volts / signed_ohm / top
    scales = Scales(power_mw, ohm, max(float(np.quantile(np.abs(sweep.optical), 0.8)), 1e-30))
    light = np.clip(sweep.optical / scales.light, -1e6, 1e6)
    model = SweepModel(kind, drive / top, np.clip(readback, -1e6, 1e6), light, 0 * drive, 1 + 0 * drive)
    if kind == "power":
        model = replace(model, drive=np.abs(model.drive))
    start = Parameters(rise=(gamma_per_mw or 0.0) * power_mw)
    free = list[str]()
    if start.rise > (0.7 if kind == "current" else 3):
        raise InputError(f"--gamma-per-mw {gamma_per_mw:g} is too large for a sweep to {power_mw:.3g} mW")
    if measured:
        model, start, free = fit_resistance(model, resolution(model.readback), gamma_per_mw is None, start)
    elif kind != "power" and gamma_per_mw is None:
        model = replace(model, rise_spread=_RISE_SPREAD)
        free = ["rise"]
    fringe = fit_fringe(model, start, free)
    return HeaterFit(sweep, _estimates(fringe, scales), (), (), fringe, scales)


def _estimates(fit: FringeFit, scales: Scales) -> dict[str, FittedValue]:
    def estimate(of: Callable[[Parameters], float], needs: str = "phase") -> FittedValue:
        return FittedValue(
            of(fit.best), fit.model.uncertainty(fit.best, fit.free, of) if needs in fit.free else None
        )

    def phasor(given: Parameters) -> complex:
        return complex(given.cosine, -given.sine)

    turn = estimate(lambda given: float(np.angle(phasor(given) * phasor(fit.best).conjugate())))
    estimates = {
        "p_pi_mw": estimate(lambda given: np.pi / given.phase * scales.power_mw),
        "offset_rad": turn._replace(value=float(np.angle(phasor(fit.best)) % (2 * np.pi))),
        "visibility": estimate(lambda given: abs(phasor(given)) / max(abs(given.mean), 1e-9)),
    }
    if fit.model.kind != "power":
        estimates["resistance_ohm"] = estimate(
            lambda given: given.resistance * scales.resistance_ohm, "resistance"
        )
        estimates["gamma_per_mw"] = estimate(lambda given: given.rise / scales.power_mw, "rise")
    return estimates


def _widened(estimates: dict[str, FittedValue], others: dict[str, FittedValue]) -> dict[str, FittedValue]:
    def widened(key: str, one: FittedValue) -> FittedValue:
        gap = abs(one.value - others[key].value)
        gap = min(gap, 2 * np.pi - gap) if key == "offset_rad" else gap
        return (
            one
            if one.uncertainty is None
            else one._replace(uncertainty=float(np.hypot(one.uncertainty, gap / 2)))
        )

    return {key: widened(key, one) for key, one in estimates.items()}


def _left_out(fit: FringeFit) -> float:
    """In tenths of the rows."""
    return 10 * float(np.mean(~fit.model.light_kept))


def _periods(fit: FringeFit) -> float:
    return float(fit.best.phase * np.ptp(fit.model.power(fit.best)[fit.model.light_kept]) / (2 * np.pi))


def _doubts(fit: HeaterFit) -> list[str]:
    fringe = fit.fringe
    p_pi = fit.estimates["p_pi_mw"]
    model = fringe.model
    best = fringe.best
    misfit = fringe.misfit
    if fringe.false_alarm > _DOUBTFUL_FRINGE:
        # A short arc is not told from a drift of the light, but it does stand far above the scatter.
        if fit.periods < _MIN_PERIODS and np.ptp(model.expected_light(best)) > _CLEAR_ARC * misfit.std():
            return [f"{_too_short(fit)}. A drift of the light would look the same"]
        return ["no fringe stands out from the noise"]
    doubts = []
    phases = np.unique(best.phase * model.power(best)[model.light_kept])
    if len(phases) < _RELIABLE_LEVELS:
        doubts.append(f"{len(phases)} different drives are too few to check a fit; take {_RELIABLE_LEVELS}")
    if fit.periods < _MIN_PERIODS:
        doubts.append(_too_short(fit))
    if np.median(np.diff(phases)) > _COARSEST_STEP_RAD:
        doubts.append("the steps are too coarse for this period")
    if fringe.rival is not None:
        doubts.append(f"a P_pi of {p_pi.value * best.phase / fringe.rival.phase:.3g} mW fits about as well")
    if (uncertainty := (p_pi.uncertainty or 0) / p_pi.value) > _MAX_UNCERTAINTY:
        doubts.append(f"P_pi is uncertain by {uncertainty:.0%}")
    if _left_out(fringe) > _MOST_LEFT_OUT:
        doubts.append("too many rows lie off the curves")
    if misfit.std() > _MOST_MISFIT * np.hypot(best.cosine, best.sine) and sharing(misfit) > _MOST_SHARING:
        doubts.append("the readings depart from a fringe by more than their noise")
    if (
        model.readback_weights.any()
        and model.readback_misfit(best)[model.readback_weights > 0].std() > _MOST_READBACK_MISFIT
    ):
        doubts.append("voltage and current do not follow the law of a resistor")
    if (spread := _resistance_spread(fringe)) > _SAME_RESISTANCE:
        doubts.append(
            f"the resistance differs by {spread:.1%} between the passes; if they are of several heaters, "
            "save each in a file of its own"
        )
    return doubts


def _too_short(fit: HeaterFit) -> str:
    return f"the sweep covers only about {fit.periods:.2f} of a period; sweep further if the limits allow"


def _resistance_spread(fit: FringeFit) -> float:
    """Between the passes that each go through the upper half of the drives, less what noise explains."""
    model = fit.model
    if not model.readback_weights.any():
        return 0.0
    high = np.flatnonzero(np.abs(model.drive) > 0.5)
    relative = model.readback_misfit(fit.best)[high] / model.drive[high]
    passes = np.split(relative, np.flatnonzero(np.diff(high) > 1) + 1)
    passes = [one for one in passes if len(one) >= _MIN_LEVELS]
    if len(passes) < 2:
        return 0.0
    scatter = max(float(one.std()) for one in passes)
    return float(np.ptp([np.median(one) for one in passes])) - 2 * scatter
