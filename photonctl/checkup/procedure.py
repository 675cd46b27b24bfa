"""The order of a check, and the state in which it leaves the chip."""

from typing import cast

import numpy as np

from photonctl.calibration.measuring.recorder import Recorder
from photonctl.calibration.self_configure import requirements
from photonctl.checkup import heaters, optics, settling
from photonctl.checkup.cost import Pace, calibrate_cost, characterize_cost, in_words
from photonctl.checkup.findings import Checkup
from photonctl.control import instrument_settings
from photonctl.control.session import Session
from photonctl.core.arrays import Readouts
from photonctl.core.bench.guard import GuardedBench
from photonctl.core.bench.role_bench import RoleBench
from photonctl.core.chip.description import Chip
from photonctl.core.errors import HardwareError, InputError
from photonctl.core.spelling import name_some
from photonctl.instruments.rack.bench import Rack


def check_bench(session: Session) -> Checkup:
    """Heaters that were on are put back if no fault is found. In every other case it is left off.

    Raises only if the bench cannot be had at all, or on an interrupt.
    """
    guard = session.bench.open()
    checkup = Checkup(session.chip.name, simulated=not isinstance(guard.inner, Rack))
    with session.runner.using_bench():
        try:
            try:
                instrument_settings.begin_run(session.bench)
                _examine(session, guard, checkup)
                instrument_settings.end_run(session.bench)
            finally:
                _list_settings(session, checkup)
            if not checkup.count("fault") and session.bench.put_back():
                checkup.left = "programmed"
                return checkup
        except HardwareError as error:
            checkup.add("fault", "bench", str(error), "the check stopped here: mend this and run it again")
    try:
        session.bench.make_safe()
        checkup.left = "off"
    except HardwareError as error:
        checkup.add("fault", "safety", f"not every output could be made safe: {error}", "turn it off by hand")
    return checkup


def _examine(session: Session, guard: GuardedBench, checkup: Checkup) -> None:
    chip = session.chip
    bench = cast(RoleBench, guard.inner)
    pace = Pace.of_waits(session.file)
    if isinstance(bench, Rack):
        if not _check_instruments(bench, checkup):
            return
        bench.require_movable_input()
    _list_offers(guard, checkup)
    heaters.check_reach(chip, checkup)
    bench.check_interlock()
    if bench.temperature is None:
        checkup.add("warning", "temperature", "nothing watches it", "add bench.temperature")
    else:
        checkup.figures["temperature_c"] = celsius = bench.temperature.read_celsius()
        checkup.add("ok", "temperature", f"{celsius:.2f} °C")

    if notice := session.bench.look().notice:
        checkup.add("warning", "store", notice, "they are put back as found, unless there is a fault")
    session.bench.begin_use(moves_heaters=True)
    heaters.check_heaters(chip, guard, bench, checkup, pace)
    if isinstance(bench, Rack) and (lacking := bench.spec.lacks()):
        _check_model(session, None, checkup)
        advice = "the chip can be set, but not measured"
        checkup.add("warning", "light", f"not checked, since the rack has {lacking}", advice)
        return
    session.bench.require_light("`check`")
    recorder = Recorder(
        chip, guard, guard.present_drives(), on_progress=lambda progress: session.runner.checkpoint()
    )
    matrix = optics.check_light(recorder, guard.clock, checkup, pace)
    _check_model(session, matrix, checkup)
    if matrix is None:
        return
    if isinstance(bench, Rack):
        optics.check_receiver(chip, bench, checkup)
    low = heaters.sound_low_drives(chip, guard.limits, checkup)
    settling.check_settling(recorder, guard, low, pace.settle_s, checkup)
    optics.check_heating(recorder, low, checkup)
    if guard.vector_source:
        optics.check_vector_source(recorder, checkup)
    if bench.switches is not None:
        optics.check_drop_ports(recorder, matrix, bench.detectors is not None, checkup)
        guard.set_drop_ports(np.zeros(chip.ports, dtype=np.bool_))
    _estimate(chip, guard.vector_source, pace, checkup)


def _list_settings(session: Session, checkup: Checkup) -> None:
    for note in instrument_settings.take_notes(session.bench):
        if note.code == "setting-changed":
            checkup.add("ok", "settings", str(note))
        elif note.code == "setting-disturbed":
            checkup.add("warning", "settings", str(note), "leave the panels alone, and run `check` again")


def _list_offers(guard: GuardedBench, checkup: Checkup) -> None:
    checkup.figures["bench_offers"] = names = guard.offers.names()
    checkup.add("ok", "bench", f"offers {', '.join(names)}")


def _check_instruments(rack: Rack, checkup: Checkup) -> bool:
    problems = rack.health()
    for name, problem in problems.items():
        driver = rack.drivers[name]
        if problem is None:
            checkup.add("ok", name, f"{ascii(driver.identity)[1:-1]} at {driver.spec.address}")
            for caution in driver.cautions():
                checkup.add("warning", name, *caution)
        else:
            advice = f"check its power and cable, and its keys in the YAML (address {driver.spec.address})"
            checkup.add("fault", name, problem.removeprefix(f"{name}: "), advice)
    unguarded = [unit.driver.name for unit in rack.dac.units if not unit.driver.has_limits()]
    if unguarded:
        text = f"{', '.join(unguarded)} has no hardware limits, so only this program guards its heaters"
        checkup.add("warning", "limits", text, "fit series resistors or clamps, or lower the DAC's range")
    return not any(problems.values())


def _check_model(session: Session, cold_matrix: Readouts | None, checkup: Checkup) -> None:
    """Hold what was found against the stored model. `cold_matrix` was read with every heater at zero."""
    if (model := session.models.model) is None:
        return
    chip = session.chip
    trust = session.models.trust
    found = checkup.figures["heaters"]
    failed = [
        name for name in found["open"] + found["shorted"] if not model.dead[chip.heater_index[name.lower()]]
    ]
    if failed:
        trust.contradict(f"`check` found that {name_some(failed)} has failed since the model was fitted")
    elif cold_matrix is not None:
        trust.judge(model, np.zeros(len(chip.heater_names)), cold_matrix, "`check`")
    if doubt := (trust.summary() or {}).get("doubt"):
        advice = "mend the cause, then `restore` or `measure`; if the chip itself has changed, `characterize`"
        checkup.add("warning", "model", doubt, advice)


def _estimate(chip: Chip, vector: bool, pace: Pace, checkup: Checkup) -> None:
    costs = {} if chip.heaters.exact else {"characterize": characterize_cost(chip, pace)}
    try:
        requirements.require_supported(chip, "ratio")
        costs["calibrate"] = calibrate_cost(chip, "ratio", vector, pace, checkup.figures["repeats"])
    except InputError:
        costs["characterize"] = characterize_cost(chip, pace)
    checkup.figures["read_s"] = pace.read_s
    checkup.figures["estimates"] = {verb: cost._asdict() for verb, cost in costs.items()}
    for verb, cost in costs.items():
        reads = f"at most {cost.reads}" if verb == "characterize" else cost.reads
        checkup.add("ok", "time", f"`{verb}` takes {reads} reads, about {in_words(cost.seconds)}")
