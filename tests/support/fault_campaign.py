"""`photonctl calibrate`, or on a power bench `program`, from cold on the emulated rack, with random faults.

Each run is judged from outside: by its exit status and message, the emulators' own logs, and its store.
"""

import io
import json
import random
import re
from collections import Counter
from collections.abc import Iterable
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from photonctl.calibration.measuring.journal import readings
from photonctl.cli.main import main
from photonctl.runs.store import Store
from photonctl.sim_backend.emulators.faults import FAULT_KINDS, LINK_FAULTS, Fault
from photonctl.sim_backend.emulators.rack import EmulatedRack
from tests.support.rack_setups import (
    ALL_SETUPS,
    TARGET,
    Setup,
    config_without_ramps,
    errors_in_process,
    scratch_folder,
)

PORTS = 4
_TIMEOUT_S = 0.05
# The drivers try an exchange three times, so some of these are survived and some are not.
_TIMES = (1, 1, 1, 2, 3, 4, None)
_IQ_TOLERANCE, _POWER_TOLERANCE = 0.012, 0.003
_FLICKER_TOLERANCE = 0.035
"""Six standard deviations of the laser's flicker and a meter's noise, as a part of the reading."""
_DARK_TOLERANCE = 1e-4
_NAMED = re.compile(r"(\w+): command '([^']+)'")


class Outcome(NamedTuple):
    faults: list[Fault]
    struck: Counter[tuple[str, str]]
    status: int
    message: str
    drives: int
    readings: int
    problems: list[str]
    """Empty if the run kept every promise."""


