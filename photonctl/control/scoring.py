"""Fills in a run's record: its figures, and what the user should be told of them."""

import math

import numpy as np

from photonctl.calibration.measuring.light import LightLevel, measure_light
from photonctl.calibration.measuring.recorder import Recorder
from photonctl.calibration.model.chip_model import Basis, ChipModel
from photonctl.calibration.model.reconcile import Reconciled, reconcile
from photonctl.calibration.model.uncertainty import doubt, doubt_at_setting, unseen_heaters
from photonctl.calibration.program.goal import Goal
from photonctl.control.found_setting import if_on
from photonctl.control.goals import goal_of
from photonctl.core.arrays import Complexes, Flags, Readouts
from photonctl.core.chip.description import Chip
from photonctl.core.mesh.aims import route_figures
from photonctl.core.mesh.metrics import widened
from photonctl.core.spelling import name_some
from photonctl.runs.run import PowerMetrics, Run

_UNSEEN_NOTES: dict[Basis, str] = {
    "powers": "power meters show no phase, so the error leaves out the input and output phases",
    "amplitudes": "the fibres do not hold their phase, so only the measured amplitudes are used, and the "
    "error leaves out the input and output phases",
    "fields without input phases": "the readings show no steady phase from one input to the next, so the "
    "error leaves out the input phases",
}
_PHASES_FROM_MODEL = ". It takes the other phases from the model, brought into line with the measured powers"
_NOTABLE_GAINS = 2.0
"""The detectors see so many times the error, or more, before a note says so."""
_BEYOND_SURVEY = 2.0
"""Times the held-out error."""
_NOTABLE_ERROR = 0.01
"""About what loss alone leaves on a small mesh."""
_NO_ERROR_NOTE = "powers give an error only with a model and known drives: characterize and program the chip"


def measure(run: Run, recorder: Recorder, model: ChipModel | None, last: Run | None = None) -> LightLevel:
    """Read the chip as it is, and score it. `last` is the run whose drives should be on."""
    light, measured = measure_light(recorder)
    drives = recorder.drives if np.isfinite(recorder.drives).all() else None
    # What was written is exact, and what a DAC reads back is not.
    if last is not None and (drives is None or if_on(last, recorder)):
        drives = last.drives
    score(recorder.chip, run, reconcile(model, drives, measured))
    return light


def score(chip: Chip, run: Run, found: Readouts | Reconciled, predicted_by: ChipModel | None = None) -> None:
    """`found` is a measurement, or else the matrix that `predicted_by` gives."""
    if predicted_by is not None:
        assert not isinstance(found, Reconciled)
        found = Reconciled(
            found,
            np.array(chip.lit_inputs),
            predicted_by,
            drives=run.drives,
            doubt=predicted_by.held_out_error,
        )
    elif not isinstance(found, Reconciled):
        found = reconcile(None, None, found)
    has_phases = found.powers is None or found.model is not None
    run.matrix = found.matrix if has_phases else None
    run.powers = found.powers
    run.predicted = has_phases and (predicted_by is not None or found.powers is not None)
    run.metrics = run.power_metrics = None
    run.unlit_inputs = sorted(set(range(chip.ports)) - set(chip.lit_inputs))
    run.unread_outputs = np.flatnonzero(~chip.is_seen).tolist()
    run.detected_error = run.detected_scale = None
    run.routes = []
    if found.model is not None:
        take_unseen_phases(run, found.model)
    if found.powers is not None and not (found.model and found.model.linked_inputs):
        run.unseen_phases = ["input", "output"]
        run.linked_inputs = []
    if run.aim != "routes":
        _note_phases(chip, run, found)
    if run.unlit_inputs and predicted_by is None:
        run.note(
            "unlit-inputs", f"only the connected inputs were read: {', '.join(map(str, chip.lit_inputs))}"
        )
        if found.model is None:
            run.note(
                "gains-left-in",
                "with inputs unlit it takes a model to tell the outputs' gains, so they are left in",
            )
    if run.unread_outputs and predicted_by is None:
        _note_unread(chip, run, found)
    if run.target is not None:
        _score_target(chip, run, found)


def _note_unread(chip: Chip, run: Run, found: Reconciled) -> None:
    text = f"only the connected outputs were read: {', '.join(map(str, chip.seen_outputs))}"
    if run.aim == "routes":
        text += ". What leaks to the others is estimated, not measured"
    run.note("unread-outputs", text)
    if found.missed is None:
        run.note(
            "gains-left-in", "with outputs unread it takes a model to tell the ports' gains from the setting"
        )


def _score_target(chip: Chip, run: Run, found: Reconciled) -> None:
    goal = goal_of(chip, run)
    metrics = goal.metrics(found.matrix)
    if found.powers is not None:
        differences = np.abs(goal.levelled(found.matrix)) ** 2 - np.abs(goal.target) ** 2
        distance = float(np.abs(differences).sum(axis=0).mean() / 2)
        run.power_metrics = PowerMetrics(metrics.amplitude_fidelity, distance)
    if run.aim == "routes":
        pairs = zip(goal.inputs.tolist(), goal.route_outputs.tolist(), strict=True)
        run.routes = [route_figures(found.matrix[:, pair[0]], *pair) for pair in pairs]
        if found.powers is not None:
            run.metrics = metrics  # Routes have no phases, so their powers are all that there is to know.
            return
    if run.matrix is None:
        run.note("no-error", _NO_ERROR_NOTE)
        return
    run.metrics = metrics
    if run.aim != "routes":
        _score_detected(run, goal, found.matrix)
    # The chip differs from the model too, in directions that have nothing to do with the target.
    usual = float(np.hypot(found.doubt, _blind_error(chip, run, found, goal)))
    widen(run, max(usual, _error_at_setting(run, found, goal, usual)))
    _note_gains(run)


