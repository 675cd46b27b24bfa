"""`characterize --warm`: whether the model that there is can be the start, and whether it was a good one."""

from dataclasses import replace

import numpy as np
import structlog

from photonctl.calibration.characterize.settings import require_surveyable
from photonctl.calibration.characterize.survey import Survey
from photonctl.calibration.characterize.warm_fit import warm_fit
from photonctl.calibration.characterize.warm_survey import expected_error, warm_reads
from photonctl.calibration.model.chip_model import ChipModel
from photonctl.control.acceptance import is_trusted
from photonctl.control.fit_verdict import warn_if_middling
from photonctl.control.scoring import note_basis, note_heaters
from photonctl.control.session import Session
from photonctl.core.chip.description import Chip
from photonctl.core.errors import InputError, PoorFitError
from photonctl.runs.run import Run

STARTED_FROM = "warm_from"
"""The option that names the run of the model from which a warm fit began."""
_log = structlog.get_logger()


def require_reads(chip: Chip, max_reads: int | None, warm: bool) -> None:
    require_surveyable(chip, None if warm else max_reads)
    if warm and max_reads is not None and (type(max_reads) is not int or max_reads < warm_reads(chip)):
        raise InputError(
            f"a warm start of this chip takes a whole number of reads, {warm_reads(chip)} or more, "
            f"not {max_reads!r}"
        )


def why_no_start(session: Session, power_bench: bool) -> str | None:
    """What can be told before any read."""
    shelf = session.models.shelf
    old = session.models.model
    if old is None or shelf.in_use is None:
        return "the chip has no model yet"
    if not is_trusted(old):
        return "the old model is a poor fit itself"
    if power_bench != (old.basis == "powers"):
        return "the old model was fitted with another kind of receiver"
    if _has_moved(session, shelf.in_use):
        return "the old model was fitted for other positions of the heaters"
    return None


def require_same_layout(session: Session, earlier: Run) -> None:
    """For a refit of a warm survey, whose few reads need the model that they began from."""
    old_run = earlier.options[STARTED_FROM]
    if session.store.chip_key_of(old_run) != session.records.key or _has_moved(session, old_run):
        raise InputError(
            f"run {earlier.id} was a warm start, and has too few reads to be fitted for another cell or "
            "other positions: refit a cold survey, and then `characterize --warm`"
        )


def _has_moved(session: Session, model_run: int) -> bool:
    as_fitted = session.models.shelf.chip_as_fitted(model_run).geometry
    return not np.array_equal(as_fitted.stretch_steps, session.chip.geometry.stretch_steps)


def fit_and_keep(
    session: Session, run: Run, old_run: int, survey: Survey, accept: float | None
) -> str | None:
    """Gives the reason if the old model was no help, and then keeps nothing."""
    shelf = session.models.shelf
    old = shelf.load(old_run)
    model = warm_fit(session.chip, old, survey, session.runner.checkpoint)
    if accept is not None:
        model = replace(model, accepted_error=float(accept))
    if model.held_out_error > expected_error(old) or not is_trusted(model):
        return (
            f"from the model of run {old_run}, the fit misses by {model.held_out_error:.2g}, where that "
            f"model missed by {old.held_out_error:.2g}"
        )
    run.options[STARTED_FROM] = old_run
    _describe(session.chip, run, model, old_run)
    session.models.keep(run, model)
    return None


def go_cold(chip: Chip, run: Run, reason: str, reads_left: int | None) -> None:
    """Raises `PoorFitError` if too few reads are left."""
    try:
        require_surveyable(chip, reads_left)
    except InputError:
        raise PoorFitError(
            f"no warm start: {reason}. --max-reads leaves too few reads for a cold one, so no model was kept"
        ) from None
    _log.warning("cold_start", reason=reason)
    run.note("cold-start", f"it fell back to a cold start: {reason}")


def _describe(chip: Chip, run: Run, model: ChipModel, old_run: int) -> None:
    run.held_out_error = model.held_out_error
    run.note("warm-start", f"the crosstalk and the heaters' laws are those of the model of run {old_run}")
    note_basis(run, model)
    note_heaters(chip, run, model)
    warn_if_middling(run, model)
