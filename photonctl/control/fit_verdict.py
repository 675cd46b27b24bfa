"""Whether a fitted model can be trusted, and what the user should do if it cannot."""

from typing import NamedTuple

import numpy as np
import structlog

from photonctl.calibration.characterize.fit import POOR_FIT_ERROR, USELESS_FIT_ERROR, Fit
from photonctl.calibration.characterize.rounds import more_would_help
from photonctl.calibration.model.chip_model import ChipModel
from photonctl.control.scoring import note_heaters
from photonctl.control.session import Session
from photonctl.core.chip.description import Chip
from photonctl.core.errors import PoorFitError
from photonctl.runs.run import Run

_log = structlog.get_logger()


class Verdict(NamedTuple):
    keeps_model: bool
    error: PoorFitError | None


def judge(session: Session, run: Run, fit: Fit, before: ChipModel | None) -> Verdict:
    """Also fills in the run's record. `before` is the model that the chip has had so far."""
    note_fit(session.chip, run, fit)
    problem = fit_problem(fit)
    if problem is None:
        return Verdict(True, None)
    kept = is_middling(fit.model) and (before is None or before.held_out_error > POOR_FIT_ERROR)
    return Verdict(kept, poor_fit_error(problem, kept))


def note_fit(chip: Chip, run: Run, fit: Fit) -> None:
    model = fit.model
    run.held_out_error = model.held_out_error if np.isfinite(model.held_out_error) else None
    run.unseen_phases = model.unseen_ports.sides
    note_heaters(chip, run, model)
    if model.held_out_error <= POOR_FIT_ERROR and len(fit.survey.round_ends) > 1 and more_would_help(fit):
        run.notes.append(
            "the fit was still improving when the reads ran out; a higher --max-reads would help"
        )


def is_middling(model: ChipModel) -> bool:
    return POOR_FIT_ERROR < model.held_out_error <= USELESS_FIT_ERROR and model.dead.mean() <= 0.5


def fit_problem(fit: Fit) -> str | None:
    """Why the model cannot be trusted, and what to do."""
    model = fit.model
    if model.dead.mean() > 0.5:
        return "most heaters move no phase: check the DAC and its wiring, and the nominal p_pi_mw"
    if model.held_out_error <= POOR_FIT_ERROR:
        return None
    return f"{_miss(model)}. Check the mesh type, the heater and port wiring, and the settling time"


def poor_fit_error(problem: str, kept: bool) -> PoorFitError:
    fate = "It is kept only for `calibrate` and `program --refine`" if kept else "The model was not kept"
    return PoorFitError(f"poor fit: {problem}. {fate}")


def require_trusted(model: ChipModel) -> None:
    if model.held_out_error > POOR_FIT_ERROR:
        raise PoorFitError(
            f"poor fit: {_miss(model)}, so it cannot program blind. Use `--refine 2` or `calibrate`, which "
            "measure their result, or mend the cause and characterize again"
        )


def warn_if_middling(run: Run, model: ChipModel | None) -> None:
    if model is not None and model.held_out_error > POOR_FIT_ERROR:
        warning = f"{_miss(model)}; this run measures its own result, but a better fit would improve it"
        _log.warning("middling_fit", reason=warning)
        run.notes.append(warning)


def _miss(model: ChipModel) -> str:
    miss = f"{model.held_out_error:.3g} (the limit is {POOR_FIT_ERROR})"
    return f"the model misses settings that it has not seen by {miss}"
