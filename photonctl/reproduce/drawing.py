"""What the charts share. Figures are made without pyplot, so no window or global state is involved."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, NullLocator

from photonctl.core.arrays import Reals
from photonctl.reproduce.samples import Row, Samples

MESH_NAMES = {"reck": "Reck", "clements-diagonal": "Clements with diagonal"}
METHOD_NAMES = {
    "uncorrected": "Uncorrected",
    "random-signs": "Uncorrected, θ of either sign",
    "local": "Local correction",
    "direct": "Direct",
    "ratio": "Ratio",
    "program": "program --refine 1",
}
# Told apart by shape too, for readers without colour vision.
STYLES: dict[str, dict[str, Any]] = {
    "uncorrected": {"color": "#5b6675", "marker": "s"},
    "random-signs": {"color": "#cc79a7", "marker": "x"},
    "local": {"color": "#009e73", "marker": "D"},
    "direct": {"color": "#d55e00", "marker": "^"},
    "ratio": {"color": "#0072b2", "marker": "o"},
    "program": {"color": "#009e73", "marker": "D"},
}
SIGMA_LABEL = "coupler error σ (rad)"
ERROR_LABEL = "matrix error E"
EXACT_LEVEL = 1e-6
"""Smaller errors are drawn here: rounding error is ten decades further down."""


@dataclass(frozen=True, eq=False)
class Chart:
    title: str
    caption: str
    figure: Figure
    rows: list[Row]
    """The points that are plotted, with the law beside each."""


def panels(
    rows: int, columns: int, height_in: float, width_in: float = 11, **shared: Any
) -> tuple[Figure, Any]:
    figure = Figure(figsize=(width_in, height_in * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **shared)


def log_axes(axes: Axes, title: str, x_label: str, y_label: str) -> None:
    axes.set(title=title, xlabel=x_label, ylabel=y_label, xscale="log", yscale="log")
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.grid(color="#e1e5ea", linewidth=0.6)
    axes.set_axisbelow(True)


def plain_ticks(axis: Any, values: Iterable[float]) -> None:
    values = list(values)
    axis.set_ticks(values, [f"{value:g}" for value in values])
    axis.set_minor_locator(NullLocator())


def mark_exact(axes: Axes) -> None:
    """Call last: it sets the lower limit."""
    axes.axhspan(EXACT_LEVEL / 2, EXACT_LEVEL * 1.6, color="#eef1f4", zorder=0)
    axes.annotate("exact", (0.98, EXACT_LEVEL), xycoords=("axes fraction", "data"), ha="right", va="center")
    axes.set_ylim(bottom=EXACT_LEVEL / 2)


def draw_errors(axes: Axes, samples: Samples, key: str, method: str) -> None:
    """A faint dot for each chip, and a line through the medians."""
    groups = samples.by(key)
    style = STYLES[method]
    across = [getattr(sample.trial, key) for sample in samples.all]
    axes.plot(across, np.maximum(samples.values(), EXACT_LEVEL), ".", color=style["color"], alpha=0.25, ms=5)
    medians = [max(group.median(), EXACT_LEVEL) for group in groups.values()]
    axes.plot(list(groups), medians, label=METHOD_NAMES[method], ms=5, linewidth=1.3, **style)


def draw_law(
    axes: Axes, across: Iterable[float], law: Callable[[Reals], Reals], label: str, dashes: str = "--"
) -> None:
    ends = list(across)
    x = np.geomspace(min(ends) / 1.15, max(ends) * 1.15)
    axes.plot(x, law(x), dashes, color="black", linewidth=1, label=label, zorder=3)


def point_row(group: Samples, **more: object) -> Row:
    """For the chips of one point of a curve."""
    trial = group.all[0].trial
    place = {key: getattr(trial, key) for key in ("method", "mesh", "ports", "sigma_rad", "mu_rad")}
    return {
        **place,
        "chips": len(group),
        "median_error": group.median(),
        "rms_error": group.rms_error(),
        **more,
    }
