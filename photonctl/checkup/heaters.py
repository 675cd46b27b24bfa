"""Finds open and shorted heaters, from what the DAC reads back at low drive."""

import math
from contextlib import ExitStack

import numpy as np

from photonctl.calibration.model.heater_map import TURN_RAD
from photonctl.checkup.cost import Pace
from photonctl.checkup.findings import Checkup
from photonctl.core.arrays import Flags, Reals
from photonctl.core.bench.guard import RAMP_STEP_S, GuardedBench
from photonctl.core.bench.role_bench import RoleBench
from photonctl.core.chip.description import Chip
from photonctl.core.chip.limits import ROUNDING_MARGIN, Limits
from photonctl.core.spelling import name_some
from photonctl.instruments.rack.bench import Rack

LOW_DRIVE = 0.1
"""As a part of each heater's limit, which makes a hundredth of its power."""
_OPEN_ABOVE = 4.0
_SHORT_BELOW = 0.25
_ODD_BY = 0.2
_READ_BACKS = 4


def check_reach(chip: Chip, checkup: Checkup) -> None:
    limits = chip.limits()
    usable = limits.highest > 0
    if not usable.any():
        return checkup.add("fault", "limits", "every heater is disabled", "enable some under `overrides`")
    reach_rad = chip.nominal_law().phase_rad(limits.highest * ROUNDING_MARGIN)
    text = f"within its limit each heater reaches at least {reach_rad[usable].min() / np.pi:.2f} pi (nominal)"
    if (under_a_turn := usable & (reach_rad < TURN_RAD)).any():
        advice = (
            f"`calibrate` needs 2 pi, which {_named(chip, under_a_turn)} cannot reach; `program` needs less"
        )
        return checkup.add("warning", "limits", text, advice)
    checkup.add("ok", "limits", text)


def low_drives(limits: Limits) -> Reals:
    low = LOW_DRIVE * limits.highest
    return low * min(1.0, ROUNDING_MARGIN / math.sqrt(max(limits.budget_used(low), 1e-12)))


def sound_low_drives(chip: Chip, limits: Limits, checkup: Checkup) -> Reals:
    """`low_drives`, with none for a heater that `check_heaters` found open or shorted."""
    found = checkup.figures["heaters"]
    return np.where(np.isin(chip.heater_names, found["open"] + found["shorted"]), 0.0, low_drives(limits))


def check_heaters(chip: Chip, guard: GuardedBench, bench: RoleBench, checkup: Checkup, pace: Pace) -> None:
    """Leaves every heater at zero."""
    low = low_drives(guard.limits)
    guard.set_drives(np.zeros_like(low))
    # A short trips the DAC's own limit even at this drive. Here that is a finding, not a fault.
    with ExitStack() as during:
        trips = during.enter_context(bench.forgiving_trips()) if isinstance(bench, Rack) else []
        idle_v, idle_a = _read_back(bench)
        guard.set_drives(low)
        low_v, low_a = _read_back(bench)
        _time_a_step(guard, low, pace)
        guard.set_drives(np.zeros_like(low))
        _read_back(bench)  # a trip may be reported some commands late
        bench.check_interlock()
    volts = low_v - idle_v
    amperes = low_a - idle_a
    driven = low > 0
    nominal_ohm = chip.heater_values("resistance_ohm")
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = np.abs(volts / amperes) / nominal_ohm
    # A tripped output reads zero in both quantities, so the one that was set decides first.
    by_voltage = chip.heaters.drive == "voltage"
    collapsed = driven & ((volts if by_voltage else amperes) < 0.5 * low)
    shorted = (collapsed & by_voltage) | (driven & ~collapsed & (ratio < _SHORT_BELOW))
    opened = (collapsed & (not by_voltage)) | (driven & ~collapsed & (ratio > _OPEN_ABOVE))
    unknown = driven & ~collapsed & (np.isnan(volts) | np.isnan(amperes))
    sound = driven & ~(shorted | opened | unknown)
    checkup.figures["heaters"] = {
        "open": _names(chip, opened),
        "shorted": _names(chip, shorted),
        "resistance_ohm": dict(zip(_names(chip, sound), (ratio * nominal_ohm)[sound].tolist(), strict=True)),
    }
    disable = "If it cannot be mended, give it `disabled: true` under chip.heaters.overrides"
    if opened.any():
        advice = f"check its wire bond, cable and pin. {disable}"
        checkup.add("fault", "heaters", f"open circuit: {_named(chip, opened, bench)}", advice)
    if shorted.any():
        advice = f"look for touching wires; do not run until it is mended. {disable}"
        checkup.add("fault", "heaters", f"short circuit: {_named(chip, shorted, bench)}", advice)
    if trips and not (opened.any() or shorted.any()):
        text = f"a limit of the DAC acted at low drive: {trips[0].text}"
        checkup.add("fault", "heaters", text, "look for a loose or touching wire")
    if unknown.any():
        text = f"the DAC cannot measure {_named(chip, unknown)}, so an open or a short would not be seen"
        checkup.add(
            "warning",
            "heaters",
            text,
            "use an ohmmeter; or give a scpi-dac measure_current or measure_voltage",
        )
    if sound.any():
        found_ohm = (ratio * nominal_ohm)[sound]
        text = f"{sound.sum()} of {len(low)} conduct, with {found_ohm.min():.0f} to {found_ohm.max():.0f} ohm"
        checkup.add("ok", "heaters", text + ("" if driven.all() else f"; {(~driven).sum()} disabled"))
    if (odd := sound & (np.abs(ratio - 1) > _ODD_BY)).any():
        text = f"more than {_ODD_BY:.0%} from resistance_ohm: {_named(chip, odd, bench)}"
        checkup.add(
            "warning", "heaters", text, "correct resistance_ohm: the power limits are reckoned from it"
        )


def _read_back(bench: RoleBench) -> tuple[Reals, Reals]:
    volts, amperes = np.median([bench.dac.read_back() for _ in range(_READ_BACKS)], axis=0)
    return volts, amperes


def _time_a_step(guard: GuardedBench, low: Reals, pace: Pace) -> None:
    """A move so small that it is one write, to every heater."""
    step = (
        0.1 * low if pace.slew_per_s is None else np.minimum(0.1 * low, 0.1 * pace.slew_per_s * RAMP_STEP_S)
    )
    started_s = guard.clock.now_s()
    guard.set_drives(low - step)
    waited_s = pace.settle_s + float(step.max()) / (pace.slew_per_s or np.inf)
    pace.write_s = max(guard.clock.now_s() - started_s - waited_s, 0.0)


def _names(chip: Chip, chosen: Flags) -> list[str]:
    return [chip.heater_names[index] for index in np.flatnonzero(chosen)]


def _named(chip: Chip, chosen: Flags, bench: RoleBench | None = None) -> str:
    names = _names(chip, chosen)
    if isinstance(bench, Rack):
        names = [f"{name} ({bench.spec.heaters.by_heater[name.lower()]})" for name in names]
    return name_some(names)