def widen(run: Run, hidden_error: float) -> None:
    """Add to each of a run's figures an error that is independent of its own."""
    if run.metrics is not None:
        run.metrics = widened(run.metrics, hidden_error)
    if run.detected_error is not None:
        run.detected_error = math.hypot(run.detected_error, hidden_error)
    run.routes = [route.widened(hidden_error) for route in run.routes]


def _score_detected(run: Run, goal: Goal, matrix: Complexes) -> None:
    run.detected_error = goal.as_detected().metrics(matrix).error
    run.detected_scale = goal.detected_level(matrix) * (run.scale or 1.0)


def _note_gains(run: Run) -> None:
    """Only for a target on a part of the chip, since a whole one leaves no room to make up for them."""
    run.drop_notes("uneven-gains")
    if run.outputs is None or run.detected_error is None or run.error is None:
        return
    if run.detected_error > max(_NOTABLE_GAINS * run.error, _NOTABLE_ERROR):
        text = (
            f"the detectors see this matrix {100 * run.detected_error:.0f} % off, since the ports' gains "
            "differ: --as-detected (in Python, as_detected=True) makes up for them"
        )
        run.note("uneven-gains", text)


def _note_phases(chip: Chip, run: Run, found: Reconciled) -> None:
    """Each side's phases are left out for one reason, which is given once."""
    run.drop_notes("unseen-phases")
    basis = "fields" if found.model is None else found.model.basis
    if found.powers is not None and basis != "amplitudes":
        basis = "powers"
    if basis in _UNSEEN_NOTES:
        from_model = found.powers is not None and run.predicted and run.target is not None
        run.note("unseen-phases", _unseen_text(run, basis) + (_PHASES_FROM_MODEL if from_model else ""))
    unset = [side for side in chip.free_phases().sides if side not in run.unseen_phases]
    if unset and run.target is not None:
        sides = " and ".join(unset)
        run.note("unset-phases", f"the error leaves out {sides} phases that this chip has no heaters to set")


def _blind_error(chip: Chip, run: Run, found: Reconciled, goal: Goal) -> float:
    """What the model's blind spots add, where it is the model that gives the phases."""
    if found.model is None or found.drives is None:
        return 0.0

    def judged(matrix: Complexes) -> Complexes:
        """The phase of a route's leak does not count."""
        return np.abs(goal.levelled(matrix)) + 0j if goal.aim == "routes" else goal.levelled(matrix)

    # `doubt` is relative to whole columns, and the error to the rows that are judged.
    error = doubt(found.model, found.drives, judged) * goal.columns_over_judged
    if error > _NOTABLE_ERROR:
        names = np.array(chip.heater_names)[unseen_heaters(found.model)].tolist()
        which = f"the phases of {name_some(names)}" if names else "some phases inside the circuit"
        advice = "" if found.model.sees_phases else ". An IQ receiver with steady fibres would show them"
        text = f"the readings did not show {which}, which adds {error:.2g} to the error{advice}"
        run.note("hidden-phases", text)
    return error


def _error_at_setting(run: Run, found: Reconciled, goal: Goal, usual: float) -> float:
    """What the fit does not know at these drives, where it is the model that gives the phases."""
    run.drop_notes("beyond-survey")
    if found.model is None or found.drives is None:
        return 0.0
    error = doubt_at_setting(found.model, found.drives, goal.levelled) * goal.columns_over_judged
    if error > max(_BEYOND_SURVEY * usual, _NOTABLE_ERROR):
        text = (
            f"the readings that the model was fitted to say little of this setting, which adds {error:.2g} "
            "to the error. Random settings of all heaters at once would mend that"
        )
        run.note("beyond-survey", text)
    return error


def note_basis(run: Run, model: ChipModel) -> None:
    """Which port phases the bench did not show to this model, and why."""
    take_unseen_phases(run, model)
    if model.basis in _UNSEEN_NOTES:
        run.note("unseen-phases", _unseen_text(run, model.basis))


def take_unseen_phases(run: Run, model: ChipModel) -> None:
    run.unseen_phases = model.unseen_ports.sides
    run.linked_inputs = list(model.linked_inputs)


def _unseen_text(run: Run, basis: Basis) -> str:
    if not run.linked_inputs:
        return _UNSEEN_NOTES[basis]
    which = (
        f"inputs {', '.join(map(str, run.linked_inputs))}" if "input" in run.unseen_phases else "the inputs"
    )
    text = f"{which} were lit together, which showed their phases, so the error counts those"
    return text + (". It leaves out the other ports' phases" if run.unseen_phases else "")


def note_noise(run: Run, model: ChipModel) -> None:
    """A measured error includes the noise of its own reads."""
    assert run.matrix is not None
    numbers_an_entry = 2 if run.powers is None else 1
    share = np.sqrt(numbers_an_entry * model.noise**2 / np.mean(np.abs(run.matrix) ** 2))
    if run.error and share > max(0.5 * run.error, 1e-6):
        run.note("noise", f"the noise of the reads alone gives an error of about {share:.2g}")


def note_heaters(chip: Chip, run: Run, model: ChipModel | None, out_of_range: Flags | None = None) -> None:
    names = np.array(chip.heater_names)
    if model is not None:
        run.dead_heaters = names[model.dead].tolist()
    if run.dead_heaters:
        advice = "; `program` works around them better" if run.kind == "calibrate" else ""
        run.note("dead-heaters", f"dead or disabled heaters: {name_some(run.dead_heaters)}{advice}")
    if out_of_range is not None and out_of_range.any():
        run.note(
            "out-of-range",
            f"at an end of their range, short of the phase: {name_some(names[out_of_range].tolist())}",
        )
