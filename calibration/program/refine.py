"""Closed-loop rounds: measure, add what the model missed to it, and polish again."""

import numpy as np

from photonctl.calibration.measuring.light import require_light
from photonctl.calibration.measuring.recorder import Recorder
from photonctl.calibration.program.goal import Goal
from photonctl.calibration.program.planner import Planner
from photonctl.core.arrays import Complexes, Reals
from photonctl.core.errors import LimitError


def measure_at(recorder: Recorder, drives: Reals, noise: float) -> Complexes:
    recorder.set_drives(drives)
    matrix = recorder.read_matrix()
    require_light(matrix, noise)
    return matrix


def refine(
    recorder: Recorder,
    planner: Planner,
    goal: Goal,
    drives: Reals,
    rounds: int,
    measured: Complexes | None = None,
) -> tuple[Reals, Complexes]:
    """The best drives, left on the chip, and their measured matrix.

    Takes N reads a round, and N more unless the matrix at `drives` is given as `measured`.
    """
    model = planner.model
    tried = [(drives, measure_at(recorder, drives, model.noise) if measured is None else measured)]
    missed: list[Complexes] = []
    for _ in range(rounds):
        drives, measured = tried[-1]
        predicted = model.predict(drives)
        missed.append(model.aligned(measured, predicted) - predicted)
        try:
            drives = planner.adjust(goal, drives, _bias(missed, model.noise)).drives
        except LimitError:
            break  # The step would pass the power budget, and what is on the chip does not.
        tried.append((drives, measure_at(recorder, drives, model.noise)))

    def error(attempt: tuple[Reals, Complexes]) -> float:
        return goal.metrics(attempt[1]).error

    best = min(tried, key=error)
    recorder.set_drives(best[0])
    recorder.apply_drives()
    return best


def _bias(missed: list[Complexes], noise: float) -> Complexes:
    """What the model misses: averaged over the rounds that agree, and shrunk by its share of noise."""
    noise_power = 2 * noise**2
    agreeing = [other for other in missed if np.mean(np.abs(other - missed[-1]) ** 2) <= 4 * noise_power]
    mean = np.mean(agreeing, axis=0)
    power = max(float(np.mean(np.abs(mean) ** 2)), 1e-300)
    # Phases can follow only half of the noise, but all of a miss that is itself made of phases.
    signal = max(power - noise_power / len(agreeing), 0.0)
    return np.asarray(mean * signal / (signal + noise_power / len(agreeing) / 2 + 1e-300))
