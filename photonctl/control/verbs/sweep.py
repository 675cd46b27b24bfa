"""`sweep`: one heater through many values, with every output read at each."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from photonctl.control import by_hand
from photonctl.control.found_setting import allowed
from photonctl.control.run_kinds import RunKind
from photonctl.control.session import Session
from photonctl.control.verbs.light import require_input
from photonctl.control.wishes import Wishes, heater_named, wishes_of
from photonctl.core.arrays import Reals
from photonctl.core.chip.description import Chip
from photonctl.core.chip.limits import ROUNDING_MARGIN
from photonctl.core.errors import InputError
from photonctl.runs.run import Run

RUN_KINDS = {"sweep": RunKind("Sweep of one heater", moves_heaters=True, sets_chip=False)}
DEFAULT_POINTS = 41
"""About 17 to a fringe, over the 2.4 fringes of a typical heater's range."""
MOST_POINTS = 100_000


def sweep(
    session: Session, heater: str, drives: ArrayLike | None, phases_rad: ArrayLike | None, port: int | None
) -> Run:
    chip = session.chip
    index = heater_named(chip, heater)
    wishes = wishes_of_sweep(chip, heater, drives, phases_rad)
    for wish in wishes:
        by_hand.check_early(session, wish)
    port = _input_of(session, port)
    run = session.records.new_run("sweep", options={"heater": chip.heater_names[index], "input": port})
    if phases_rad is not None:
        run.options["phases_rad"] = [wish.phases_rad[index].value for wish in wishes]
    settings = _settings(session, run, wishes, index)
    with session.runner.running(run) as recorder:
        handle = session.bench
        handle.watch()
        recorder.expected_reads = len(settings)
        recorder.report("sweeping")
        recorder.light_port(port)
        readings = []
        for setting in settings:
            handle.open().expect_surprise()
            recorder.set_drives(setting)
            readings.append(recorder.read_outputs())
        run.sweep_drives = np.array([setting[index] for setting in settings])
        run.sweep_readings = np.array(readings)
        before = allowed(handle.found.drives, session.limits)
        recorder.set_drives(handle.found.to_keep(session.limits) * (before is not None))
        recorder.apply_drives()
        if before is not None:
            handle.note_put_back(handle.found.own_run)
    return run


def wishes_of_sweep(
    chip: Chip, heater: str, drives: ArrayLike | None, phases_rad: ArrayLike | None
) -> list[Wishes]:
    name = chip.heater_names[heater_named(chip, heater)]
    if drives is not None and phases_rad is not None:
        raise InputError("a sweep goes by `drives` or by `phases_rad`, not by both")
    values = drives if phases_rad is None else phases_rad
    if values is None:
        values = whole_range(chip, name, DEFAULT_POINTS)
    if isinstance(values, str | bytes) or not np.iterable(values):
        raise InputError(f"a sweep takes a list of values, not {values!r}")
    listed: list[Any] = list(values)
    if not 1 <= len(listed) <= MOST_POINTS:
        raise InputError(f"a sweep takes 1 to {MOST_POINTS} values, not {len(listed)}")
    if phases_rad is None:
        return [wishes_of(chip, {name: value}, None, None) for value in listed]
    return [wishes_of(chip, None, {name: value}, None) for value in listed]


def whole_range(chip: Chip, heater: str, points: int) -> Reals:
    """Drives in even steps of power, and so of phase."""
    if not (highest := chip.limits().highest[heater_named(chip, heater)]):
        raise InputError(f"{heater} is disabled, so it cannot be swept")
    return np.asarray(highest * ROUNDING_MARGIN * np.sqrt(np.linspace(0, 1, points)))


def _input_of(session: Session, port: int | None) -> int:
    """By default the one that was last lit, or else the first."""
    require_input(session.chip, port)
    lit = session.records.lit_input()
    if port is None:
        return lit if lit is not None and lit in session.chip.lit_inputs else session.chip.lit_inputs[0]
    return int(port)


def _settings(session: Session, run: Run, wishes: list[Wishes], index: int) -> list[Reals]:
    """All are found and checked before the first is set."""
    drives = by_hand.present_drives(session)
    # A first pass lets any other heater that must jump by a turn do so before the sweep, and not within it.
    for _ in range(2 if wishes[0].need_model else 1):
        # From cold, the swept heater starts on its coolest turn, which leaves it the most room to rise.
        drives = np.where(np.arange(len(drives)) == index, 0.0, drives)
        settings = []
        for wish in wishes:
            drives = by_hand.granted(session, run, wish, drives)
            settings.append(drives)
    return settings
