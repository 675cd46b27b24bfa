"""The picture of a heater's fit."""

import io
import textwrap
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from photonctl.core.errors import InputError
from photonctl.heater_fit.fit import HeaterFit
from photonctl.heater_fit.model import fringe
from photonctl.runs.export import write_whole

_FORMATS = (".png", ".svg", ".pdf")


def write_plot(fit: HeaterFit, path: Path) -> None:
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"{path}: the name of a plot must end in {', '.join(_FORMATS)}")
    model = fit.fringe.model
    best = fit.fringe.best
    scales = fit.scales
    heights = [3, 1, 1.5] if model.readback_weights.any() else [3, 1]
    figure = Figure(figsize=(7.5, 1.3 * sum(heights)), layout="constrained")
    light, misfit, *rest = axes = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    power_mw = model.power(best) * scales.power_mw
    kept = model.light_kept

    down = model.direction < 0
    passes = (
        [(~down, "o", "way up"), (down, "v", "way down")]
        if 0.2 < down.mean() < 0.8
        else [(kept, "o", "readings")]
    )
    for rows, marker, label in passes:
        rows = rows & kept
        light.plot(power_mw[rows], fit.sweep.optical[rows], marker, markersize=4, label=label)
        misfit.plot(power_mw[rows], model.light_misfit(best)[rows] * scales.light, marker, markersize=3)
    if "p_pi_mw" in fit.estimates:
        fine = np.linspace(power_mw.min(), power_mw.max(), 1000)
        curve = fringe(best, best.phase * fine / scales.power_mw) * scales.light
        light.plot(fine, curve, color="0.15", linewidth=1.2, label="fit")
    if not kept.all():
        # An outlier is drawn at the edge, so that it does not flatten the rest.
        low, high = light.get_ylim()
        light.plot(
            power_mw[~kept], fit.sweep.optical[~kept].clip(low, high), "x", color="C3", label="left out"
        )
    light.set_ylabel(f"light ({fit.sweep.optical_unit})")
    light.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, frameon=False)
    misfit.axhline(0, color="0.15", linewidth=0.8)
    misfit.set_ylabel("misfit")
    if rest:
        _draw_resistance(rest[0], fit)
    axes[-1].set_xlabel("heater power (mW)")
    figure.suptitle(
        textwrap.fill(_title(fit), 80), parse_math=False, fontsize=11, color="black" if fit.reliable else "C3"
    )
    picture = io.BytesIO()
    figure.savefig(picture, format=path.suffix[1:].lower(), dpi=130)
    write_whole(path, picture.getvalue())


def _draw_resistance(axes: Axes, fit: HeaterFit) -> None:
    model = fit.fringe.model
    best = fit.fringe.best
    scales = fit.scales
    power_mw = model.power(best) * scales.power_mw
    readback = model.readback - best.readback_offset
    # The ratio of two small readings is mostly noise.
    rows = (model.readback_weights > 0) & (np.abs(model.drive) > 0.2) & (np.abs(readback) > 0.02)
    ratio = (readback[rows] / model.drive[rows]) ** (-1 if model.kind == "voltage" else 1)
    axes.plot(power_mw[rows], ratio * scales.resistance_ohm, "o", markersize=3)
    order = np.argsort(power_mw)
    axes.plot(
        power_mw[order],
        model.warm_resistance(best)[order] * scales.resistance_ohm,
        color="0.15",
        linewidth=1.2,
    )
    axes.set_ylabel("resistance (Ω)")


def _title(fit: HeaterFit) -> str:
    # The default font lacks most scripts, and would warn for each letter.
    name = "".join(letter if " " <= letter < "\u017f" else "?" for letter in Path(fit.sweep.name).name[:40])
    if not fit.reliable:
        return f"{name}: not reliable: {fit.doubts[0]}"
    p_pi = fit.estimates["p_pi_mw"]
    visibility = fit.estimates["visibility"]
    return f"{name}: Pπ = {p_pi.value:#.4g} ± {p_pi.uncertainty:.2g} mW, visibility {visibility.value:.3f}"
