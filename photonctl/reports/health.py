"""A fitted model in the lab's units, with the parts that stand out."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from photonctl.calibration.model.chip_model import ChipModel
from photonctl.core.arrays import Reals
from photonctl.core.chip.description import Chip
from photonctl.core.chip.heater_law import cold_power_mw_per_drive2
from photonctl.core.chip.limits import ROUNDING_MARGIN
from photonctl.reports.mesh_drawing import part_names
from photonctl.reports.outliers import outlying
from photonctl.reports.wording import decibels, figure

_DB_PER_NEPER = 20 / np.log(10)
_NEIGHBOURS_REACH = 3.0
# On a very even chip a part may stand out and still be of no concern. These gaps are the least that matter.
_COUPLER_GAP_RAD, _LOSS_GAP_DB, _P_PI_GAP, _CROSSTALK_GAP_PERCENT, _PORT_GAP_DB = 0.02, 0.15, 0.1, 0.5, 1.0


class Outlier(NamedTuple):
    place: int
    """In the values of its quantity."""
    name: str
    value: str
    typical: str


class Quantity(NamedTuple):
    values: Reals
    """NaN where the model cannot know."""
    outliers: list[Outlier]


@dataclass(frozen=True, eq=False)
class Health:
    coupler_error_rad: Quantity
    loss_db: Quantity
    """Of each MZI."""
    p_pi_mw: Quantity
    """At the nominal resistance."""
    crosstalk_percent: Quantity
    """The largest part of each heater's phase that reaches another place."""
    port_level_db: Quantity
    """Of the inputs, then the outputs, each over the median of its side."""
    dead: list[str]
    disabled: list[str]
    short_of_a_turn: list[str]
    """Working heaters that cannot reach 2π within their limits."""


def health_of(chip: Chip, model: ChipModel) -> Health:
    names, highest = np.array(chip.heater_names), chip.limits().highest
    working = ~model.dead & (highest > 0)
    return Health(
        coupler_error_rad=_couplers(chip, model),
        loss_db=_losses(chip, model),
        p_pi_mw=_p_pi(chip, model),
        crosstalk_percent=_crosstalk(chip, model),
        port_level_db=_ports(chip, model),
        dead=names[model.dead & (highest > 0)].tolist(),
        disabled=names[highest == 0].tolist(),
        short_of_a_turn=names[
            working & (model.heaters.law.phase_rad(highest * ROUNDING_MARGIN) < 2 * np.pi)
        ].tolist(),
    )


def median_of(values: Reals) -> float:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if known.size else float("nan")


def split_ratio(error_rad: float) -> str:
    cross_percent = 100 * np.sin(np.pi / 4 + error_rad) ** 2
    return f"{cross_percent:.1f}:{100 - cross_percent:.1f}"


def _couplers(chip: Chip, model: ChipModel) -> Quantity:
    # With theta stuck, an MZI is one fixed splitter, and its two couplers cannot be told apart.
    circuit = chip.geometry
    stuck = np.isin(circuit.cell_last_coupler, chip.heater_segments[model.dead] // 2)
    error_rad, names = (
        np.where(stuck[circuit.coupler_cell], np.nan, model.coupler_error_rad),
        part_names(chip, "coupler"),
    )

    def told(value_rad: float) -> str:
        return f"{value_rad:+z.3f} rad, splits {split_ratio(value_rad)}".replace("-", "−")

    found, typical = np.flatnonzero(outlying(error_rad, _COUPLER_GAP_RAD)).tolist(), median_of(error_rad)
    return Quantity(error_rad, [Outlier(k, names[k], told(error_rad[k]), told(typical)) for k in found])


def _losses(chip: Chip, model: ChipModel) -> Quantity:
    mesh = chip.geometry
    loss_db, names = -_DB_PER_NEPER * model.cell_log_gain, mesh.cell_names
    # Where an MZI is joined straight to two ports, the fit gives only its prior.
    for nodes in (mesh.segment_end[mesh.input_segment], mesh.segment_start[mesh.output_segment]):
        cells = mesh.coupler_cell[nodes[nodes < len(mesh.couplers)]]
        loss_db[np.bincount(cells, minlength=mesh.cells) == 2] = np.nan
    typical = median_of(loss_db)
    found = np.flatnonzero(outlying(loss_db, _LOSS_GAP_DB) & (loss_db > typical)).tolist()
    return Quantity(loss_db, [Outlier(k, names[k], decibels(loss_db[k]), decibels(typical)) for k in found])


def _p_pi(chip: Chip, model: ChipModel) -> Quantity:
    cold_mw = cold_power_mw_per_drive2(chip.heaters.drive, chip.heater_values("resistance_ohm"))
    p_pi_mw = np.pi * cold_mw / np.where(model.dead, np.nan, model.heaters.law.slope)
    # Against each heater's own nominal value: one that the chip's file says is different is no surprise.
    nominal_mw = chip.heater_values("p_pi_mw")
    log_ratio = np.log(p_pi_mw / nominal_mw)
    typical_mw = nominal_mw * np.exp(median_of(log_ratio))
    outliers = [
        Outlier(k, chip.heater_names[k], f"{figure(p_pi_mw[k])} mW", f"{figure(typical_mw[k])} mW")
        for k in np.flatnonzero(outlying(log_ratio, _P_PI_GAP)).tolist()
    ]
    return Quantity(p_pi_mw, outliers)


def _crosstalk(chip: Chip, model: ChipModel) -> Quantity:
    """Crosstalk falls with distance, so each pair is judged among the pairs that lie the same way."""
    circuit, slots = chip.geometry, chip.heater_slots
    assert model.heaters.crosstalk is not None
    across, down = (np.abs(axis[:, None] - axis[slots]) for axis in (circuit.slot_x, circuit.slot_y))
    near = (np.hypot(2 * across, down / 2) <= _NEIGHBOURS_REACH) & (across + down > 0) & ~model.dead
    warmed, heater = np.nonzero(near)
    percent = 100 * model.heaters.crosstalk.matrix[circuit.slot_segment[warmed], heater].astype(np.float64)
    strongest = np.where(model.dead, np.nan, 0.0)
    np.maximum.at(strongest, heater, percent)

    way, outliers = (across * circuit.ports + down)[near], []
    for alike in (np.flatnonzero(way == one) for one in np.unique(way)):
        typical = median_of(percent[alike])
        strong = outlying(percent[alike], _CROSSTALK_GAP_PERCENT, among=len(way)) & (percent[alike] > typical)
        for pair in alike[strong]:
            name = f"{chip.heater_names[heater[pair]]} → {circuit.slot_names[warmed[pair]]}"
            outliers.append(Outlier(int(heater[pair]), name, f"{percent[pair]:.2f} %", f"{typical:.2f} %"))
    return Quantity(strongest, sorted(outliers))


def _ports(chip: Chip, model: ChipModel) -> Quantity:
    sides = (model.input_log_gain, model.output_log_gain)
    level_db = _DB_PER_NEPER * np.concatenate([side - np.median(side) for side in sides])
    # There are few ports to learn the scatter from, and a factor of two is worth a look whatever it is.
    apart = outlying(level_db, _PORT_GAP_DB) | (np.abs(level_db) > 3)
    outliers = [
        Outlier(
            k,
            f"{'input' if k < chip.ports else 'output'} {k % chip.ports}",
            decibels(level_db[k]),
            "0 dB",
        )
        for k in np.flatnonzero(apart).tolist()
    ]
    return Quantity(level_db, outliers)
