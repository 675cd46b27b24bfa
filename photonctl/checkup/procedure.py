"""The order of a check, and the state in which it leaves the chip."""

from typing import cast

import numpy as np

from photonctl.calibration import on_chip
from photonctl.calibration.meter import Meter
from photonctl.checkup import heaters, optics
from photonctl.checkup.cost import Pace, calibrate_cost, characterize_cost, in_words
from photonctl.checkup.findings import Checkup
from photonctl.core.chip import Chip
from photonctl.core.errors import HardwareError, InputError
from photonctl.core.guard import GuardedBench
from photonctl.core.role_bench import RoleBench
from photonctl.instruments.rack import Rack
from photonctl.run import Run
from photonctl.station import Station

_SAME_DRIVES = 0.05
"""As a part of the highest limit: how near read-back must be for a stored setting to count as on."""


def check_bench(station: Station) -> Checkup:
    """A programmed chip is put back if no fault is found. In every other case it is left off.

    Raises only if the bench cannot be had at all, or on an interrupt.
    """
    guard = station.bench()
    checkup = Checkup(station.chip.name, simulated=not isinstance(guard.inner, Rack))
    with station.guarding():
        try:
            before = _examine(station, guard, checkup)
            if before is not None and before.drives is not None and not checkup.count("fault"):
                guard.set_drives(before.drives)
                station.store.set_programmed(station.key, before.id)
                checkup.left = "programmed"
                return checkup
        except HardwareError as error:
            checkup.add("fault", "bench", str(error), "the check stopped here: mend this and run it again")
    try:
        station.make_safe()
        checkup.left = "off"
    except HardwareError as error:
        checkup.add("fault", "safety", f"not every output could be made safe: {error}", "turn it off by hand")
    return checkup


def _examine(station: Station, guard: GuardedBench, checkup: Checkup) -> Run | None:
    """Gives the run whose drives were on the chip."""
    chip, bench, pace = station.chip, cast(RoleBench, guard.inner), Pace.of_waits(station.file)
    if isinstance(bench, Rack) and not _check_instruments(bench, checkup):
        return None
    heaters.check_reach(chip, checkup)
    bench.check_interlock()
    if bench.temperature is None:
        checkup.add("warning", "temperature", "nothing watches it", "add bench.temperature")
    else:
        checkup.figures["temperature_c"] = celsius = bench.temperature.read_celsius()
        checkup.add("ok", "temperature", f"{celsius:.2f} °C")

    before = _run_on_chip(station, guard)
    station.store.set_unprogrammed(station.key)
    heaters.check_heaters(chip, guard, bench, checkup, pace)
    meter = Meter(chip, guard, guard.present_drives(), on_progress=lambda progress: station.checkpoint())
    if (matrix := optics.check_light(meter, guard.clock, checkup, pace)) is None:
        return None
    if isinstance(bench, Rack):
        optics.check_receiver(bench, checkup)
    optics.check_heating(meter, heaters.low_drives(guard.limits), checkup)
    if guard.vector_source:
        optics.check_vector_source(meter, checkup)
    if bench.switches is not None:
        optics.check_drop_ports(meter, matrix, bench.detectors is not None, checkup)
        guard.set_drop_ports(np.zeros(chip.ports, dtype=np.bool_))
    _estimate(chip, guard.vector_source, pace, checkup)
    return before


def _check_instruments(rack: Rack, checkup: Checkup) -> bool:
    problems = rack.health()
    for name, problem in problems.items():
        driver = rack.drivers[name]
        if problem is None:
            checkup.add("ok", name, f"{ascii(driver.identity)[1:-1]} at {driver.spec.address}")
        else:
            advice = f"check its power and cable, and its keys in the YAML (address {driver.spec.address})"
            checkup.add("fault", name, problem.removeprefix(f"{name}: "), advice)
    unguarded = [unit.driver.name for unit in rack.dac.units if not unit.driver.has_limits()]
    if unguarded:
        text = f"{', '.join(unguarded)} has no hardware limits, so only this program guards its heaters"
        checkup.add("warning", "limits", text, "fit series resistors or clamps, or lower the DAC's range")
    return not any(problems.values())


def _run_on_chip(station: Station, guard: GuardedBench) -> Run | None:
    """The store cannot know of a power cut, and a check must not turn on heaters that were off."""
    run, present = station.programmed_run(), guard.present_drives()
    if run is None or run.drives is None or present is None:
        return None
    highest = guard.limits.highest
    is_on = np.abs(present - run.drives).max() <= _SAME_DRIVES * highest.max()
    allowed = (run.drives <= highest).all() and guard.limits.budget_used(run.drives) <= 1
    return run if is_on and allowed else None


def _estimate(chip: Chip, vector: bool, pace: Pace, checkup: Checkup) -> None:
    costs = {} if chip.heaters.exact else {"characterize": characterize_cost(chip, pace)}
    try:
        on_chip.require_supported(chip, "ratio")
        costs["calibrate"] = calibrate_cost(chip, "ratio", vector, pace, checkup.figures["repeats"])
    except InputError:
        costs["characterize"] = characterize_cost(chip, pace)
    checkup.figures["read_s"] = pace.read_s
    checkup.figures["estimates"] = {verb: cost._asdict() for verb, cost in costs.items()}
    for verb, cost in costs.items():
        checkup.add("ok", "time", f"`{verb}` takes {cost.reads} reads, about {in_words(cost.seconds)}")
