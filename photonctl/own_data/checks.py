"""Whether a lab's reads can give a model. What cannot is refused by name, before the fit."""

import numpy as np

from photonctl.calibration.characterize import settings
from photonctl.calibration.characterize.survey import Survey
from photonctl.calibration.model.heater_map import TURN_RAD
from photonctl.core.arrays import Flags, Reals
from photonctl.core.chip.description import Chip
from photonctl.core.chip.routes import Routes
from photonctl.core.errors import InputError
from photonctl.core.spelling import name_some
from photonctl.own_data.logged_reads import LoggedReads
from photonctl.own_data.plan import FEWEST_SETTINGS, fewest_reads, held_out_reads, planned_reads

_READBACK_SLACK = 0.002
"""As a part of the largest limit. A drive that was read back may lie this far outside its range."""
_FEWEST_LEVELS = 4
"""Fewer different drives than this fit several slopes equally well."""
_LEAST_SPAN = 0.25
_GOOD_SPAN = 0.75
"""As parts of a turn by the nominal law, which may be wrong by a factor of two."""
_MOSTLY_STILL = 0.8
"""A heater with one drive in this part of the settings was swept by itself, and not at random."""
_TOGETHER = 0.995
"""The correlation of two heaters' heats above which the fit cannot tell them apart."""
_DARK = 1e-4
"""Of the typical power. Ports differ by a few decibels, and not by forty."""


def checked_survey(chip: Chip, reads: LoggedReads) -> tuple[Survey, list[str]]:
    """The survey, and what the user should know of it. Raises `InputError`."""
    if chip.rewired is not None:
        reads = reads.rerouted(Routes.of(chip, chip.rewired))
    _require_within_limits(chip, reads)
    _require_inputs(chip, reads)
    _require_enough(chip, reads)
    _require_light(chip, reads)
    notes = [*reads.notes, *_check_movement(chip, reads)]
    survey = reads.survey(held_out_reads(chip))
    if not len(survey.repeats):
        notes.append("no read was taken twice, so the held-out error includes the noise of the readings")
    if not survey.has_fields and 2 * reads.different_reads < planned_reads(chip):
        notes.append(f"the table has few reads for this chip; --plan asks for {planned_reads(chip)}")
    return survey, notes


def _require_within_limits(chip: Chip, reads: LoggedReads) -> None:
    limits = chip.limits()
    slack = _READBACK_SLACK * limits.highest.max()
    outside = (reads.drives < -slack) | (reads.drives > limits.highest + slack)
    if outside.any():
        row, heater = np.unravel_index(np.argmax(outside), outside.shape)
        raise reads.error(
            int(row),
            f"{chip.heater_names[heater]} is at {reads.drives[row, heater]:.6g} {limits.unit}, "
            f"outside its range of 0 to {limits.highest[heater]:.6g} {limits.unit}; "
            "check the column's unit and the chip's limits",
        )
    for number, drives in enumerate(reads.drives if limits.budget_mw else ()):
        if limits.budget_used(drives) > (1 + _READBACK_SLACK) ** 2:
            need = f"these drives need {limits.power_mw(drives).sum():.1f} mW"
            raise reads.error(number, f"{need}, but the chip's power_budget_mw is {limits.budget_mw:g}")


def _require_inputs(chip: Chip, reads: LoggedReads) -> None:
    known = np.isin(reads.inputs, chip.lit_inputs)
    if not known.all():
        row = int(np.argmin(known))
        allowed = f"the ports count from 0 to {chip.ports - 1}"
        if chip.connected_inputs:
            allowed = f"the chip's connected_inputs are {list(chip.lit_inputs)}"
        raise reads.error(row, f"there is no input {reads.inputs[row]:g}: {allowed}")
    if never := [str(port) for port in np.setdiff1d(chip.lit_inputs, reads.inputs).astype(int)]:
        raise InputError(
            f"{reads.name}: input {name_some(never)} was never lit. Add reads of it, or list the inputs that "
            "you use under `connected_inputs` in the chip's YAML"
        )


