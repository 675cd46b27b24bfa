"""What the report of a run shows."""

from base64 import b64encode
from typing import Any, NamedTuple

import numpy as np
from markupsafe import Markup

from photonctl.control.goals import goal_of
from photonctl.control.levelled_powers import levelled_powers
from photonctl.core.arrays import Complexes, Reals
from photonctl.core.chip.description import Chip
from photonctl.reports.charts import colour_bar, matrix_map
from photonctl.reports.colours import BLUES, CYCLIC, HEAT, PURPLES, Scale
from photonctl.reports.mesh_drawing import Layer, draw_mesh, in_detail
from photonctl.reports.sweep_plot import sweep_picture
from photonctl.reports.wording import Tile, decibels, figure
from photonctl.runs.run import Run

_PHASE_SCALE = Scale(CYCLIC, -np.pi, np.pi)
_LEAK_SCALE = Scale(BLUES, -60.0, 0.0)
_FAINT = 0.1
"""Below this part of the largest amplitude a phase means little, and fades."""


class Panel(NamedTuple):
    title: str
    quantity: str
    picture: Markup


def run_page(chip: Chip, run: Run) -> dict[str, Any]:
    return {
        "figures": _figures(run),
        "matrix_rows": _panel_rows(chip, run),
        "mesh": None if run.drives is None else _mesh(chip, run, run.drives),
        "sweep": None if run.sweep_readings is None else b64encode(sweep_picture(chip, run, "png")).decode(),
    }


def _figures(run: Run) -> list[Tile]:
    if run.held_out_error is not None:
        return [
            Tile("Held-out error", figure(run.held_out_error), "of the model, on settings it has not seen")
        ]
    if run.routes:
        return _route_figures(run)
    metrics = run.metrics
    of_powers = run.power_metrics
    tiles = []
    if metrics is not None:
        whole = run.scale is None and not run.unread_outputs
        norm = "√N" if whole else "‖Û‖"
        name = "Predicted error" if run.predicted else "Measured error"
        gains = "port gains left in" if run.aim == "as_detected" else "ports levelled"
        tiles.append(Tile(name, figure(metrics.error), f"‖U − Û‖/{norm}, {gains}"))
        tiles += _as_detected(run)
        name = "Fidelity" if of_powers is None else "Predicted fidelity"
        tiles.append(Tile(name, f"{metrics.fidelity:.6f}", "|tr Û†U|/N" if whole else "of its rows"))
    if of_powers is not None:
        distance = figure(of_powers.total_variation_distance)
        tiles.append(Tile("Amplitude fidelity", f"{of_powers.amplitude_fidelity:.6f}", "measured"))
        tiles.append(Tile("Total variation", distance, "measured: the distance to the target's powers"))
    elif metrics is not None:
        tiles.append(Tile("Amplitude fidelity", f"{metrics.amplitude_fidelity:.6f}", "phases ignored"))
    if metrics is not None:
        meaning = "mean over the inputs" + ("" if of_powers is None else ", from a reading of 1")
        tiles.append(Tile("Insertion loss", decibels(metrics.insertion_loss_db), meaning))
    return tiles


def _as_detected(run: Run) -> list[Tile]:
    if run.detected_error is None or run.detected_scale is None:
        # An older release stored only the raw error, which also holds the port phases that do not count.
        if run.metrics is None or run.unseen_phases:
            return []
        return [Tile("Raw error", figure(run.metrics.error_raw), "port gains left in")]
    if run.aim == "as_detected":
        return [Tile("Detected scale", figure(run.detected_scale), "times the matrix, in amplitude")]
    return [Tile("As detected", figure(run.detected_error), "the error with port gains left in")]


def _route_figures(run: Run) -> list[Tile]:
    source = "measured" if run.reads else "predicted"
    astray = float(np.mean([route.astray for route in run.routes]))
    return [
        Tile("Light astray", f"{figure(100 * astray)} %", f"{source}; mean over the routes"),
        Tile("Worst leak", decibels(max(route.worst_leak_db for route in run.routes)), "against its route"),
        Tile("Highest loss", decibels(max(route.loss_db for route in run.routes)), "from a reading of 1"),
    ]


class _Panels:
    """Draws a run's matrices, without the columns that were never lit, and with free rows in grey."""

    def __init__(self, chip: Chip, run: Run) -> None:
        placed = run.inputs if run.target is not None else None
        inputs = np.array(placed or range(chip.ports))
        self._lit = ~np.isin(inputs, run.unlit_inputs)
        self._inputs = inputs[self._lit].tolist()
        embedded = run.scale is not None and run.outputs is not None
        self._free = np.isin(np.arange(chip.ports), run.outputs or (), invert=True) & embedded
        self._free[run.unread_outputs] = True

    def shown(self, values: Reals) -> Reals:
        return np.where(self._free[:, None], np.nan, values)[:, self._lit]

    def panel(
        self, title: str, quantity: str, values: Reals, scale: Scale, opacity: Reals | None = None
    ) -> Panel:
        faded = 1.0 if opacity is None else np.nan_to_num(self.shown(opacity), nan=1.0)
        picture = matrix_map(f"{title}, {quantity}", self.shown(values), scale, self._inputs, faded)
        return Panel(title, quantity, picture)


