"""What the health report of a chip shows."""

from typing import Any

import numpy as np

from photonctl.calibration.characterize.fit import POOR_FIT_ERROR
from photonctl.calibration.model.chip_model import ChipModel
from photonctl.core.arrays import Reals
from photonctl.core.chip.description import Chip
from photonctl.reports.charts import colour_bar, port_bars
from photonctl.reports.colours import BLUES, PURPLES, Scale
from photonctl.reports.health import Health, Quantity, health_of, median_of, split_ratio
from photonctl.reports.mesh_drawing import Layer, Part, draw_mesh, in_detail
from photonctl.reports.outliers import FEWEST
from photonctl.reports.wording import Tile, decibels, figure


def health_page(chip: Chip, model: ChipModel) -> dict[str, Any]:
    health = health_of(chip, model)
    couplers, loss, p_pi, crosstalk, ports = quantities = (
        health.coupler_error_rad,
        health.loss_db,
        health.p_pi_mw,
        health.crosstalk_percent,
        health.port_level_db,
    )

    def mapped(name: str, unit: str, part: Part, quantity: Quantity, scale: Scale) -> dict[str, Any]:
        layer = Layer(name, unit, part, quantity.values, scale, sorted(_places(quantity)))
        dead = health.dead + health.disabled if part == "heater" else []
        return {
            "picture": draw_mesh(chip, layer, dead=dead),
            "bar": colour_bar(f"{name}, {unit}", scale, quantity.values),
            "outliers": quantity.outliers,
            "dead": dead,
            "unknown": part != "heater" and bool(np.isnan(quantity.values).any()),
        }

    typical_mw = median_of(p_pi.values)
    scales = (
        Scale.around(0.0, _ordinary(couplers), 0.01),
        Scale.covering(BLUES, _ordinary(loss), 0.1),
        Scale.around(typical_mw, _ordinary(p_pi), 0.1 * typical_mw),
        Scale.covering(PURPLES, _ordinary(crosstalk), 0.5),
    )
    port_scale, odd_ports = Scale.around(0.0, ports.values, 1.0), _places(ports)
    kinds = ("Coupler error", "Loss", "Power for π", "Crosstalk", "Port level")
    return {
        "health": health,
        "figures": _figures(model, health),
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


def _figures(model: ChipModel, health: Health) -> list[Tile]:
    error_rad = health.coupler_error_rad.values[np.isfinite(health.coupler_error_rad.values)]
    couplers = Tile("Coupler error", "not known", "no θ heater works")
    if error_rad.size:
        rms_rad, mean = float(np.sqrt(np.mean(error_rad**2))), split_ratio(float(error_rad.mean()))
        couplers = Tile("Coupler error", f"{rms_rad:.4f} rad", f"rms; the mean split is {mean}")
    held_out = f"on settings that the fit has not seen; the limit is {POOR_FIT_ERROR}"
    return [
        Tile("Held-out error", figure(model.held_out_error), held_out),
        couplers,
        Tile("Loss", decibels(median_of(health.loss_db.values)), "median of the MZIs"),
        Tile(
            "Power for π", f"{figure(median_of(health.p_pi_mw.values))} mW", "median, at nominal resistance"
        ),
        Tile(
            "Crosstalk",
            f"{median_of(health.crosstalk_percent.values):.2f} %",
            "median of each heater's strongest",
        ),
    ]


def _places(quantity: Quantity) -> set[int]:
    return {outlier.place for outlier in quantity.outliers}


def _ordinary(quantity: Quantity) -> Reals:
    """The scale is set without the outliers, which would leave the rest of the map in one colour."""
    return np.delete(quantity.values, list(_places(quantity)))
