"""Which settings a survey takes, and how many."""

import itertools

import numpy as np

from photonctl.calibration.model.heater_map import TURN_RAD, HeaterMap
from photonctl.core.arrays import Reals
from photonctl.core.chip.description import Chip
from photonctl.core.chip.limits import ROUNDING_MARGIN
from photonctl.core.errors import InputError

_SPAN_RAD = TURN_RAD + 0.4
"""A programmed heater may pass a turn a little, to make up for its neighbours."""
_COOL_LEAN = 1.5
"""Every second setting has its heats raised to this power, since programmed settings are cooler than even
ones."""
_BLOCK_LEANS = (0.45, 3.0)
"""The powers for blocks of settings in turn. Even settings all draw about the same total, and so show neither
the die's warming nor the ground."""
_BLOCKS = 4
LEANING_OF_ONE_ROUND = 1 / 3
"""As much as the later rounds of a survey have."""
_REGIONAL_LEAN = 0.7
"""The logarithm of the largest factor that a wave across the chip puts on that power."""
_MOST_HALF_WAVES = 3
_MOST_LEANS = 16
"""Beyond this, hardly any heater would be warm in any one setting, so all are scaled down instead."""
_MOST_PORTS = 128
"""The readings grow as N³, and the fit's time as N⁴."""
_FIELD_READS = (6, 10)
_POWER_READS = (8, 12)
"""For each heater: in the first round, and by default at most."""
_FEWEST_READS = 2
"""For each heater. A smaller budget is refused."""
_FEWEST_POWER_HEATERS = 30
"""A read of a very small chip holds so few powers that it counts as having this many heaters."""
_GROWTH = 1.3
"""Of the settings, from round to round: enough for the gain to show above the scatter of the held-out
error."""
_LEAN_STEP = 0.1
_SCALE_STEP = 0.95
"""How much a setting over the power budget is leant, or else scaled, at each try."""
_FEWEST_HELD_OUT = 3
_LEAST_OVER_JUDGING = 12
"""A smaller first round has no settings to spare: with fewer, small chips end in false minima."""
_PORTS_A_HELD_OUT = 8
"""The settings grow as N, so about the same part of them judges the fit."""


def require_surveyable(chip: Chip, max_reads: int | None = None) -> None:
    if chip.ports > _MOST_PORTS:
        raise InputError(
            f"a model can be fitted for up to {_MOST_PORTS} ports, not {chip.ports}; "
            "a larger chip can only be calibrated with `exact: true`"
        )
    fewest = (
        _FEWEST_READS * _size(chip, has_fields=True)
        + checking_reads(chip)
        + held_out(chip) * len(chip.lit_inputs)
    )
    if max_reads is not None and (type(max_reads) is not int or max_reads < fewest):
        raise InputError(
            f"a survey of this chip takes a whole number of reads, {fewest} or more, not {max_reads!r}"
        )


def checking_reads(chip: Chip) -> int:
    """Of the light and its noise before, and the receiver's linearity."""
    return 2 * len(chip.lit_inputs) + 2


def held_out(chip: Chip) -> int:
    """Settings. With fewer ports connected it takes more of them to hold as many readings."""
    whole = max(_FEWEST_HELD_OUT, chip.ports // _PORTS_A_HELD_OUT)
    return whole * chip.ports**2 // (len(chip.lit_inputs) * len(chip.seen_outputs))


def round_ends(
    chip: Chip, has_fields: bool, max_reads: int | None = None, one_round: bool = False
) -> list[int]:
    """How many settings have been taken after each round, if none is the last before its time."""
    first, most = (
        count * _size(chip, has_fields) for count in (_FIELD_READS if has_fields else _POWER_READS)
    )
    inputs = len(chip.lit_inputs)
    last = ((max_reads or most) - checking_reads(chip)) // inputs
    ends = [last if one_round else min(-(-first // inputs), last)]
    while ends[-1] < last:
        grown = int(np.ceil(_GROWTH * ends[-1]))
        ends.append(grown if grown * np.sqrt(_GROWTH) < last else last)
    return ends


def with_judging_round(chip: Chip, ends: list[int]) -> list[int]:
    """The first round leaves room for settings that only its model can plan, and which judge that model."""
    judging = held_out(chip)
    has_room = chip.mzi_mesh is not None and ends[0] >= _LEAST_OVER_JUDGING * judging
    return [ends[0] - judging, *ends] if has_room else ends


def _size(chip: Chip, has_fields: bool) -> int:
    """In heaters. A multiport's inner couplers count as such, and a read of few outputs tells less."""
    parts = len(chip.heater_names) + int(chip.geometry.is_inner.sum())
    size = max(chip.ports**2, parts, 0 if has_fields else _FEWEST_POWER_HEATERS)
    return size * chip.ports // len(chip.seen_outputs)


def top_drives(chip: Chip, heaters: HeaterMap | None = None) -> Reals:
    """For a little more than a turn, by the fitted map or else the nominal law, and within the limits."""
    span_rad = np.full(len(chip.heater_names), _SPAN_RAD)
    tops = chip.nominal_law().drives(span_rad)
    if heaters is not None:
        fitted = heaters.law.drives(span_rad) + heaters.ground_rise(heaters.law.drives(span_rad / 2))
        tops = np.where(heaters.law.slope > 0, fitted, tops)
    return np.minimum(tops, chip.limits().highest * ROUNDING_MARGIN)


def plan_drives(
    chip: Chip, count: int, tops: Reals | None = None, seed: int = 0, leaning: float = 0.0
) -> Reals:
    """[setting, heater], within the limits and the power budget.

    Each heater goes evenly through its range of heat, in an order of its own. The last part, `leaning`, of
    the settings lean hot or cold. The others are about equally warm, which suits a cold start.
    """
    law = chip.nominal_law()
    limits = chip.limits()
    span_rad = law.phase_rad(top_drives(chip) if tops is None else tops)
    random = np.random.default_rng(seed)
    strata = random.permuted(np.tile(np.arange(count)[:, None], len(span_rad)), axis=0)
    lean = np.where(np.arange(count) % 2, 1.0, _COOL_LEAN)[:, None] * np.ones(len(span_rad))
    level = round((1 - leaning) * count)
    lean[level:] = _leans(chip, count - level, np.random.default_rng([seed, count]))
    heat_rad = ((strata + random.random(strata.shape)) / count) ** lean * span_rad
    # Under a tight budget the cooler heaters give way first, so that each still sees all of its range.
    for setting in heat_rad:
        for tries in itertools.count():
            if limits.budget_used(law.drives(setting)) <= ROUNDING_MARGIN**2:
                break
            setting *= (setting / setting.max()) ** _LEAN_STEP if tries < _MOST_LEANS else _SCALE_STEP
    return law.drives(heat_rad)


def _leans(chip: Chip, count: int, random: np.random.Generator) -> Reals:
    """[setting, heater]: the power that each heater's part of its range is raised to."""
    circuit = chip.geometry
    places = circuit.stretch_steps[circuit.slot_x[chip.heater_slots], circuit.slot_y[chip.heater_slots]]
    waves = random.uniform(-_MOST_HALF_WAVES, _MOST_HALF_WAVES, (count, 2)) / (np.ptp(places, axis=0) + 1)
    regional = np.cos(np.pi * waves @ places.T + random.uniform(0, TURN_RAD, (count, 1)))
    blocks = np.arange(count) * _BLOCKS // max(count, 1)
    return np.asarray(np.take(_BLOCK_LEANS, blocks, mode="wrap")[:, None] * np.exp(_REGIONAL_LEAN * regional))
