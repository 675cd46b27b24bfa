"""How well the on-chip methods correct: the paper's figures 5, 6 and 10."""

from functools import partial
from itertools import product

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import LogNorm, TwoSlopeNorm

from photonctl.core.arrays import Reals
from photonctl.reproduce import drawing, laws
from photonctl.reproduce.drawing import EXACT_LEVEL, MESH_NAMES, METHOD_NAMES, SIGMA_LABEL, Chart
from photonctl.reproduce.samples import MESHES, Row, Samples

_ON_CHIP = ("direct", "ratio")


def error_against_sigma(samples: Samples) -> Chart:
    ports, largest = samples.where(study="sweep").by("ports").popitem()
    figure, grid = drawing.panels(1, 2, height_in=5, sharey=True)
    uncorrected = partial(laws.uncorrected_error, ports)
    corrected = partial(laws.corrected_error, ports)
    rows = []
    for axes, mesh in zip(grid[0], MESHES, strict=True):
        drawing.log_axes(axes, f"{MESH_NAMES[mesh]}, N = {ports}", SIGMA_LABEL, drawing.ERROR_LABEL)
        for method, law in (("uncorrected", uncorrected), ("direct", None), ("ratio", corrected)):
            series = largest.where(mesh=mesh, method=method)
            drawing.draw_errors(axes, series, "sigma_rad", method)
            for sigma_rad, group in series.by("sigma_rad").items():
                rows.append(drawing.point_row(group, law_error=law(sigma_rad) if law else None))
        drawing.draw_law(axes, largest.by("sigma_rad"), uncorrected, "√(2(N−1)) σ", ":")
        drawing.draw_law(axes, largest.by("sigma_rad"), corrected, "√(2/3) N σ²")
        drawing.mark_exact(axes)
        axes.legend(loc="lower right", bbox_to_anchor=(1, 0.08))
    caption = (
        "The paper's figures 5a and 10a. Each dot is one chip with its own Haar target, and lines join the "
        "medians. The law for corrected errors is an rms, so near the exact regime the median falls below it."
    )
    return Chart("Error against coupler error", caption, figure, rows)


def error_squared(samples: Samples) -> Chart:
    sweep = samples.where(study="sweep")
    figure, grid = drawing.panels(2, 2, height_in=3.9, sharex=True, sharey=True)
    sizes = list(sweep.by("ports"))
    colours = colormaps["viridis"](np.linspace(0.85, 0, len(sizes)))
    rows = []
    for axes, (mesh, method) in zip(grid.flat, product(MESHES, _ON_CHIP), strict=True):
        title = f"{MESH_NAMES[mesh]}: {METHOD_NAMES[method]}"
        drawing.log_axes(axes, title, "uncorrected error E", "corrected error")
        across: list[float] = []
        for ports, colour in zip(sizes, colours, strict=True):
            points = _beside_uncorrected(sweep.where(mesh=mesh, ports=ports), method)
            before = [point["uncorrected_median_error"] for point in points]
            after = [max(point["median_error"], EXACT_LEVEL) for point in points]
            axes.plot(before, after, "o-", color=colour, ms=4, linewidth=1, label=f"N = {ports}")
            across += before
            rows += [{**p, "law_error": laws.squared_error(p["uncorrected_median_error"])} for p in points]
        drawing.draw_law(axes, across, lambda error: error, "no gain", ":")
        drawing.draw_law(axes, across, laws.squared_error, "E²/√6")
        axes.label_outer()
    for axes in grid.flat:
        drawing.mark_exact(axes)
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside right center")
    caption = (
        "The paper's figure 5b, and the same for the rectangular mesh. Points are medians. Outside "
        "the exact regime, Ratio joins E²/√6 whatever N is; Direct rises to no gain, and past it."
    )
    return Chart("Correction squares the error", caption, figure, rows)


