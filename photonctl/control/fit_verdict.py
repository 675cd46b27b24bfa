"""Whether a fitted model can be trusted, and what the user should do if it cannot."""

from typing import NamedTuple

import numpy as np
import structlog

from photonctl.calibration.characterize.fit import POOR_FIT_ERROR, USELESS_FIT_ERROR, Fit
from photonctl.calibration.characterize.rounds import more_would_help
from photonctl.calibration.diagnosis.causes import Cause
from photonctl.calibration.diagnosis.level_steps import level_step
from photonctl.calibration.diagnosis.procedure import diagnose, residual_miss
from photonctl.calibration.model.chip_model import ChipModel
from photonctl.calibration.model.uncertainty import doubt, unseen_heaters
from photonctl.calibration.program.goal import Goal
from photonctl.control.acceptance import how_to_accept, is_trusted, limit_of
from photonctl.control.hookup import Hookup
from photonctl.control.mending import describe_findings
from photonctl.control.plain_check import note_power_miss, unexplained_fringes
from photonctl.control.scoring import note_basis, note_heaters
from photonctl.control.session import Session
from photonctl.core.chip.description import Chip
from photonctl.core.errors import PoorFitError
from photonctl.core.spelling import name_some
from photonctl.runs.run import Run

_NOTABLE_DOUBT = 0.01
"""About what loss alone leaves of a programmed error."""
_CAUSES = {
    "unsettled": (
        "the heaters were read before they had settled",
        "Wait longer after setting them; `photonctl check` measures how long",
    ),
    "saturation": ("a detector saturates", "Lower the source's power or the detectors' gain"),
    "drift": (
        "the chip or its fibres drifted during the survey",
        "Let the temperature settle and hold it, or shorten the survey with --max-reads",
    ),
    "stray light": (
        "stray light reaches the outputs past the circuit",
        "Align the fibres and the polarisation, and keep the outputs out of the input's line of sight",
    ),
}
_NO_CAUSE_WITH_MULTIPORTS = (
    "Neither settling, saturation, drift nor stray light explains it. Wiring mistakes are not tested on a "
    "circuit with multiports, and with many layers of them the search may miss the chip. Check the circuit, "
    "the nominal values and the wiring, and try a higher --max-reads"
)
_STILL_DRIFTING = (
    "the chip drifted, or went on warming, through all {:.3g} minutes of the readings. The model takes that "
    "for slow heat, so where it settles is a guess that the held-out error does not test. Let the "
    "temperature settle and hold it, or program with --refine"
)
_NO_PHASE = "most heaters move no phase: check the DAC and its wiring, and the nominal p_pi_mw"
_NO_CAUSE = (
    "Nothing that was tested explains it: neither settling, saturation, drift or stray light, nor one of the "
    "usual wiring mistakes. Check the mesh type, the nominal values, and the heater and port wiring"
)
_log = structlog.get_logger()


class Verdict(NamedTuple):
    keeps_model: bool
    error: PoorFitError | None


def judge(session: Session, run: Run, fit: Fit, before: ChipModel | None) -> Verdict:
    """Also fills in the run's record. `before` is the model that the chip has had so far."""
    chip = session.chip
    model = fit.model
    run.held_out_error = model.held_out_error if np.isfinite(model.held_out_error) else None
    note_power_miss(session, run, fit)
    hookup = Hookup(chip, session.file.model_dump(mode="json"))
    findings, causes = diagnose(chip, fit, hookup.connectors(), session.runner.checkpoint)
    bump = _bumped_fibre(fit)
    if findings:
        # What this model says of dead heaters and unseen phases is the mistake's doing, so it is not noted.
        mend = describe_findings(session.file, fit, findings, run.id)
        return Verdict(False, PoorFitError(f"poor fit, so the model was not kept: {mend}"))
    note_basis(run, model)
    # A log may leave most heaters off, where powers do not show them.
    moved = np.ptp(fit.survey.drives, axis=0) > 0
    mostly_dead = 2 * np.sum(model.dead & moved) > moved.sum()
    fringes = unexplained_fringes(fit) if mostly_dead or not is_trusted(model) else None
    if fringes is None:
        note_heaters(chip, run, model)
    if mostly_dead:
        problem = fringes or _NO_PHASE
        problem += "".join(f". It may also be that {_describe(cause)}" for cause in causes)
        return Verdict(False, PoorFitError(f"poor fit: {problem}. The model was not kept"))
    faults = [bump] if bump else [_describe(cause) for cause in causes]
    why = ". ".join(f"Likely cause: {fault}" for fault in faults)
    why = why or (_NO_CAUSE_WITH_MULTIPORTS if chip.geometry.multiports else _NO_CAUSE)
    if is_trusted(model):
        if causes and (spoilt := residual_miss(fit) * np.sqrt(causes[0].share)) > limit_of(model):
            run.held_out_error = float(spoilt)
            problem = f"the readings are off by {spoilt:.2g} in a way that is no noise"
            fate = f"The model was not kept{how_to_accept(spoilt, run.id)}"
            return Verdict(False, PoorFitError(f"poor fit: {problem}. {why}. {fate}"))
        _note_good_fit(chip, run, fit, faults)
        return Verdict(True, None)
    kept = model.held_out_error <= USELESS_FIT_ERROR and not is_trusted(before)
    fate = "It is kept only for `calibrate` and `program --refine`" if kept else "The model was not kept"
    fate += how_to_accept(model.held_out_error, run.id)
    return Verdict(kept, PoorFitError(f"poor fit: {_miss(model)}. {why}. {fate}"))


