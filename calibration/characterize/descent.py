"""Gauss-Newton descent of the model's parameters."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import count

import numpy as np
import structlog

from photonctl.calibration.characterize.fit_parameters import Parameters
from photonctl.calibration.characterize.fit_step import Stepper
from photonctl.calibration.characterize.jacobian import MeshJacobian
from photonctl.calibration.characterize.survey import stepped_settings
from photonctl.calibration.model.chip_model import ChipModel
from photonctl.core.arrays import Complexes, Flags, Reals
from photonctl.core.mesh.metrics import in_phase_with

EXACT_VARIANCE = 1e-20
_NEAR_ENOUGH = 0.5
_log = structlog.get_logger()


@dataclass(frozen=True, eq=False)
class Trial:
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


class Descent:
    """The priors are weighed against the present residual, which damps the early steps."""

    def __init__(
        self, parameters: Parameters, drives: Reals, measured: Complexes, checkpoint: Callable[[], None]
    ) -> None:
        self._parameters, self._drives, self._measured = parameters, drives, measured
        self._checkpoint = checkpoint
        self._stepped = stepped_settings(parameters.mesh)
        self._used = np.ones(len(drives), dtype=np.bool_)
        self._stepper: Stepper | None = None
        self._steps = 0

    def admit_settings(self, vector: Reals) -> Reals:
        """Start from the stepped settings, and let each other in once the model is near enough to it."""
        used = np.arange(len(self._drives)) < self._stepped
        for stage in count():
            self._use(np.ones_like(used))
            residual = self._attempt(vector, any_phase=True).residual
            miss = np.linalg.norm(residual, axis=(1, 2)) / np.linalg.norm(self._measured, axis=(1, 2))
            waiting = np.sort(miss[~used])
            # So that this ends, each stage after the first lets some in, near enough or not.
            forced = waiting[: stage * 2**stage].max(initial=0.0)
            used |= ~(miss > max(_NEAR_ENOUGH, forced))
            if used.all():
                break
            self._use(used)
            vector = self.run(vector, any_phase=True, enough=0.3, most_steps=3).vector
            self._steps = 0
        return vector

    def run(self, vector: Reals, any_phase: bool, enough: float, most_steps: int = 12) -> Trial:
        """Step until the cost falls by less than the part `enough`."""
        trial = self._attempt(vector, any_phase)
        for _ in range(most_steps):
            if not trial.variance > EXACT_VARIANCE:
                break
            centre, spread = self._parameters.prior(trial.vector, narrowing=0.4**self._steps)
            stiffness = trial.variance / spread**2
            jacobian = MeshJacobian(trial.model.couplers, trial.factors, trial.matrices, any_phase)
            self._stepper = self._stepper or Stepper(
                self._parameters, self._drives[self._used], self._stepped
            )
            pull = centre - trial.vector
            step = self._stepper.solve(
                trial.model, jacobian, trial.residual, pull, stiffness, self._checkpoint
            )
            cost = trial.cost(centre, stiffness)
            tries = (self._attempt(trial.vector + length * step, any_phase) for length in (1, 0.5, 0.2, 0.05))
            trial = next((other for other in tries if other.cost(centre, stiffness) < cost), trial)
            self._steps += 1
            _log.debug("fit_step", settings=int(self._used.sum()), residual=float(np.sqrt(trial.variance)))
            if trial.cost(centre, stiffness) > (1 - enough) * cost and self._steps > 3:
                break
        return trial

    def with_global_phase(self, blind: Trial) -> Reals:
        """All light passes the screen, so its offsets can take the phase that a blind fit left over."""
        vector = blind.vector.copy()
        screen = self._parameters.mesh.screen_slots
        self._parameters.parts(vector).offset[screen] += np.angle(np.vdot(blind.matrices, self._measured))
        return vector

    def drop_glitches(self, trial: Trial) -> int:
        """Replace the few reads that miss by far more than the rest with what the model expects."""
        miss = np.linalg.norm(trial.residual, axis=1)
        bad = miss > max(10 * np.median(miss), float(np.quantile(miss, 0.98)), 1e-6)
        expected = in_phase_with(trial.matrices, self._measured)
        self._measured[:] = np.where(bad[:, None, :], expected, self._measured)
        return int(bad.sum())

    def left_over_crosstalk(self, trial: Trial) -> Reals:
        """Roughly, the crosstalk [slot, heater] that would explain the residual of the random settings."""
        mesh, randoms = self._parameters.mesh, slice(self._stepped, len(self._drives))
        jacobian = MeshJacobian(trial.model.couplers, trial.factors, trial.matrices, any_phase=False)
        missed_rad = jacobian.transpose(jacobian.pack(trial.residual))[0][mesh.slot_segment, randoms]
        heat_rad = self._parameters.warming_rad(trial.model.heaters.law, self._drives[randoms])
        heat_rad -= heat_rad.mean(axis=1, keepdims=True)
        heat_rad -= heat_rad.mean(axis=0)
        scale = jacobian.transmission * (heat_rad**2).sum(axis=1)
        return np.asarray(missed_rad @ heat_rad.T / (scale + 0.1 * scale.mean() + 1e-300))

    def _use(self, settings: Flags) -> None:
        self._used, self._stepper = settings.copy(), None

    def _attempt(self, vector: Reals, any_phase: bool) -> Trial:
        model, measured = self._parameters.model(vector), self._measured[self._used]
        # A wild step may overflow. Its cost is then not a number, and it is not taken.
        with np.errstate(all="ignore"):
            factors = model.factors(model.heaters.phases_rad(self._drives[self._used]))
            matrices = np.array([model.couplers.matrix(setting) for setting in factors])
            if any_phase:
                measured = in_phase_with(measured, matrices)
            return Trial(vector, model, factors, matrices, measured - matrices)
