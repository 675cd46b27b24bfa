"""Closed-loop rounds: measure, add what the model missed to it, and polish again."""

import numpy as np

from photonctl.calibration.measuring.light import require_light
from photonctl.calibration.measuring.recorder import Recorder
from photonctl.calibration.model.reconcile import Reconciled, reconcile
from photonctl.calibration.program.goal import Goal
from photonctl.calibration.program.planner import Planner
from photonctl.core.arrays import Complexes, Readouts, Reals
from photonctl.core.errors import LimitError

_AGREEING = 4
"""Times the noise power. Two rounds differ by twice that power through noise alone, and this doubles it."""


def measure_at(recorder: Recorder, drives: Reals, noise: float) -> Readouts:
    """Once their heat has arrived."""
    recorder.set_drives(drives)
    recorder.settle()
    matrix = recorder.read_matrix()
    require_light(matrix, noise, recorder.inputs, recorder.outputs)
    return matrix


def refine(
    recorder: Recorder,
    planner: Planner,
    goal: Goal,
    drives: Reals,
    rounds: int,
    measured: Readouts | None = None,
) -> tuple[Reals, Reconciled]:
    """The best drives, left on the chip, and what was measured there.

    Takes N reads a round, and N more unless the matrix at `drives` is given as `measured`.
    """
    model = planner.model
    first = measure_at(recorder, drives, model.noise) if measured is None else measured
    tried = [(drives, reconcile(model, drives, first))]
    missed: list[Complexes] = []
    for _ in range(rounds):
        drives, found = tried[-1]
        assert found.missed is not None
        # Powers are reconciled in the model's own gains, and here a change of the gains must count.
        gains_hidden = goal.aim == "as_detected" and found.powers is not None
        missed.append(found.matrix - model.predict(drives) if gains_hidden else found.missed)
        try:
            drives = planner.adjust(goal, drives, _bias(missed, model.noise)).drives
        except LimitError:
            break  # The step would pass the power budget, and what is on the chip does not.
        tried.append((drives, reconcile(model, drives, measure_at(recorder, drives, model.noise))))

    def error(attempt: tuple[Reals, Reconciled]) -> float:
        return goal.metrics(attempt[1].matrix).error

    best = min(tried, key=error)
    recorder.set_drives(best[0])
    recorder.apply_drives()
    return best


def _bias(missed: list[Complexes], noise: float) -> Complexes:
    """What the model misses: averaged over the rounds that agree, and shrunk by its share of noise."""
    noise_power = 2 * noise**2
    agreeing = [
        other for other in missed if np.mean(np.abs(other - missed[-1]) ** 2) <= _AGREEING * noise_power
    ]
    mean = np.mean(agreeing, axis=0)
    power = max(float(np.mean(np.abs(mean) ** 2)), 1e-300)
    # Phases can follow only half of the noise, but all of a miss that is itself made of phases.
    signal = max(power - noise_power / len(agreeing), 0.0)
    return np.asarray(mean * signal / (signal + noise_power / len(agreeing) / 2 + 1e-300))
