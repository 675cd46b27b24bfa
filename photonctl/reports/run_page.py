"""What the report of a run shows."""

from typing import Any, NamedTuple

import numpy as np
from markupsafe import Markup

from photonctl.control.goals import goal_of
from photonctl.core.arrays import Complexes, Reals
from photonctl.core.chip.description import Chip
from photonctl.reports.charts import colour_bar, matrix_map
from photonctl.reports.colours import BLUES, CYCLIC, HEAT, PURPLES, Scale
from photonctl.reports.mesh_drawing import Layer, draw_mesh, in_detail
from photonctl.reports.wording import Tile, decibels, figure
from photonctl.runs.run import Run

_PHASE_SCALE = Scale(CYCLIC, -np.pi, np.pi)
_FAINT = 0.1
"""Below this part of the largest amplitude a phase means little, and fades."""


class Panel(NamedTuple):
    title: str
    quantity: str
    picture: Markup


def run_page(chip: Chip, run: Run) -> dict[str, Any]:
    return {
        "figures": _figures(run),
        "matrix_rows": _matrix_rows(chip, run),
        "mesh": None if run.drives is None else _mesh(chip, run, run.drives),
    }


def _figures(run: Run) -> list[Tile]:
    if run.held_out_error is not None:
        return [
            Tile("Held-out error", figure(run.held_out_error), "of the model, on settings it has not seen")
        ]
    if (metrics := run.metrics) is None:
        return []
    source = "Predicted" if run.predicted else "Measured"
    return [
        Tile(f"{source} error", figure(metrics.error), "‖U − Û‖/√N, ports levelled"),
        Tile("Raw error", figure(metrics.error_raw), "port gains left in"),
        Tile("Fidelity", f"{metrics.fidelity:.6f}", "|tr Û†U|/N"),
        Tile("Amplitude fidelity", f"{metrics.amplitude_fidelity:.6f}", "phases ignored"),
        Tile("Insertion loss", decibels(metrics.insertion_loss_db), "mean over the inputs"),
    ]


def _matrix_rows(chip: Chip, run: Run) -> list[list[Panel]]:
    """Amplitudes above and phases below, of the target, the result and the error, as far as they exist."""
    inputs = run.inputs or list(range(chip.ports))
    result = "Predicted result" if run.predicted else "Measured result"
    shown: dict[str, Complexes] = {}
    if run.target is not None:
        shown["Target"] = run.target
        if run.matrix is not None:
            goal = goal_of(chip, run)
            shown[result] = goal.levelled(run.matrix)
    elif run.matrix is not None:
        shown[result] = run.matrix
    if not shown:
        return []

    def panel(title: str, quantity: str, values: Reals, scale: Scale, opacity: Reals | float = 1.0) -> Panel:
        return Panel(title, quantity, matrix_map(f"{title}, {quantity}", values, scale, inputs, opacity))

    # One scale for both, so that equal colours are equal amplitudes.
    scale = Scale.covering(BLUES, np.abs(list(shown.values())), 1e-12)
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
