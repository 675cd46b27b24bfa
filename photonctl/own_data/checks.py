"""Whether a lab's reads can give a model. What cannot is refused by name, before the fit."""

import numpy as np

from photonctl.calibration.characterize import settings
from photonctl.calibration.characterize.launch import with_launch_found
from photonctl.calibration.characterize.survey import Survey
from photonctl.calibration.measuring.powers import as_powers
from photonctl.calibration.model.heater_map import TURN_RAD
from photonctl.core.arrays import Flags, Reals
from photonctl.core.chip.description import Chip
from photonctl.core.chip.routes import Routes
from photonctl.core.errors import InputError
from photonctl.core.spelling import name_some
from photonctl.own_data.log_survey import log_survey
from photonctl.own_data.logged_reads import LoggedReads
from photonctl.own_data.plan import FEWEST_SETTINGS, fewest_reads, held_out_reads, planned_reads
from photonctl.own_data.ports import shown_inputs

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
_ONLY_NOISE = 0.5
"""A power whose lowest reading is this part of its highest below zero holds no light."""


def checked_survey(chip: Chip, logged: LoggedReads) -> tuple[Survey, list[str]]:
    """The survey, and what the user should know of it. Raises `InputError`."""
    if chip.rewired is not None:
        logged = logged.rerouted(Routes.of(chip, chip.rewired))
    _require_within_limits(chip, logged)
    reads = logged.with_light
    _require_inputs(chip, reads)
    _require_enough(chip, reads)
    _require_meters(chip, reads)
    _require_light(chip, reads)
    notes = [*reads.notes, *_check_movement(chip, reads)]
    survey = with_launch_found(log_survey(logged, held_out_reads(chip)))
    if survey.together is not None:
        share = "share the power that one has alone" if survey.divided else "each have their full power"
        notes.append(f"by the reads' totals, inputs that are lit together {share}")
    if not len(survey.repeats):
        notes.append("no read was taken twice, so the held-out error includes the noise of the readings")
    if not survey.has_fields and 2 * len(reads.takes) < planned_reads(chip):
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
    stray = reads.lit & ~np.isin(np.arange(chip.ports), chip.lit_inputs)
    if stray.any():
        row, port = np.argwhere(stray)[0]
        raise reads.error(
            row,
            f"there is no input {port}: the chip's connected_inputs are {list(chip.lit_inputs)}, "
            "which count from 0",
        )
    if never := [str(port) for port in chip.lit_inputs if not reads.lit[:, port].any()]:
        raise InputError(
            f"{reads.name}: input {name_some(never)} was never lit. Add reads of it, or list the inputs that "
            "you use under `connected_inputs` in the chip's YAML"
        )


def _require_enough(chip: Chip, reads: LoggedReads) -> None:
    for count, fewest, what in (
        (len(reads.takes), fewest_reads(chip), "different reads"),
        (reads.setting_count, FEWEST_SETTINGS, "different settings of the heaters"),
    ):
        if count < fewest:
            raise InputError(
                f"{reads.name}: too few rows: they hold {count} {what}, and this chip needs {fewest} at "
                f"the very least; --plan asks for {planned_reads(chip)} reads"
            )


def _require_light(chip: Chip, reads: LoggedReads) -> None:
    """A mesh loses about as much light at one setting as at another, so a dark read is a fault."""
    by_read = as_powers(reads.outputs).sum(axis=1)
    dark = by_read <= _DARK * max(np.median(by_read), 0.0)
    if dark.any() and chip.is_seen.all():
        row = int(np.argmax(dark))
        raise reads.error(
            row,
            f"no light reached the outputs from input {shown_inputs(reads.lit[row])}; take the dark reads "
            f"again ({dark.sum()} in all), or give their input as none if the laser was off",
        )


def _require_meters(chip: Chip, reads: LoggedReads) -> None:
    """A column that was only filled in would be fitted exactly, and make any model look perfect."""
    powers = as_powers(reads.outputs)
    expected = chip.is_seen & _reachable_outputs(chip)
    faults = {
        "never changes": np.ptp(powers, axis=0) == 0,
        "is only noise about zero": -powers.min(axis=0) > _ONLY_NOISE * powers.max(axis=0),
    }
    for fault, found in faults.items():
        if (found & expected).any():
            names = name_some([f"out{port}" for port in np.flatnonzero(found & expected)])
            others = np.flatnonzero(chip.is_seen & ~found).tolist()
            mend = f", or, if there is none, put `connected_outputs: {others}` in the chip's YAML"
            raise InputError(
                f"{reads.name}: the reading of {names} {fault}; check the meter{mend if others else ''}"
            )


def _reachable_outputs(chip: Chip) -> Flags:
    """Light from some inputs only need not reach every output. A rail is named by its output."""
    circuit = chip.geometry
    inputs = list(chip.lit_inputs)
    couplers = circuit.reached[inputs].any(axis=0)
    return np.isin(
        np.arange(chip.ports), [*circuit.input_rail[inputs], *circuit.coupler_rails[couplers].flat]
    )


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
    """A heater on an output changes no power, nor does one on an input that is only ever lit alone.

    Nor does one whose light reaches no meter change anything.
    """
    in_company = reads.lit[reads.lit.sum(axis=1) > 1].any(axis=0)
    ports = np.concatenate([chip.geometry.input_segment[~in_company], chip.geometry.output_segment])
    on_a_port = np.isin(chip.heater_segments, ports) & (not np.iscomplexobj(reads.outputs))
    return np.asarray(on_a_port | ~chip.leads_to_meter[chip.heater_segments])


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
