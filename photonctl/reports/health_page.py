"""What the health report of a chip shows."""

from typing import Any

import numpy as np
from markupsafe import Markup

from photonctl.calibration.characterize.fit import POOR_FIT_ERROR
from photonctl.calibration.model.catalogue import stored_terms
from photonctl.calibration.model.chip_model import Basis, ChipModel
from photonctl.calibration.model.crosstalk import BARE, HEATED
from photonctl.calibration.model.design import Design
from photonctl.core.arrays import Reals
from photonctl.core.chip.description import Chip
from photonctl.reports.charts import colour_bar, kernel_curves, port_bars
from photonctl.reports.colours import BLUES, PURPLES, Scale
from photonctl.reports.health import Health, HealthMap, health_of, median_of, split_ratio
from photonctl.reports.mesh_drawing import Layer, draw_mesh, in_detail
from photonctl.reports.mesh_sheet import Part
from photonctl.reports.outliers import FEWEST
from photonctl.reports.wording import NOT_KNOWN, Tile, amount, decibels, figure, hundredths

_BASES: dict[Basis, str] = {
    "fields": "Fitted to fields",
    "fields without input phases": "Fitted to fields, without the inputs' phases",
    "amplitudes": "Fitted to amplitudes: the port phases wander",
    "powers": "Fitted to powers",
}
_ALIKE_PERCENT = 0.05
"""The kernel onto heaters' places gets a chart of its own if it differs from the bare one by more."""


def health_page(chip: Chip, model: ChipModel) -> dict[str, Any]:
    health = health_of(chip, model)
    couplers, loss, p_pi, crosstalk, ports = quantities = (
        health.coupler_error_rad,
        health.loss_db,
        health.p_pi_mw,
        health.crosstalk_percent,
        health.port_level_db,
    )

    def mapped(name: str, unit: str, part: Part, quantity: HealthMap, scale: Scale) -> dict[str, Any]:
        layer = Layer(name, unit, part, quantity.values, scale, sorted(_places(quantity)))
        dead = health.dead + health.disabled if part == "heater" else []
        return {
            "picture": draw_mesh(chip, layer, dead=dead),
            "bar": colour_bar(f"{name}, {unit}", scale, quantity.values),
            "outliers": quantity.outliers,
            "dead": dead,
            "unknown": int(np.isnan(quantity.values).sum()) > len(dead),
            "known": bool(np.isfinite(quantity.values).any()),
        }

    typical_mw = float(np.nan_to_num(median_of(p_pi.values), nan=chip.heaters.p_pi_mw))
    scales = (
        Scale.around(0.0, _ordinary(couplers), 0.01),
        Scale.covering(BLUES, _ordinary(loss), 0.1),
        Scale.around(typical_mw, _ordinary(p_pi), 0.1 * typical_mw),
        Scale.covering(PURPLES, _ordinary(crosstalk), 0.5),
    )
    port_scale = Scale.around(0.0, ports.values, 1.0)
    odd_ports = _places(ports)
    kinds = ("Coupler error", "Loss", "Power for π", "Crosstalk", "Port level")
    return {
        "health": health,
        "figures": _figures(chip, model, health),
        "basis": _BASES[model.basis],
        "sees_phases": model.sees_phases,
        "poor_fit": not model.held_out_error <= POOR_FIT_ERROR,
        "kernels": _kernels(health.kernel_percent),
        "budget": _budget(chip, model),
        "left": figure(model.held_out_error),
        "findings": [
            (kind, one.outliers) for kind, one in zip(kinds, quantities, strict=True) if one.outliers
        ],
        "too_few": chip.geometry.cells < FEWEST,
        "in_detail": in_detail(chip.geometry),
        "couplers": mapped("coupler error", "rad", "coupler", couplers, scales[0]),
        "loss": mapped("loss of an MZI", "dB", "MZI", loss, scales[1]),
        "p_pi": mapped("power for π", "mW", "heater", p_pi, scales[2]),
        "crosstalk": mapped("strongest crosstalk", "%", "heater", crosstalk, scales[3]),
        "ports": [
            port_bars("input", ports.values[: chip.ports], port_scale, odd_ports),
            port_bars("output", ports.values[chip.ports :], port_scale, {k - chip.ports for k in odd_ports}),
        ],
    }


def _budget(chip: Chip, model: ChipModel) -> list[tuple[str, str, str]]:
    """Each term's title, size, and the error that it explains: the largest first."""
    if not model.budget:
        return []
    terms = [term for term in stored_terms(Design(chip), model.to_arrays()) if term.name in model.budget]
    terms.sort(key=lambda term: -model.budget[term.name])
    return [(term.title, term.describe(), figure(model.budget[term.name])) for term in terms]


def _kernels(percent: Reals | None) -> list[tuple[str, Markup]]:
    if percent is None or not np.isfinite(percent).any():
        return []
    kinds = {"Onto bare waveguide": percent[BARE], "Onto another heater's place": percent[HEATED]}
    if not (np.abs(percent[HEATED] - percent[BARE]) > _ALIKE_PERCENT).any():
        kinds = {"Onto any waveguide": np.where(np.isnan(percent[BARE]), percent[HEATED], percent[BARE])}
    top = Scale.covering(PURPLES, percent, 0.1).high
    bottom = -Scale.covering(PURPLES, -percent, 0.01 * top).high
    return [(title, kernel_curves(title, one, Scale(PURPLES, bottom, top))) for title, one in kinds.items()]


def _figures(chip: Chip, model: ChipModel, health: Health) -> list[Tile]:
    error_rad = health.coupler_error_rad.values
    known = np.isfinite(error_rad)
    couplers = Tile("Coupler error", NOT_KNOWN, "the readings do not fix it")
    if known.any():
        rms_rad = float(np.sqrt(np.mean(error_rad[known] ** 2)))
        mean = split_ratio(float((chip.geometry.coupler_angle_rad + error_rad)[known].mean()))
        couplers = Tile("Coupler error", f"{rms_rad:.4f} rad", f"rms; the mean split is {mean}")
    limit = model.accepted_error or POOR_FIT_ERROR
    held_out = f"on settings that the fit has not seen; the limit is {limit:g}"
    ground = "all heaters' return path"
    if np.isnan(health.ground_ohm):
        ground = "no effect under current drive" if chip.heaters.drive == "current" else "not in this model"
    p_pi_mw = median_of(health.p_pi_mw.values)
    crosstalk_percent = float(np.fmax.reduce(health.crosstalk_percent.values))
    return [
        Tile("Held-out error", figure(model.held_out_error), held_out),
        couplers,
        Tile("Loss", decibels(median_of(health.loss_db.values)), "median of the MZIs"),
        Tile("Power for π", amount(p_pi_mw, "mW"), "median, at nominal resistance"),
        Tile("Crosstalk", hundredths(crosstalk_percent, "%"), "the strongest, between an MZI's arms"),
        Tile("Shared ground", hundredths(health.ground_ohm, "Ω"), ground),
    ]


def _places(quantity: HealthMap) -> set[int]:
    return {outlier.place for outlier in quantity.outliers}


def _ordinary(quantity: HealthMap) -> Reals:
    """The scale is set without the outliers, which would leave the rest of the map in one colour."""
    return np.delete(quantity.values, list(_places(quantity)))
