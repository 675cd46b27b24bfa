"""The order of a check, and the state in which it leaves the chip."""

from typing import cast

import numpy as np

from photonctl.calibration.measuring.recorder import Recorder
from photonctl.calibration.self_configure import procedure
from photonctl.checkup import heaters, optics, settling
from photonctl.checkup.cost import Pace, calibrate_cost, characterize_cost, in_words
from photonctl.checkup.findings import Checkup
from photonctl.control.session import Session
from photonctl.core.bench.guard import GuardedBench
from photonctl.core.bench.role_bench import RoleBench
from photonctl.core.chip.description import Chip
from photonctl.core.errors import HardwareError, InputError
from photonctl.instruments.rack.bench import Rack
from photonctl.runs.run import Run

_SAME_DRIVES = 0.05
"""As a part of the highest limit: how near read-back must be for a stored setting to count as on."""


def check_bench(session: Session) -> Checkup:
    """A programmed chip is put back if no fault is found. In every other case it is left off.

    Raises only if the bench cannot be had at all, or on an interrupt.
    """
    guard = session.bench()
    checkup = Checkup(session.chip.name, simulated=not isinstance(guard.inner, Rack))
    with session.guarding():
        try:
            before = _examine(session, guard, checkup)
            if before is not None and before.drives is not None and not checkup.count("fault"):
                guard.set_drives(before.drives)
                session.store.set_programmed(session.key, before.id)
                checkup.left = "programmed"
                return checkup
        except HardwareError as error:
            checkup.add("fault", "bench", str(error), "the check stopped here: mend this and run it again")
    try:
        session.make_safe()
        checkup.left = "off"
    except HardwareError as error:
        checkup.add("fault", "safety", f"not every output could be made safe: {error}", "turn it off by hand")
    return checkup


def _examine(session: Session, guard: GuardedBench, checkup: Checkup) -> Run | None:
    """Gives the run whose drives were on the chip."""
    chip, bench, pace = session.chip, cast(RoleBench, guard.inner), Pace.of_waits(session.file)
    if isinstance(bench, Rack) and not _check_instruments(bench, checkup):
        return None
    heaters.check_reach(chip, checkup)
    bench.check_interlock()
    if bench.temperature is None:
        checkup.add("warning", "temperature", "nothing watches it", "add bench.temperature")
    else:
        checkup.figures["temperature_c"] = celsius = bench.temperature.read_celsius()
        checkup.add("ok", "temperature", f"{celsius:.2f} °C")

    before = _run_on_chip(session, guard)
    session.store.set_unprogrammed(session.key)
    heaters.check_heaters(chip, guard, bench, checkup, pace)
    recorder = Recorder(
        chip, guard, guard.present_drives(), on_progress=lambda progress: session.checkpoint()
    )
    if (matrix := optics.check_light(recorder, guard.clock, checkup, pace)) is None:
        return None
    if isinstance(bench, Rack):
        optics.check_receiver(bench, checkup)
    low = heaters.sound_low_drives(chip, guard.limits, checkup)
    settling.check_settling(recorder, guard, low, pace.settle_s, checkup)
    optics.check_heating(recorder, low, checkup)
    if guard.vector_source:
        optics.check_vector_source(recorder, checkup)
    if bench.switches is not None:
        optics.check_drop_ports(recorder, matrix, bench.detectors is not None, checkup)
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


def _run_on_chip(session: Session, guard: GuardedBench) -> Run | None:
    """The store cannot know of a power cut, and a check must not turn on heaters that were off."""
    run, present = session.programmed_run(), guard.present_drives()
    if run is None or run.drives is None or present is None:
        return None
    highest = guard.limits.highest
    is_on = np.abs(present - run.drives).max() <= _SAME_DRIVES * highest.max()
    allowed = (run.drives <= highest).all() and guard.limits.budget_used(run.drives) <= 1
    return run if is_on and allowed else None


def _estimate(chip: Chip, vector: bool, pace: Pace, checkup: Checkup) -> None:
    costs = {} if chip.heaters.exact else {"characterize": characterize_cost(chip, pace)}
    try:
        procedure.require_supported(chip, "ratio")
        costs["calibrate"] = calibrate_cost(chip, "ratio", vector, pace, checkup.figures["repeats"])
    except InputError:
        costs["characterize"] = characterize_cost(chip, pace)
    checkup.figures["read_s"] = pace.read_s
    checkup.figures["estimates"] = {verb: cost._asdict() for verb, cost in costs.items()}
    for verb, cost in costs.items():
        reads = f"at most {cost.reads}" if verb == "characterize" else cost.reads
        checkup.add("ok", "time", f"`{verb}` takes {reads} reads, about {in_words(cost.seconds)}")
