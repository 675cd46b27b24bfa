"""What imperfect couplers allow at best: the paper's figures 2 and 12."""

from collections.abc import Callable
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from photonctl.reproduce import drawing, laws
from photonctl.reproduce.drawing import ERROR_LABEL, SIGMA_LABEL, Chart
from photonctl.reproduce.laws import Value
from photonctl.reproduce.samples import Row, Samples

_MU_LABEL = "common coupler error μ (rad)"
_LIMITED_LABEL = "MZIs at their splitting limit"


def coverage(samples: Samples) -> Chart:
    figure, grid = drawing.panels(1, 1, height_in=4.2, width_in=7)
    axes = grid[0, 0]
    drawing.log_axes(axes, "Reck, local correction", "N³σ²/3", "part of the targets met exactly")
    rows = []
    across = []
    for ports, series in samples.where(study="coverage").by("ports").items():
        groups = series.by("sigma_rad")
        expected = laws.limited_mzis(ports, np.array(list(groups)))
        covered = np.array([np.mean(group.values("limited_mzis") == 0) for group in groups.values()])
        scatter = np.sqrt(covered * (1 - covered) / [len(group) for group in groups.values()])
        axes.errorbar(expected, covered, scatter, fmt="o", ms=4, capsize=2, label=f"N = {ports}")
        across += list(expected)
        for group, part, limited in zip(groups.values(), covered, expected, strict=True):
            rows.append(drawing.point_row(group, coverage=part, law_coverage=laws.coverage(limited)))
    drawing.draw_law(axes, across, laws.coverage, "exp(−N³σ²/3)")
    axes.set(yscale="linear", ylim=(0, 1))
    drawing.plain_ticks(axes.xaxis, (0.1, 0.3, 1, 3))
    axes.legend()
    caption = (
        "The paper's law of coverage: the chance that no MZI of a random chip is limited for a Haar target. "
        "Bars are one standard error."
    )
    return Chart("Coverage", caption, figure, rows)


def local_correction(samples: Samples) -> Chart:
    ports, study = samples.where(study="local").by("ports").popitem()
    figure, ((counts, errors),) = drawing.panels(1, 2, height_in=5)
    limited = partial(laws.limited_mzis, ports)
    drawing.log_axes(counts, f"Reck, N = {ports}", SIGMA_LABEL, _LIMITED_LABEL)
    _draw_limited(counts, study.where(method="local"), "sigma_rad", limited, "N³σ²/3")
    drawing.log_axes(errors, f"Reck, N = {ports}", SIGMA_LABEL, ERROR_LABEL)
    rows = []
    for method, law, formula, dashes in (
        ("uncorrected", laws.uncorrected_error, "√(2(N−1)) σ", ":"),
        ("local", laws.corrected_error, "√(2/3) N σ²", "--"),
    ):
        series = study.where(method=method)
        drawing.draw_errors(errors, series, "sigma_rad", method)
        drawing.draw_law(errors, series.by("sigma_rad"), partial(law, ports), formula, dashes)
        rows += _rows(series, "sigma_rad", partial(law, ports), limited)
    drawing.mark_exact(errors)
    errors.legend(loc="lower right", bbox_to_anchor=(1, 0.08))
    caption = (
        "The paper's figure 2. Local correction is told the coupler errors. The laws are for small "
        "errors: at large σ the count and the errors saturate, and fall below them."
    )
    return Chart("Limited MZIs and local correction", caption, figure, rows)


def correlated_errors(samples: Samples) -> Chart:
    study = samples.where(study="common")
    ports, local = study.where(method="local").by("ports").popitem()
    ratio_ports, ratio = study.where(method="ratio").by("ports").popitem()
    figure, ((counts, errors), (excess, on_chip)) = drawing.panels(2, 2, height_in=4.2)
    title = f"Reck, N = {ports}"
    mus_rad = list(local.by("mu_rad"))
    uncorrected = partial(laws.common_uncorrected_error, ports)
    corrected = partial(laws.common_corrected_error, ports)
    limited = partial(laws.common_limited_mzis, ports)

    drawing.log_axes(counts, title, _MU_LABEL, _LIMITED_LABEL)
    _draw_limited(counts, local, "mu_rad", limited, "(2/3) N³μ²")

    drawing.log_axes(errors, title, _MU_LABEL, ERROR_LABEL)
    drawing.draw_errors(errors, study.where(method="uncorrected"), "mu_rad", "uncorrected")
    drawing.draw_law(errors, mus_rad, uncorrected, "2√N μ", ":")
    drawing.draw_errors(errors, local, "mu_rad", "local")
    drawing.draw_law(errors, mus_rad, corrected, "√(8/9) N μ²")

    drawing.log_axes(excess, title, _MU_LABEL, "rms error / (2√N μ)")
    rows = []
    for method in ("uncorrected", "random-signs"):
        points = _rows(study.where(method=method), "mu_rad", uncorrected, limited)
        over_law = [point["rms_error"] / point["law_error"] for point in points]
        excess.plot(mus_rad, over_law, label=drawing.METHOD_NAMES[method], ms=5, **drawing.STYLES[method])
        rows += points
    drawing.draw_law(excess, mus_rad, np.ones_like, "the paper's law", ":")
    excess.set(yscale="linear", ylim=(0.4, 1.1))
    excess.legend(loc="lower left")

    ratio_law = partial(laws.common_corrected_error, ratio_ports)
    drawing.log_axes(on_chip, f"Reck, N = {ratio_ports}", _MU_LABEL, ERROR_LABEL)
    drawing.draw_errors(on_chip, ratio, "mu_rad", "ratio")
    drawing.draw_law(on_chip, mus_rad, ratio_law, "√(8/9) N μ²")
    for axes in (errors, on_chip):
        drawing.mark_exact(axes)
        axes.legend(loc="lower right", bbox_to_anchor=(1, 0.08))
    rows += _rows(local, "mu_rad", corrected, limited)
    rows += _rows(ratio, "mu_rad", ratio_law, partial(laws.common_limited_mzis, ratio_ports))
    caption = (
        "The paper's figure 12 (top): every coupler is off by the same μ. Lower left, a departure: the law "
        "2√N μ takes the errors of different MZIs to be independent, which holds if θ has random signs. "
        "With every θ in [0, π] they partly cancel. Lower right: Ratio, not told μ."
    )
    return Chart("Correlated errors", caption, figure, rows)


def _draw_limited(axes: Axes, series: Samples, key: str, law: Callable[[Value], Value], formula: str) -> None:
    groups = series.by(key)
    ports = series.all[0].trial.ports
    # A mean of zero has no place on a logarithmic axis.
    means = [group.mean("limited_mzis") or np.nan for group in groups.values()]
    axes.plot(list(groups), means, label="mean", ms=5, **drawing.STYLES["local"])
    drawing.draw_law(axes, groups, law, formula)
    axes.axhline(ports * (ports - 1) / 2, color="#9aa5b3", linewidth=1, label="all MZIs")
    axes.legend(loc="lower right")


def _rows(
    series: Samples, key: str, error_law: Callable[[Value], Value], limited_law: Callable[[Value], Value]
) -> list[Row]:
    rows = []
    for spread_rad, group in series.by(key).items():
        row = drawing.point_row(group, law_error=error_law(spread_rad))
        if group.all[0].limited_mzis is not None:
            row.update(mean_limited_mzis=group.mean("limited_mzis"), law_limited_mzis=limited_law(spread_rad))
        rows.append(row)
    return rows
