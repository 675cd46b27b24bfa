"""A fitted model in the lab's units, with the parts that stand out."""

from dataclasses import dataclass
from itertools import compress
from typing import NamedTuple

import numpy as np

from photonctl.calibration.model.chip_model import ChipModel
from photonctl.core.arrays import Flags, Indices, Reals
from photonctl.core.chip.description import Chip
from photonctl.core.chip.heater_law import cold_power_mw_per_drive2
from photonctl.core.chip.limits import ROUNDING_MARGIN
from photonctl.core.mesh.arms import closing_couplers
from photonctl.reports.mesh_sheet import part_names
from photonctl.reports.outliers import FEWEST, outlying
from photonctl.reports.seen_parts import isolated_couplers, lit_couplers, seen_segments, shows_losses
from photonctl.reports.thermal import arm_pairs, kernel_percent
from photonctl.reports.wording import decibels, figure

_DB_PER_NEPER = 20 / np.log(10)
# On a very even chip a part may stand out and still be of no concern. These gaps are the least that matter.
_COUPLER_GAP_RAD = 0.02
_LOSS_GAP_DB = 0.15
_P_PI_GAP = 0.1
_CROSSTALK_GAP_PERCENT = 0.5
_PORT_GAP_DB = 1.0
_LIKE_STRENGTH = 2.0
"""Pairs whose typical crosstalk is within this factor scatter alike."""


class Outlier(NamedTuple):
    place: int
    """In the values of its quantity."""
    name: str
    value: str
    typical: str


class HealthMap(NamedTuple):
    values: Reals
    """NaN where the model cannot know."""
    outliers: list[Outlier]


@dataclass(frozen=True, eq=False)
class Health:
    coupler_error_rad: HealthMap
    loss_db: HealthMap
    """Of each MZI."""
    p_pi_mw: HealthMap
    """At the nominal resistance."""
    crosstalk_percent: HealthMap
    """The largest part of each heater's phase that turns up between the arms of another MZI."""
    kernel_percent: Reals | None
    """[kind of stretch, |Δx|, |Δy|], over the farthest waveguide."""
    ground_ohm: float
    """NaN under current drive, where it has no effect, and for a model that was fitted without it."""
    port_level_db: HealthMap
    """Of the inputs, then the outputs, each over the median of its side."""
    dead: list[str]
    disabled: list[str]
    unseen: list[str]
    """Heaters whose phase changes no reading on this bench, so that they may as well be dead."""
    short_of_a_turn: list[str]
    """Working heaters that cannot reach 2π within their limits."""