def run_with_random_faults(
    seed: int, timeout_s: float = _TIMEOUT_S, setups: Iterable[str] = ALL_SETUPS
) -> Outcome:
    """Seeds take the kinds of fault in turn. Each picks a rack, and sometimes a second fault, of a link."""
    chance = random.Random(seed)
    first, faults = FAULT_KINDS[seed % len(FAULT_KINDS)], []
    name = chance.choice([name for name in setups if _prone_to(first, name)])
    for kind in [first] + [chance.choice(LINK_FAULTS)] * (chance.random() < 0.3):
        instrument = chance.choice(_prone_to(kind, name))
        after = chance.randrange(_commands_without_faults(name)[instrument])
        faults.append(Fault(kind, instrument, after, chance.choice(_TIMES)))
    outcome = run_with(name, faults, timeout_s)
    if not outcome.struck and not outcome.problems:
        # A DAC is glanced at by the clock, so a quicker run has fewer commands than were counted.
        outcome = run_with(name, [replace(fault, after=fault.after // 2) for fault in faults], timeout_s)
    return outcome


def run_with(setup_name: str, faults: list[Fault], timeout_s: float = _TIMEOUT_S) -> Outcome:
    setup = ALL_SETUPS[setup_name]
    with setup.rack(PORTS, timeout_s=timeout_s) as rack, scratch_folder() as folder:
        for fault in faults:
            rack.inject(fault)
        status, message = _run(
            setup.verb, rack, Path(folder), any(fault.instrument == "tec" for fault in faults)
        )
        rack.wait_until_idle()
        stored, problems = _check_readings(setup, folder, status)
        if rack.drive_log.count_past_limit:
            problems.append(f"{rack.drive_log.count_past_limit} drives were past a limit")
        if status == 0:
            problems += _check_result(setup_name, rack)
        else:
            problems += _check_failure(rack, faults, status, message)
        return Outcome(faults, rack.faults_struck(), status, message, rack.drive_log.count, stored, problems)


def _run(verb: str, rack: EmulatedRack, folder: Path, watch_closely: bool) -> tuple[int, str]:
    """`watch_closely` asks for the temperature at every step, so that those commands can be counted."""
    config = config_without_ramps(rack)
    config["bench"]["temperature"]["interval_s"] = 0 if watch_closely else 1
    for instrument in config["bench"]["instruments"].values():
        instrument["quiet_s"] = 0.005
    (path := folder / "rack.yaml").write_text(json.dumps(config), encoding="utf-8")
    try:
        with redirect_stdout(io.StringIO()), redirect_stderr(said := io.StringIO()):
            main([verb, str(path), "--target", TARGET, "--store", str(folder)])
    except SystemExit as ended:
        return int(ended.code or 0), said.getvalue().partition("error: ")[2]
    raise AssertionError("the command line always ends in SystemExit")


def _prone_to(kind: str, setup_name: str) -> list[str]:
    rack = ALL_SETUPS[setup_name].rack(PORTS)
    return [name for name in rack.instruments if kind in rack.fault_kinds(name)]


@cache
def _commands_without_faults(setup_name: str) -> dict[str, int]:
    with ALL_SETUPS[setup_name].rack(PORTS, timeout_s=30) as rack, scratch_folder() as folder:
        status, message = _run(ALL_SETUPS[setup_name].verb, rack, Path(folder), watch_closely=True)
        assert status == 0, message
        return {name: instrument.faults.commands for name, instrument in rack.instruments.items()}


@cache
def _error_in_process(setup_name: str) -> float:
    """The worst of four runs, since a repeated read gives a run other noise than it would have had."""
    return max(errors_in_process(ALL_SETUPS[setup_name], PORTS, [TARGET] * 4))


def _check_result(setup_name: str, rack: EmulatedRack) -> list[str]:
    problems = [
        f"{kind} of {name} was ignored" for kind, name in rack.faults_struck() if kind not in LINK_FAULTS
    ]
    if (ratio := ALL_SETUPS[setup_name].true_error(rack.true_matrix()) / _error_in_process(setup_name)) > 1.2:
        problems.append(f"exit status 0 with an error {ratio:.2f} times that in process")
    return problems


def _check_failure(rack: EmulatedRack, faults: list[Fault], status: int, message: str) -> list[str]:
    problems = [] if status == 3 else [f"exit status {status}"]
    faulty = {name for _, name in rack.faults_struck()}
    if not any(name in faulty for name, _ in _NAMED.findall(message)):
        problems.append(f"the message names no faulty instrument with a command: {message.splitlines()[:1]}")
    gone = {
        fault.instrument
        for fault in faults
        if (fault.kind, fault.times) == ("disconnect", None)
        and rack.faults_struck()[fault.kind, fault.instrument]
    }
    live = {output.split("/")[0] for output in rack.live_outputs()}
    if live - gone:
        problems.append(f"left on, though reachable: {', '.join(sorted(live - gone))}")
    warning = message.partition("NOT EVERY OUTPUT")[2]
    problems += [f"no warning that {name} was left on" for name in live if f"{name}:" not in warning]
    return problems


def _check_readings(setup: Setup, folder: str, status: int) -> tuple[int, list[str]]:
    """Every read that a run counted is stored, and is what the hidden chip gives at the stored setting."""
    truth, problems = setup.bench_in_process(PORTS).truth, []
    outputs, diagonal, powers = [], [], []
    with Store(folder) as store:
        if not (runs := store.runs()) or runs[0].state != ("failed" if status else "done"):
            problems.append(f"the store has the runs {[run.state for run in runs]}")
        for run in runs:
            found = list(readings(store.reading_chunks(run.id), len(truth.drives)))
            # N readings of one output count as a read.
            if int(sum(np.isfinite(one.values).sum() for one in found)) // PORTS != run.reads:
                problems.append(f"run {run.id} made {run.reads} reads and stored {len(found)}")
            for reading in found:
                truth.set_drives(np.nan_to_num(reading.drives))
                truth.set_dropped(reading.dropped)
                truth.field = reading.field
                if reading.on_diagonal:
                    diagonal.append((reading.values.real, truth.diagonal_powers()))
                elif setup.receiver == "power":
                    powers.append((reading.values.real, np.abs(truth.output_fields()) ** 2))
                else:
                    outputs.append((reading.values, truth.output_fields()))
    # All readings may share the oscillator's phase, and the detectors' gain.
    if outputs:
        read, true = np.array(outputs).swapaxes(0, 1)
        if np.abs(read * np.exp(1j * np.angle(np.vdot(read, true))) - true).max() > _IQ_TOLERANCE:
            problems.append("a wrong reading of the outputs was stored")
    if diagonal:
        read, true = np.array(diagonal).swapaxes(0, 1)
        if np.abs(read * true.sum() / read.sum() - true).max() > _POWER_TOLERANCE:
            problems.append("a wrong reading of the diagonal was stored")
    if any(
        (np.abs(read - true) > _FLICKER_TOLERANCE * true + _DARK_TOLERANCE).any() for read, true in powers
    ):
        problems.append("a wrong reading of the powers was stored")
    return len(outputs) + len(diagonal) + len(powers), problems
