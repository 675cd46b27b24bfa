"""The phases that the readings do not show, however well they are fitted.

Along an eigenvector of JᵀJ with the eigenvalue λ, the offsets are known to σ / √λ. Where λ is zero they are
not known at all: in a butterfly one path joins each input to each output, so powers show no phase between its
MZIs.

See "Judging a fit" in docs/theory.md.
"""

import numpy as np
from scipy.linalg import eigh

from photonctl.calibration.characterize.descent import Descent
from photonctl.calibration.characterize.linearisation import Linearisation
from photonctl.calibration.characterize.sensitivity import Sensitivity
from photonctl.calibration.characterize.unmixed_multiports import guessed_phases
from photonctl.calibration.model.gauge import loop_phases
from photonctl.core.arrays import Reals
from photonctl.core.mesh.metrics import FreePhases, levelled, port_levels

_WEAK = 1e-3
"""As a part of the mean eigenvalue. What is left of the stronger directions, the held-out error measures."""
_ROUNDING = 1e-5
"""In the same unit: single precision cannot tell less from zero."""
_UNKNOWN_RAD = np.pi / np.sqrt(3)
"""The standard deviation of a phase that is uniform over a turn."""
_NEGLIGIBLE_RAD = 0.02
"""A direction with a smaller standard deviation is not kept."""
_NEGLIGIBLE_ERROR = 0.01
"""About what a direction just below `_ROUNDING` does to the matrix over `_UNKNOWN_RAD`, times three."""
_TRIED_SETTINGS = 4
_NUDGE = 1e-4


def blind_spots(descent: Descent, unseen_ports: FreePhases) -> Reals:
    """[direction, segment]: each is one standard deviation long. Phases of `unseen_ports` are not among
    them."""
    chip = descent.estimate.design.chip
    spots = _weak_offsets(descent, unseen_ports)
    if not chip.geometry.multiports:
        return spots
    return np.vstack([_that_matter(spots, descent, unseen_ports), guessed_phases(chip, unseen_ports)])


def _weak_offsets(descent: Descent, unseen_ports: FreePhases) -> Reals:
    design = descent.estimate.design
    if descent.sensitivity is None:
        return np.zeros((0, design.circuit.segments))
    sensitivity = descent.sensitivity
    if design.circuit.multiports:
        # The descent's is from its start, and a multiport's spare phases have turned since.
        prediction = descent.estimate.predict(descent.residual.survey)
        sensitivity = Sensitivity(Linearisation(descent.estimate, prediction, descent.residual), lambda: None)
    gram = sensitivity.phases[np.ix_(design.offset_segments, design.offset_segments)]
    mean = float(np.diagonal(gram).mean())
    values, vectors = eigh(gram, subset_by_value=(-np.inf, _WEAK * mean), check_finite=False)
    information = len(descent.residual.survey.drives) * np.where(values > _ROUNDING * mean, values, 0.0)
    sd_rad = 1 / np.sqrt(information / (descent.variance + 1e-300) + _UNKNOWN_RAD**-2)
    directions = np.zeros((design.circuit.segments, len(values)))
    directions[design.offset_segments] = vectors * sd_rad
    if not len(values):
        return directions.T
    loops = loop_phases(design.circuit, directions, unseen_ports)
    axes, lengths_rad, _ = np.linalg.svd(loops, full_matrices=False)
    return np.asarray((axes * lengths_rad).T[lengths_rad > _NEGLIGIBLE_RAD])


def _that_matter(spots: Reals, descent: Descent, unseen_ports: FreePhases) -> Reals:
    """A multiport has more inner phases than its matrix needs. No reading shows the spare ones, and they
    change nothing, but only to first order: a draw along them would."""
    if not len(spots):
        return spots
    model = descent.estimate.model()
    survey = descent.residual.survey
    inputs = np.array(descent.estimate.design.chip.lit_inputs)
    changes = []
    for drives in survey.drives[:: max(len(survey.drives) // _TRIED_SETTINGS, 1)]:
        phases_rad = model.heaters.phases_rad(drives)
        matrix, *nudged = (
            model.couplers.matrix(model.factors(phases_rad + _NUDGE * spot)) for spot in (0, *spots)
        )
        rows, columns = port_levels(matrix)
        target = (rows[:, None] * matrix * columns)[:, inputs] * survey.seen[:, None]
        moved = [levelled(one, target, unseen_ports, inputs, np.flatnonzero(survey.seen)) for one in nudged]
        changes.append((moved - target).reshape(len(spots), -1) / (_NUDGE * np.linalg.norm(target)))
    change = np.concatenate(changes, axis=1).view(np.float64) / np.sqrt(len(changes))
    mixtures, errors, _ = np.linalg.svd(change, full_matrices=False)
    return np.asarray(mixtures.T[errors > _NEGLIGIBLE_ERROR] @ spots)