def _panel_rows(chip: Chip, run: Run) -> list[list[Panel]]:
    if run.routes:
        return [[_leak_panel(chip, run)]]
    return _matrix_rows(chip, run) if run.powers is None else [_power_row(chip, run, run.powers)]


def _leak_panel(chip: Chip, run: Run) -> Panel:
    """In decibels, since a leak would not show beside its route on a linear scale."""
    powers = run.powers
    if powers is None:
        assert run.matrix is not None
        powers = np.abs(run.matrix) ** 2
    routed = np.maximum(powers[:, run.inputs], np.finfo(float).tiny)
    shares_db = np.maximum(10 * np.log10(routed / np.nansum(routed, axis=0)), _LEAK_SCALE.low)
    title = "Measured" if run.reads else "Predicted"
    return _Panels(chip, run).panel(title, "part of the input's light, dB", shares_db, _LEAK_SCALE)


def _power_row(chip: Chip, run: Run, powers: Reals) -> list[Panel]:
    """No phase is drawn, since none was measured."""
    panels = _Panels(chip, run)
    if run.target is None or (measured := levelled_powers(chip, run)) is None:
        return [panels.panel("Measured", "power", powers, Scale.covering(BLUES, powers, 1e-30))]
    wanted = np.abs(goal_of(chip, run).target) ** 2
    scale = Scale.covering(BLUES, np.array([wanted, measured]), 1e-12)
    excess = measured - wanted
    return [
        panels.panel("Target", "power", wanted, scale),
        panels.panel("Measured", "power", measured, scale),
        panels.panel("Difference", "measured − target", excess, Scale.around(0.0, excess, 1e-6)),
    ]


def _matrix_rows(chip: Chip, run: Run) -> list[list[Panel]]:
    """Amplitudes above and phases below, of the target, the result and the error, as far as they exist."""
    result = "Predicted result" if run.predicted else "Measured result"
    shown: dict[str, Complexes] = {}
    if run.target is not None:
        shown["Target"] = goal_of(chip, run).target
        if run.matrix is not None:
            shown[result] = goal_of(chip, run).levelled(run.matrix)
    elif run.matrix is not None:
        shown[result] = run.matrix
    if not shown:
        return []

    panels = _Panels(chip, run)
    panel = panels.panel
    # One scale for both, so that equal colours are equal amplitudes.
    scale = Scale.covering(BLUES, np.array([panels.shown(np.abs(one)) for one in shown.values()]), 1e-12)
    visible = {
        title: np.minimum(np.abs(matrix) / (_FAINT * scale.high), 1) for title, matrix in shown.items()
    }
    amplitudes = [panel(title, "amplitude", np.abs(matrix), scale) for title, matrix in shown.items()]
    phases = [
        panel(title, "phase, rad", np.angle(matrix), _PHASE_SCALE, visible[title])
        for title, matrix in shown.items()
    ]
    if len(shown) == 1:
        return [amplitudes + phases]
    error = np.abs(shown[result] - shown["Target"])
    amplitudes.append(panel("Error", "|result − target|", error, Scale.covering(PURPLES, error, 1e-6)))
    opacity = np.minimum(*visible.values())
    error_rad = np.angle(shown[result] * shown["Target"].conj())
    phase_scale = Scale.around(0.0, error_rad * opacity**2, 1e-6)
    phases.append(panel("Error", "phase, rad", error_rad, phase_scale, opacity))
    return [amplitudes, phases]


def _mesh(chip: Chip, run: Run, drives: Reals) -> dict[str, Any]:
    limits = chip.limits()
    power_mw = limits.power_mw(drives)
    unusable = set(run.dead_heaters)
    dead = [
        name for name, top in zip(limits.names, limits.highest, strict=True) if name in unusable or not top
    ]
    scale = Scale.covering(HEAT, power_mw, 1e-3)
    hottest = int(np.argmax(power_mw))
    return {
        "picture": draw_mesh(chip, Layer("Heater power", "mW", "heater", power_mw, scale), run.limited, dead),
        "bar": colour_bar("heater power, mW", scale, power_mw),
        "in_detail": in_detail(chip.geometry),
        "dead": dead,
        "total_mw": float(power_mw.sum()),
        "hottest": limits.names[hottest],
        "hottest_mw": float(power_mw[hottest]),
    }