def health_of(chip: Chip, model: ChipModel) -> Health:
    names = np.array(chip.heater_names)
    highest = chip.limits().highest
    driven = highest > 0
    segments = seen_segments(chip, model)
    seen = segments[chip.heater_segments]
    working = driven & seen & ~model.dead
    reach_rad = model.heaters.law.phase_rad(highest * ROUNDING_MARGIN)
    closing = closing_couplers(chip.geometry)
    tunable = np.isin(closing, chip.heater_segments[working] // 2)
    crosstalk = model.heaters.crosstalk
    return Health(
        coupler_error_rad=_couplers(chip, model, closing[~tunable], segments),
        loss_db=_losses(chip, model),
        p_pi_mw=_p_pi(chip, model, working),
        crosstalk_percent=_crosstalk(chip, model, closing[tunable], working),
        kernel_percent=None if crosstalk is None else kernel_percent(crosstalk),
        ground_ohm=_ground_ohm(chip, model),
        port_level_db=_ports(chip, model),
        dead=names[driven & seen & model.dead].tolist(),
        disabled=names[~driven].tolist(),
        unseen=names[driven & ~seen].tolist(),
        short_of_a_turn=names[working & (reach_rad < 2 * np.pi)].tolist(),
    )


def median_of(values: Reals) -> float:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if known.size else float("nan")


def split_ratio(angle_rad: float) -> str:
    cross_percent = 100 * np.sin(angle_rad) ** 2
    return f"{cross_percent:.1f}:{100 - cross_percent:.1f}"


def _couplers(chip: Chip, model: ChipModel, stuck: Indices, seen: Flags) -> HealthMap:
    """Two couplers with no working heater between them are one fixed splitter. `stuck` are the second."""
    circuit = chip.geometry
    known = lit_couplers(chip) & ~isolated_couplers(circuit, seen) & ~circuit.is_inner
    error_rad = np.where(known, model.coupler_error_rad, np.nan)
    error_rad[stuck] = error_rad[circuit.segment_start[2 * stuck]] = np.nan
    names = part_names(chip, "coupler")
    typical_rad = median_of(error_rad)

    def told(coupler: int, value_rad: float) -> str:
        split = split_ratio(circuit.coupler_angle_rad[coupler] + value_rad)
        return f"{value_rad:+z.3f} rad, splits {split}".replace("-", "−")

    found = np.flatnonzero(outlying(error_rad, _COUPLER_GAP_RAD)).tolist()
    return HealthMap(
        error_rad, [Outlier(k, names[k], told(k, error_rad[k]), told(k, typical_rad)) for k in found]
    )


def _losses(chip: Chip, model: ChipModel) -> HealthMap:
    circuit = chip.geometry
    names = circuit.cell_names
    if not shows_losses(circuit):
        return HealthMap(np.full(circuit.cells, np.nan), [])
    lit = lit_couplers(chip)
    loss_db = np.where(lit[circuit.cell_first_coupler], -_DB_PER_NEPER * model.cell_log_gain, np.nan)
    # Where all of an MZI's light comes straight from ports, or goes to them, the fit gives only its prior.
    lit_nodes = np.concatenate([lit, np.zeros(2 * circuit.ports, dtype=np.bool_)])
    feeding = circuit.segment_start[: -circuit.ports].reshape(-1, 2)[circuit.cell_first_coupler]
    loss_db[~lit_nodes[feeding].any(axis=1)] = np.nan
    outputs_fed = np.bincount(circuit.segment_start[circuit.output_segment], minlength=circuit.nodes)
    loss_db[outputs_fed[circuit.cell_last_coupler] == 2] = np.nan
    loss_db[circuit.multiport_cells] = np.nan
    typical = median_of(loss_db)
    found = np.flatnonzero(outlying(loss_db, _LOSS_GAP_DB) & (loss_db > typical)).tolist()
    return HealthMap(loss_db, [Outlier(k, names[k], decibels(loss_db[k]), decibels(typical)) for k in found])


def _p_pi(chip: Chip, model: ChipModel, working: Flags) -> HealthMap:
    cold_mw = cold_power_mw_per_drive2(chip.heaters.drive, chip.heater_values("resistance_ohm"))
    p_pi_mw = np.pi * cold_mw / np.where(working, model.heaters.law.slope, np.nan)
    # Against each heater's own nominal value: one that the chip's file says is different is no surprise.
    nominal_mw = chip.heater_values("p_pi_mw")
    log_ratio = np.log(p_pi_mw / nominal_mw)
    typical_mw = nominal_mw * np.exp(median_of(log_ratio))
    outliers = [
        Outlier(k, chip.heater_names[k], f"{figure(p_pi_mw[k])} mW", f"{figure(typical_mw[k])} mW")
        for k in np.flatnonzero(outlying(log_ratio, _P_PI_GAP)).tolist()
    ]
    return HealthMap(p_pi_mw, outliers)


def _crosstalk(chip: Chip, model: ChipModel, closing: Indices, working: Flags) -> HealthMap:
    """Crosstalk falls with distance, so each pair is judged among the pairs that lie the same way."""
    strongest = np.full(len(working), np.nan)
    if model.heaters.crosstalk is None or not len(closing):
        return HealthMap(strongest, [])
    pairs = arm_pairs(model.heaters.crosstalk, closing, working)
    percent = 100 * pairs.share
    np.fmax.at(strongest, pairs.heater, percent)

    # Arms go by the name of a heater on them.
    names = chip.heater_names
    arm_names = dict(
        zip((chip.heater_segments[working] // 2).tolist(), compress(names, working), strict=True)
    )
    typical = _typical_of_its_way(percent, pairs.way)
    outliers = []
    for level in np.unique(typical[np.isfinite(typical)]):
        # One way has few pairs to learn the scatter from, so ways of about the same strength are pooled.
        peers = np.flatnonzero((typical >= level / _LIKE_STRENGTH) & (typical <= level * _LIKE_STRENGTH))
        excess = percent[peers] - typical[peers]
        apart = outlying(excess, _CROSSTALK_GAP_PERCENT, among=len(percent))
        for pair in peers[apart & (excess > 0) & (typical[peers] == level)]:
            heater = int(pairs.heater[pair])
            name = f"{names[heater]} → {arm_names[int(pairs.coupler[pair])]}"
            outliers.append(Outlier(heater, name, f"{percent[pair]:.2f} %", f"{level:.2f} %"))
    return HealthMap(strongest, sorted(outliers))


def _typical_of_its_way(percent: Reals, way: Indices) -> Reals:
    """A way with too few pairs has no typical value."""
    typical = np.full(len(percent), np.nan)
    for common_way in np.flatnonzero(np.bincount(way) >= FEWEST):
        typical[way == common_way] = np.median(percent[way == common_way])
    return typical


def _ground_ohm(chip: Chip, model: ChipModel) -> float:
    share = model.heaters.ground_share
    return median_of(np.where(share != 0, share * chip.heater_values("resistance_ohm"), np.nan))


def _ports(chip: Chip, model: ChipModel) -> HealthMap:
    circuit = chip.geometry
    lit_inputs = np.isin(np.arange(chip.ports), chip.lit_inputs)
    lit_nodes = np.concatenate([lit_couplers(chip), np.zeros_like(lit_inputs), lit_inputs])
    lit_outputs = lit_nodes[circuit.segment_start[circuit.output_segment]] & chip.is_seen
    sides = (
        np.where(lit_inputs, model.input_log_gain, np.nan),
        np.where(lit_outputs, model.output_log_gain, np.nan),
    )
    level_db = _DB_PER_NEPER * np.concatenate([side - median_of(side) for side in sides])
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
    return HealthMap(level_db, outliers)
