"""The drives that grant a user's wishes for single heaters, and what the run should say of them."""

from collections.abc import Mapping

import numpy as np

from photonctl.calibration.model.heater_phases import HeaterPhases
from photonctl.control import fit_verdict
from photonctl.control.laser import follow_laser
from photonctl.control.session import Session
from photonctl.control.wishes import Wish, Wishes
from photonctl.core.arrays import Flags, Reals
from photonctl.core.chip.description import Chip
from photonctl.core.errors import InputError, LimitError
from photonctl.core.mesh.arms import arm_cells
from photonctl.core.spelling import name_some
from photonctl.runs.run import Run

_NOTABLE_MISS_RAD = 1e-3
"""About one step of a 16-bit DAC, ten times over."""


def check_early(session: Session, wishes: Wishes) -> None:
    """Refuse what can be refused before an instrument is opened."""
    alone = np.zeros_like(session.limits.highest)
    for heater, wish in wishes.drives.items():
        if wish.by_name or session.limits.highest[heater]:
            alone[heater] = wish.value
    session.limits.check(alone)
    follow_laser(session, will_read=False)
    if wishes.need_model:
        fit_verdict.require_trusted(session.models.require_planner().model)


def granted(session: Session, run: Run, wishes: Wishes, present: Reals) -> Reals:
    """The drives, from the `present` ones. Raises `InputError` unless they are within every limit."""
    chip = session.chip
    zero = [heater for heater, wish in wishes.drives.items() if not wish.value]
    drivable = (session.limits.highest > 0) | np.isin(np.arange(len(present)), zero)
    drives = _of_usable(chip, run, wishes.drives, drivable)
    if wishes.need_model:
        result = _steered(chip, run, session.models.require_phases(), wishes, drives, present)
    else:
        result = present.copy()
        result[list(drives)] = list(drives.values())
    session.limits.check(result)
    return result


def _steered(
    chip: Chip, run: Run, phases: HeaterPhases, wishes: Wishes, drives: dict[int, float], present: Reals
) -> Reals:
    phases_rad = _of_usable(chip, run, wishes.phases_rad, phases.works)
    differences_rad = _differences(chip, run, phases, _of_usable(chip, run, wishes.splits, phases.works))
    steered = phases.steer(present, drives, phases_rad, differences_rad)
    short = np.flatnonzero(np.abs(steered.missed_rad) > _NOTABLE_MISS_RAD).tolist()
    for heater in short:
        if heater in phases_rad or heater in differences_rad:
            raise LimitError(
                f"{chip.heater_names[heater]} cannot reach what is asked of it: its range ends "
                f"{abs(steered.missed_rad[heater]):.2g} rad short"
            )
    if short:
        names = name_some([chip.heater_names[heater] for heater in short])
        run.note("out-of-range", f"at an end of their range, and so could not keep their phase: {names}")
    return steered.drives


def _differences(chip: Chip, run: Run, phases: HeaterPhases, splits: Mapping[int, float]) -> dict[int, float]:
    """One heater sets each MZI: of those on its two arms, the one that was named last."""
    segments = chip.heater_segments
    cells = arm_cells(chip.geometry)
    differences_rad = {}
    for heater in {segments[heater] // 2: heater for heater in splits}.values():
        differences_rad[heater], short = phases.difference_for_split(heater, splits[heater])
        if short and (cell := chip.geometry.cell_names[cells[segments[heater]]]) not in run.limited:
            run.limited.append(cell)
    run.limited.sort(key=chip.geometry.cell_names.index)
    return differences_rad


def _of_usable(chip: Chip, run: Run, wishes: Mapping[int, Wish], usable: Flags) -> dict[int, float]:
    unusable = sorted(heater for heater in wishes if not usable[heater])
    for heater in unusable:
        if wishes[heater].by_name:
            raise InputError(f"{chip.heater_names[heater]} is dead or disabled, so it cannot be set")
    if unusable:
        names = [chip.heater_names[heater] for heater in unusable]
        run.dead_heaters = list(dict.fromkeys([*run.dead_heaters, *names]))
        run.note("dead-heaters", f"dead or disabled, and so left as they were: {name_some(names)}")
    return {heater: wish.value for heater, wish in wishes.items() if usable[heater]}


def present_drives(session: Session) -> Reals:
    """What is on the chip now. It is taken to be off if neither the bench nor the store knows better."""
    with session.runner.using_bench():
        return session.bench.look().to_keep(session.limits)
