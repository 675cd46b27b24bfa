"""Fit the model to a survey. A pure function: it touches no hardware and can be run again offline."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import structlog
from threadpoolctl import threadpool_limits

from photonctl.calibration.fit_parameters import Parameters
from photonctl.calibration.fit_step import Stepper
from photonctl.calibration.jacobian import MeshJacobian
from photonctl.calibration.model import ChipModel
from photonctl.calibration.peel import DEAD_SLOPE, peel
from photonctl.calibration.survey import Survey, stepped_settings
from photonctl.core.arrays import Complexes, Reals
from photonctl.core.chip import Chip

POOR_FIT_ERROR = 0.08
"""A model whose held-out error is above this is not kept."""
_MOST_STEPS = 25
_EXACT_VARIANCE = 1e-20
_log = structlog.get_logger()


def fit_model(chip: Chip, survey: Survey, checkpoint: Callable[[], None] = lambda: None) -> ChipModel:
    """The model with its held-out error, good or poor. `checkpoint` is called often, and may raise."""
    fitted = len(survey.drives) - survey.held_out
    # The matrices are too small for BLAS threads to help, and they hurt badly on a busy machine.
    with threadpool_limits(1):
        parameters = Parameters(peel(chip, survey), chip.nominal_law())
        descent = _Descent(parameters, survey.drives[:fitted], survey.matrices[:fitted], checkpoint)
        # Small errors in hundreds of heaters add up to whole turns of global phase, which would trap the
        # fit, so it starts blind to that phase. If the phase never fits, the receiver's own is drifting.
        blind = descent.run(parameters.initial(), any_phase=True, enough=0.02)
        best = descent.run(blind.vector, any_phase=False, enough=0.003)
        if best.variance > 2 * blind.variance + _EXACT_VARIANCE:
            _log.warning("global_phase_drifts", advice="wire up the receiver's reference channel")
            best = descent.run(blind.vector, any_phase=True, enough=0.003)

    model = best.model
    model.heaters.law.slope[model.heaters.law.slope < DEAD_SLOPE * parameters.nominal.slope] = 0.0
    predicted = np.array([model.predict(drives) for drives in survey.drives[fitted:]])
    unseen = in_phase_with(survey.matrices[fitted:], predicted)
    # The residual knows the noise better than one repeated read does, unless the fit has failed.
    noise = float(min(np.sqrt(best.variance), (1 + 2 / np.sqrt(chip.ports)) * survey.noise))
    missed = max(float(np.mean(np.abs(unseen - predicted) ** 2)) - 2 * noise**2, 0.0)
    return replace(model, noise=noise, held_out_error=float(np.sqrt(missed / np.mean(np.abs(unseen) ** 2))))


def in_phase_with(matrices: Complexes, references: Complexes) -> Complexes:
    """Each matrix, turned to the global phase of its reference."""
    overlap = (matrices.conj() * references).sum(axis=(-2, -1), keepdims=True)
    return np.asarray(matrices * np.exp(1j * np.angle(overlap)), dtype=np.complex128)


@dataclass(frozen=True, eq=False)
class _Trial:
    vector: Reals
    model: ChipModel
    factors: Complexes
    matrices: Complexes
    residual: Complexes

    @cached_property
    def variance(self) -> float:
        """Of one real or imaginary part of the residual."""
        return float(np.mean(np.abs(self.residual) ** 2)) / 2

    def cost(self, centre: Reals, stiffness: Reals) -> float:
        return 2 * self.residual.size * self.variance + float(stiffness @ (self.vector - centre) ** 2)


class _Descent:
    """Gauss-Newton. The priors are weighed against the present residual, which damps the early steps."""

    def __init__(
        self, parameters: Parameters, drives: Reals, measured: Complexes, checkpoint: Callable[[], None]
    ) -> None:
        self._parameters, self._drives, self._measured = parameters, drives, measured
        self._checkpoint = checkpoint
        self._steps = 0

    @cached_property
    def _stepper(self) -> Stepper:
        return Stepper(self._parameters, self._drives, stepped_settings(self._parameters.mesh))

    def run(self, vector: Reals, any_phase: bool, enough: float) -> _Trial:
        """Step until the cost falls by less than the part `enough`."""
        trial = self._attempt(vector, any_phase)
        for _ in range(_MOST_STEPS):
            if not trial.variance > _EXACT_VARIANCE:
                break
            centre, spread = self._parameters.prior(trial.vector, narrowing=0.4**self._steps)
            stiffness = trial.variance / spread**2
            jacobian = MeshJacobian(trial.model.couplers, trial.factors, trial.matrices, any_phase)
            pull = centre - trial.vector
            step = self._stepper.solve(
                trial.model, jacobian, trial.residual, pull, stiffness, self._checkpoint
            )
            cost = trial.cost(centre, stiffness)
            tries = (self._attempt(trial.vector + length * step, any_phase) for length in (1, 0.5, 0.2, 0.05))
            trial = next((other for other in tries if other.cost(centre, stiffness) < cost), trial)
            self._steps += 1
            _log.debug("fit_step", step=self._steps, residual=float(np.sqrt(trial.variance)))
            if trial.cost(centre, stiffness) > (1 - enough) * cost and self._steps > 3:
                break
        return trial

    def _attempt(self, vector: Reals, any_phase: bool) -> _Trial:
        model = self._parameters.model(vector)
        # A wild step may overflow. Its cost is then not a number, and it is not taken.
        with np.errstate(all="ignore"):
            factors = model.factors(model.heaters.phases_rad(self._drives))
            matrices = np.array([model.couplers.matrix(setting) for setting in factors])
            measured = in_phase_with(self._measured, matrices) if any_phase else self._measured
            return _Trial(vector, model, factors, matrices, measured - matrices)
