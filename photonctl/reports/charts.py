"""Matrices, colour bars and port levels as SVG."""

from collections.abc import Callable, Collection, Sequence

import numpy as np
from markupsafe import Markup

from photonctl.core.arrays import Reals
from photonctl.reports import svg
from photonctl.reports.colours import FAULT, INK, LINE, UNKNOWN, Scale, css_colours, png_element
from photonctl.reports.wording import figure, hundredths

_MATRIX_SIDE = 276
_MATRIX_LEFT = 48
_MATRIX_TOP = 36
_MOST_PORTS_WITH_TOOLTIPS = 16
_HISTOGRAM_BINS = 40
_MANY_DOTS = 500
_CURVES = ("#42125a", "#2563a8", "#1f9e89", "#f58a3c", "#9aa5b3")


def matrix_map(
    name: str, values: Reals, scale: Scale, inputs: Sequence[int], opacity: Reals | float = 1.0
) -> Markup:
    """Rows are outputs. `inputs` gives the port of each column."""
    rows, columns = values.shape
    left = _MATRIX_LEFT
    top = _MATRIX_TOP
    side = _MATRIX_SIDE
    across = side / columns
    down = side / rows
    pixels = scale.rgba(values, opacity)
    if rows <= _MOST_PORTS_WITH_TOOLTIPS:
        parts = [
            svg.box(
                left + column * across,
                top + row * down,
                across,
                down,
                f'fill="{colour}" stroke="#fff"',
                f"input {inputs[column]} → output {row}: {_entry(float(values[row, column]))}",
            )
            for (row, column), colour in zip(np.ndindex(rows, columns), css_colours(pixels), strict=True)
        ]
    else:
        parts = [png_element(pixels, left, top, side, side)]
    parts.append(svg.box(left, top, side, side, f'fill="none" stroke="{UNKNOWN}"'))
    parts += [
        svg.text(left + (k + 0.5) * across, top - 10, inputs[k]) for k in svg.labelled(columns, across, 26)
    ]
    parts += [svg.text(left - 6, top + (k + 0.5) * down, k, "end") for k in svg.labelled(rows, down, 24)]
    parts += [svg.text(left + side / 2, 8, "input"), svg.upright_text(8, top + side / 2, "output")]
    parts += _bar(scale, left, top + side + 10, side)
    return svg.picture(left + side + 22, top + side + 42, name, parts)


def colour_bar(label: str, scale: Scale, values: Reals) -> Markup:
    """A scale with the histogram of `values` standing on it, and an arrow at an end that some pass."""
    left = 24
    width = 280
    base = 30
    known = values[np.isfinite(values)]
    counts = np.histogram(scale.position(known), _HISTOGRAM_BINS, (0, 1))[0]
    pitch = width / _HISTOGRAM_BINS
    heights = np.where(counts, np.maximum(counts / max(counts.max(), 1) * (base - 2), 2), 0)
    parts = [
        svg.box(left + k * pitch + 0.5, base - height, pitch - 1, height, 'fill="#b8c0cb"')
        for k, height in enumerate(heights)
        if height
    ]
    parts += _bar(scale, left, base + 2, width)
    slack = 1e-6 * (scale.high - scale.low)
    if (known < scale.low - slack).any():
        parts.append(
            f'<path d="M{left - 2} {base + 2}v10l-9-5z" fill="#{scale.palette[0]}" stroke="{LINE}"/>'
        )
    if (known > scale.high + slack).any():
        end = left + width + 2
        parts.append(f'<path d="M{end} {base + 2}v10l9-5z" fill="#{scale.palette[-1]}" stroke="{LINE}"/>')
    parts.append(svg.text(left + width / 2, base + 42, label, fill=INK))
    return svg.picture(2 * left + width, base + 52, label, parts)


def port_bars(side: str, levels_db: Reals, scale: Scale, outliers: Collection[int]) -> Markup:
    left = 58
    top = 10
    width = 440
    height = 150
    pitch = width / len(levels_db)

    def y_of(level_db: float) -> float:
        return top + height * (scale.high - level_db) / (scale.high - scale.low)

    parts = _value_axis("dB over the median", scale, y_of, left, width)
    bar = min(0.7 * pitch, 36)
    for port, level_db in enumerate(levels_db.tolist()):
        if np.isnan(level_db):
            parts.append(svg.text(left + (port + 0.5) * pitch, y_of(0) - 10, "?"))
            continue
        upper, lower = sorted((y_of(0), y_of(level_db)))
        fill = f'fill="{FAULT if port in outliers else "#4f8fc6"}"'
        tooltip = f"{side} {port}: {level_db:+.2f} dB"
        parts.append(svg.box(left + (port + 0.5) * pitch - bar / 2, upper, bar, lower - upper, fill, tooltip))
    for port in svg.labelled(len(levels_db), pitch, 26):
        parts.append(svg.text(left + (port + 0.5) * pitch, top + height + 12, port))
    parts.append(svg.text(left + width / 2, top + height + 30, side))
    return svg.picture(left + width + 12, top + height + 40, f"Level of each {side}", parts)