def _describe(cause: Cause) -> str:
    fault, remedy = _CAUSES[cause.kind]
    return f"{fault}, which explains {100 * cause.share:.0f} % of what the model misses. {remedy}"


def _bumped_fibre(fit: Fit) -> str | None:
    if (step := level_step(fit.model, fit.survey)) is None:
        return None
    way = "fell" if step.step_db < 0 else "rose"
    return (
        f"{step.side} {step.port} {way} {abs(step.step_db):.2g} dB during the survey, at setting "
        f"{step.setting + 1} of {len(fit.survey.drives)}. Secure its fibre, and characterize again"
    )


def _note_good_fit(chip: Chip, run: Run, fit: Fit, faults: list[str]) -> None:
    model = fit.model
    warn_if_middling(run, model)
    if (timing := fit.survey.timing) and (lags_s := model.heaters.lags_s) and lags_s[0] > timing.duration_s:
        run.note("still-drifting", _STILL_DRIFTING.format(timing.duration_s / 60))
    for fault in faults:
        run.note("bench-fault", f"the fit is worse than the noise allows: {fault}")
    if not faults and len(fit.survey.round_ends) > 1 and more_would_help(fit):
        run.note(
            "reads-ran-out",
            "the fit was still improving when the reads ran out; a higher --max-reads would help",
        )
    if (unseen := _doubt_when_held_out(chip, fit)) > _NOTABLE_DOUBT:
        run.held_out_error = float(np.hypot(model.held_out_error, unseen))
        names = np.array(chip.heater_names)[unseen_heaters(model)].tolist()
        run.note(
            "hidden-phases",
            f"the powers are predicted to {model.held_out_error:.2g}, but the readings do not show the "
            f"phases of {name_some(names) or 'some paths'}; every error counts that. "
            "An IQ receiver would show them",
        )


def _doubt_when_held_out(chip: Chip, fit: Fit) -> float:
    model = fit.model
    inputs = np.array(chip.lit_inputs)
    if not len(model.blind_spots):
        return 0.0
    ports_gain = np.exp(np.add.outer(model.output_log_gain, model.input_log_gain))
    doubts = []
    for drives in fit.survey.drives[fit.survey.fitted :]:
        columns = (model.predict(drives) / ports_gain)[:, inputs]
        target = columns / np.linalg.norm(columns, axis=0) * chip.is_seen[:, None]
        goal = Goal(target, inputs, model.unseen_ports, np.array(chip.seen_outputs))
        doubts.append(doubt(model, drives, goal.levelled) / np.sqrt(chip.is_seen.mean()))
    return float(np.mean(doubts))


def require_trusted(model: ChipModel) -> None:
    if model.held_out_error > limit_of(model):
        raise PoorFitError(
            f"poor fit: {_miss(model)}, so it cannot program blind. Use `--refine 2` or `calibrate`, which "
            "measure their result, or mend the cause and characterize again"
            + how_to_accept(model.held_out_error)
        )


def warn_if_middling(run: Run, model: ChipModel | None) -> None:
    if model is None or not model.held_out_error > min(POOR_FIT_ERROR, limit_of(model)):
        return
    if is_trusted(model):
        run.note("accepted", f"{_miss(model)}. Every predicted error counts that")
    else:
        warning = f"{_miss(model)}; this run measures its own result, but a better fit would improve it"
        _log.warning("middling_fit", reason=warning)
        run.note("middling-fit", warning)


def _miss(model: ChipModel) -> str:
    limit = "the limit is" if model.accepted_error is None else "--accept has set the limit to"
    miss = f"{model.held_out_error:.3g} ({limit} {limit_of(model):g})"
    return f"the model misses settings that it has not seen by {miss}"