def _require_enough(chip: Chip, reads: LoggedReads) -> None:
    for count, fewest, what in (
        (reads.different_reads, fewest_reads(chip), "different reads"),
        (reads.setting_count, FEWEST_SETTINGS, "different settings of the heaters"),
    ):
        if count < fewest:
            raise InputError(
                f"{reads.name}: too few rows: they hold {count} {what}, and this chip needs {fewest} at "
                f"the very least; --plan asks for {planned_reads(chip)} reads"
            )


def _require_light(chip: Chip, reads: LoggedReads) -> None:
    """A mesh loses about as much light at one setting as at another, so a dark read is a fault."""
    powers = np.abs(reads.outputs) ** 2 if np.iscomplexobj(reads.outputs) else reads.outputs.real
    by_read = powers.sum(axis=1)
    dark = by_read <= _DARK * max(np.median(by_read), 0.0)
    if dark.any():
        problem = f"no light reached the outputs from input {reads.inputs[np.argmax(dark)]:g}"
        raise reads.error(int(np.argmax(dark)), f"{problem}; take the dark reads again ({dark.sum()} in all)")
    # Light from some inputs only need not reach every output.
    still = [f"out{port}" for port in np.flatnonzero(np.ptp(powers, axis=0) == 0)]
    if still and len(chip.lit_inputs) == chip.ports:
        raise InputError(f"{reads.name}: the reading of {name_some(still)} never changes; check the meter")


def _check_movement(chip: Chip, reads: LoggedReads) -> list[str]:
    law = chip.nominal_law()
    first_rows = np.unique(reads.setting_of, return_index=True)[1]
    heat_rad = law.phase_rad(reads.drives[first_rows])
    reach_rad = np.minimum(law.phase_rad(settings.top_drives(chip)), TURN_RAD)
    span_rad = np.ptp(heat_rad, axis=0)
    counts = [np.unique(heats, return_counts=True)[1] for heats in heat_rad.T]
    levels = np.array([len(count) for count in counts])
    commonest = np.array([count.max() for count in counts]) / len(heat_rad)

    def named(which: Flags) -> str:
        return name_some([chip.heater_names[heater] for heater in np.flatnonzero(which)])

    driven = reach_rad > 0
    needed = driven & ~_unseen_heaters(chip, reads)
    advice = "Vary every heater over a full turn, as --plan does"
    if (never := needed & (levels == 1)).any():
        raise InputError(
            f"{reads.name}: {named(never)} never moved. {advice}, or give one that stays off "
            "`disabled: true` under the chip's overrides"
        )
    if (little := needed & ((span_rad < _LEAST_SPAN * reach_rad) | (levels < _FEWEST_LEVELS))).any():
        first = int(np.argmax(little))
        raise InputError(
            f"{reads.name}: {named(little)} moved too little: {chip.heater_names[first]} took "
            f"{levels[first]} different drives over about {span_rad[first]:.2g} rad. "
            f"{advice}, and check the column's unit"
        )
    _require_apart(chip, reads, heat_rad, needed)
    findings = {
        "never moved, and will stay off (powers do not show their phase)": driven & (levels == 1),
        "covered only a part of a turn, and the held-out error says nothing of the rest": needed
        & (span_rad < _GOOD_SPAN * reach_rad),
        "kept one drive in most settings, so the held-out error may be too hopeful": needed
        & (commonest > _MOSTLY_STILL),
    }
    return [f"heaters that {finding}: {named(which)}" for finding, which in findings.items() if which.any()]


def _unseen_heaters(chip: Chip, reads: LoggedReads) -> Flags:
    """A heater on an input or an output changes no power."""
    ports = np.concatenate([chip.geometry.input_segment, chip.geometry.output_segment])
    return np.isin(chip.heater_segments, ports) & (not np.iscomplexobj(reads.outputs))


def _require_apart(chip: Chip, reads: LoggedReads, heat_rad: Reals, needed: Flags) -> None:
    """Such a log predicts its own held-out rows well, so nothing later would show the fault."""
    heaters = np.flatnonzero(needed)
    if len(heaters) < 2:
        return
    together = np.argwhere(np.triu(np.abs(np.corrcoef(heat_rad[:, heaters].T)) > _TOGETHER, k=1))
    if len(together):
        one, other = (chip.heater_names[heater] for heater in heaters[together[0]])
        raise InputError(
            f"{reads.name}: {one} and {other} always moved together, so the fit cannot tell them apart. "
            "Vary each heater at random, as --plan does"
        )
