"""What a model does not know, and what that does to a prediction.

See "Judging a fit" in docs/theory.md.
"""

from collections.abc import Callable

import numpy as np

from photonctl.calibration.model.chip_model import ChipModel
from photonctl.calibration.model.gauge import loop_phases
from photonctl.core.arrays import Complexes, Flags, Reals

_DRAWS = 8
"""The rms over this many is good to about a quarter, where one phase is unknown, and better where more
are."""
ALTERNATIVE_STEP = 0.1
"""The part of its way that an alternative is stored at, so that its matrix is linear in the step."""
_MOSTLY = 0.5
"""The part of a heater's squared effect that must lie in the blind spots for it to count as unseen."""


def doubt(model: ChipModel, drives: Reals, levelled: Callable[[Complexes], Complexes]) -> float:
    """The rms error of the predicted matrix, over chips that would have given the same readings.

    `levelled` takes from a matrix all that does not count.
    """
    if not len(model.blind_spots):
        return 0.0
    phases_rad = model.heaters.phases_rad(drives)
    draws_rad = np.random.default_rng(0).standard_normal((_DRAWS, len(model.blind_spots))) @ model.blind_spots
    predicted = levelled(model.couplers.matrix(model.factors(phases_rad)))
    others = np.array(
        [levelled(model.couplers.matrix(model.factors(phases_rad + draw))) for draw in draws_rad]
    )
    return float(np.linalg.norm(others - predicted) / np.sqrt(_DRAWS * predicted.shape[1]))


def doubt_at_setting(model: ChipModel, drives: Reals, levelled: Callable[[Complexes], Complexes]) -> float:
    """The same over the model's alternatives, which part where the survey has not been.

    It holds the blind spots, and much of the held-out error. Without alternatives it is zero.
    """
    if not model.alternatives:
        return 0.0
    own, *others = (levelled(other.predict(drives)) for other in model.alternatives)
    error = np.linalg.norm(np.array(others) - own) / np.sqrt(len(others) * own.shape[1]) / ALTERNATIVE_STEP
    # An unknown phase has a bounded effect, which a straight line overshoots.
    return float(error / np.hypot(1, error))


def unseen_heaters(model: ChipModel) -> Flags:
    """Those whose phase matters, and lies mostly in the blind spots."""
    circuit = model.circuit
    segments = model.heaters.segments
    if not len(model.blind_spots):
        return np.zeros(len(segments), dtype=np.bool_)
    units = (np.arange(circuit.segments)[:, None] == segments).astype(np.float64)
    loops = loop_phases(circuit, units, model.unseen_ports)
    axes = model.blind_spots / np.linalg.norm(model.blind_spots, axis=1, keepdims=True)
    return np.asarray(((axes @ loops) ** 2).sum(axis=0) > _MOSTLY * (loops**2).sum(axis=0) + 1e-9)