def kernel_curves(name: str, percent: Reals, scale: Scale) -> Markup:
    """A curve against |Δy| for each |Δx|. `percent` is [|Δx|, |Δy|]."""
    left = 58
    top = 34
    width = 440
    height = 190
    pitch = width / percent.shape[1]

    def y_of(value: float) -> float:
        return top + height * (scale.high - value) / (scale.high - scale.low)

    parts = _value_axis("% of the heater's own phase", scale, y_of, left, width)
    curves = [(along, row) for along, row in enumerate(percent) if np.isfinite(row).any()]
    for place, (along, row) in reversed(list(enumerate(curves))):
        colour = _CURVES[along]
        points = {
            k: (left + (k + 0.5) * pitch, y_of(row[k])) for k in np.flatnonzero(np.isfinite(row)).tolist()
        }
        parts.append(svg.stroke("M" + "L".join(f"{x:.1f} {y:.1f}" for x, y in points.values()), colour, 1.8))
        for across, (x, y) in points.items():
            tooltip = f"Δx {along}, Δy {across}: {hundredths(row[across], '%')}"
            parts.append(svg.box(x - 3.5, y - 3.5, 7, 7, f'rx="3.5" fill="{colour}"', tooltip))
        key_x = left + place * width / len(_CURVES)
        parts += [
            svg.stroke(f"M{key_x} 12h14", colour, 3),
            svg.text(key_x + 20, 12, f"|Δx| = {along}", "start"),
        ]
    parts += [svg.text(left + (k + 0.5) * pitch, top + height + 14, k) for k in range(percent.shape[1])]
    parts.append(svg.text(left + width / 2, top + height + 32, "|Δy|, in waveguides"))
    return svg.picture(left + width + 12, top + height + 42, f"Crosstalk kernel. {name}", parts)


def scatter(across: str, x: Reals, x_scale: Scale, up: str, y: Reals, y_scale: Scale, slope: float) -> Markup:
    """A dot for each pair, over the line y = `slope` · x. `across` and `up` name the axes."""
    left = 58
    top = 10
    width = 440
    height = 280

    def x_of(value: float) -> float:
        return left + width * (value - x_scale.low) / (x_scale.high - x_scale.low)

    def y_of(value: float) -> float:
        return top + height * (y_scale.high - value) / (y_scale.high - y_scale.low)

    parts = _value_axis(up, y_scale, y_of, left, width)
    ends = [f"{x_of(end):.1f} {y_of(slope * end):.1f}" for end in (x_scale.low, x_scale.high)]
    parts.append(svg.stroke("M" + "L".join(ends), LINE))
    # Dots on one pixel are drawn once, which bounds the page's size.
    dots = {f"M{x_of(a):.0f} {y_of(b):.0f}h0" for a, b in zip(x.tolist(), y.tolist(), strict=True)}
    parts.append(svg.stroke("".join(sorted(dots)), _CURVES[1], 4 if len(dots) < _MANY_DOTS else 2))
    parts += [svg.text(x_of(tick), top + height + 14, number) for tick, number in x_scale.ticks().items()]
    parts.append(svg.text(left + width / 2, top + height + 32, across))
    return svg.picture(left + width + 12, top + height + 42, f"{up}, against {across}", parts)


def _entry(value: float) -> str:
    return "left free" if np.isnan(value) else figure(value)


def _value_axis(
    label: str, scale: Scale, y_of: Callable[[float], float], left: float, width: float
) -> list[str]:
    parts = [svg.upright_text(8, y_of((scale.low + scale.high) / 2), label)]
    for tick, number in scale.ticks().items():
        parts.append(svg.stroke(f"M{left} {y_of(tick):.1f}h{width}", "#e6e9ee" if tick else LINE))
        parts.append(svg.text(left - 6, y_of(tick), number, "end"))
    return parts


def _bar(scale: Scale, left: float, top: float, width: float) -> list[str]:
    ramp = scale.rgba(np.linspace(scale.low, scale.high, 140)[None, :])
    parts = [
        png_element(ramp, left, top, width, 10),
        svg.box(left, top, width, 10, f'fill="none" stroke="{UNKNOWN}"'),
    ]
    for tick, label in scale.ticks().items():
        x = left + width * (tick - scale.low) / (scale.high - scale.low)
        parts += [svg.stroke(f"M{x:.1f} {top + 10}v3", LINE), svg.text(x, top + 22, label)]
    return parts