def boundary(samples: Samples) -> Chart:
    sweep = samples.where(study="sweep")
    figure, grid = drawing.panels(2, 2, height_in=3.6, sharex=True, sharey=True)
    sizes = list(sweep.by("ports"))
    sigmas_rad = list(sweep.by("sigma_rad"))
    x_edges = _log_edges(sigmas_rad)
    y_edges = _log_edges(sizes)
    curve_ports = np.geomspace(y_edges[0], y_edges[-1])
    colours = colormaps["RdBu_r"].with_extremes(under="#02142e")
    norm = TwoSlopeNorm(0, -3, 1)
    rows = []
    for axes, (mesh, method) in zip(grid.flat, product(MESHES, _ON_CHIP), strict=True):
        drawing.log_axes(axes, f"{MESH_NAMES[mesh]}: {METHOD_NAMES[method]}", SIGMA_LABEL, "ports N")
        points = [p for n in sizes for p in _beside_uncorrected(sweep.where(mesh=mesh, ports=n), method)]
        factors = np.array([point["median_error"] / point["uncorrected_median_error"] for point in points])
        decades = np.log10(np.maximum(factors, 1e-4)).reshape(len(sizes), -1)
        image = axes.pcolormesh(x_edges, y_edges, decades, cmap=colours, norm=norm)
        curve_rad = laws.sigma_rad_for(curve_ports, 1.0)
        axes.plot(curve_rad, curve_ports, color="#ffc933", linewidth=2.5, label="N³σ² = 3")
        axes.set(xlim=x_edges[[0, -1]], ylim=y_edges[[0, -1]])
        drawing.plain_ticks(axes.xaxis, sigmas_rad)
        drawing.plain_ticks(axes.yaxis, sizes)
        axes.tick_params("x", labelrotation=45)
        axes.label_outer()
        for point, factor in zip(points, factors, strict=True):
            cube = 3 * laws.limited_mzis(point["ports"], point["sigma_rad"])
            rows.append({**point, "correction_factor": factor, "n3_sigma2": cube})
    grid[0, 0].legend(loc="lower left")
    bar = figure.colorbar(
        image, ax=grid, extend="min", label="corrected error / uncorrected error", shrink=0.8
    )
    bar.set_ticks([-3, -2, -1, 0, 1], labels=["0.001", "0.01", "0.1", "1", "10"])
    caption = (
        "The paper's figures 5c and 10b, as ratios of medians. In the darkest cells correction is exact, or "
        "nearly; in red ones it is worse than none. On the curve, a chip has one limited MZI on average."
    )
    return Chart("The boundary of exact correction", caption, figure, rows)


def element_errors(samples: Samples) -> Chart:
    reck = samples.where(study="maps", mesh="reck")
    columns = [(f"σ = {sigma_rad:g}", "U", group) for sigma_rad, group in reck.by("sigma_rad").items()]
    caption = (
        "The paper's figure 6. Direct matches the elements above the antidiagonal, and what it cannot reach "
        "piles up in the rest. The stripes come from our last step, which turns each column towards "
        "the target. Under Ratio the errors are mixed, and do not grow."
    )
    return _element_chart("Element errors, Reck", caption, columns)


def triangle_errors(samples: Samples) -> Chart:
    groups = samples.where(study="maps", mesh="clements-diagonal").by("sigma_rad")
    sigma_rad = list(groups)[len(groups) // 2]
    parts = {"U1": "left triangle U₁", "U2": "right triangle U₂", "U": "whole mesh"}
    columns = [(f"σ = {sigma_rad:g}, {title}", part, groups[sigma_rad]) for part, title in parts.items()]
    caption = (
        "The paper's figure 10c, with the whole mesh added. Each triangle is read through the switches, "
        "one waveguide of the diagonal at a time, with the phase of that waveguide removed."
    )
    return _element_chart("Element errors, Clements", caption, columns)


def _element_chart(title: str, caption: str, columns: list[tuple[str, str, Samples]]) -> Chart:
    width_in = 3.1 * len(columns) + 1.7
    figure, grid = drawing.panels(2, len(columns), 3.45, width_in, sharex=True, sharey=True)
    figure.set_layout_engine("compressed")
    rows: list[Row] = []
    for axes, (method, (heading, part, group)) in zip(grid.flat, product(_ON_CHIP, columns), strict=True):
        (sample,) = group.where(method=method).all
        errors = sample.element_errors[part]
        image = axes.imshow(np.maximum(errors, 1e-5), norm=LogNorm(1e-5, 0.3), cmap="magma")
        axes.set_title(f"{METHOD_NAMES[method]}, {heading}", fontsize=10)
        axes.set(xlabel="input", ylabel="output")
        axes.label_outer()
        place = {"method": method, "sigma_rad": sample.trial.sigma_rad, "matrix": part}
        rows += [
            {**place, "output": m, "input": n, "error": value} for (m, n), value in np.ndenumerate(errors)
        ]
    figure.colorbar(image, ax=grid, extend="both", label="|U − Û|", shrink=0.8)
    return Chart(title, caption, figure, rows)


def _beside_uncorrected(samples: Samples, method: str) -> list[Row]:
    return [
        drawing.point_row(
            group.where(method=method), uncorrected_median_error=group.where(method="uncorrected").median()
        )
        for group in samples.by("sigma_rad").values()
    ]


def _log_edges(centres: list[float]) -> Reals:
    logs = np.log(centres)
    padded = np.concatenate([[2 * logs[0] - logs[1]], logs, [2 * logs[-1] - logs[-2]]])
    return np.asarray(np.exp((padded[1:] + padded[:-1]) / 2))
