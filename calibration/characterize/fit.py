"""Fit the model to a survey. It touches no hardware, and can be run again offline with the same result.

See "Judging a fit" in docs/theory.md.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from photonctl.calibration.characterize.blind_spots import blind_spots
from photonctl.calibration.characterize.descent import Descent
from photonctl.calibration.characterize.estimate import Estimate
from photonctl.calibration.characterize.first_estimate import first_estimate
from photonctl.calibration.characterize.global_phase import with_each_heaters_global_phase, with_global_phase
from photonctl.calibration.characterize.launch import linked_inputs
from photonctl.calibration.characterize.port_estimate import with_ports
from photonctl.calibration.characterize.readouts import FieldResidual, residual_of
from photonctl.calibration.characterize.survey import Survey
from photonctl.calibration.model.chip_model import Basis, ChipModel
from photonctl.calibration.model.design import Design
from photonctl.core.chip.description import Chip

POOR_FIT_ERROR = 0.08
"""Above this held-out error a model cannot be trusted without a measurement."""
USELESS_FIT_ERROR = 0.35
"""Above this it is no start even for a method that measures its own result."""
_STUCK_ERROR = 0.03
"""Above this the descent may be in a wrong valley, and more readings get a fresh start too."""
_TWIN_STARTS = 6
"""Each finds the right twin about every second time."""
_WANDERING = 2.0
_JITTERING = 10.0
"""The residual's power in the phases over that in the amplitudes, above which the fibres are to blame: if the
phases are missed alike from setting to setting, and if they are not."""
_ALIKE = 0.3
_CLEARLY_WORSE = 2.0
"""A ratio of held-out errors that is beyond their scatter."""
_UNSTEADY_INPUT_RAD = 0.05
"""Reads whose phases scatter by more than this, and by far more than the model's error, hide the input
phases."""
_MEAN_OVER_MEDIAN = 1.5
"""At most, for the squared noise of a read with a few bright outputs."""
_REPEAT_MARGIN = 2.0
"""In standard errors of the noise that the repeated reads show."""


def fit_model(chip: Chip, survey: Survey, checkpoint: Callable[[], None] = lambda: None) -> "Fit":
    """Round by round, as it was taken. `checkpoint` is called often, and may raise."""
    fit = Fit(chip, checkpoint)
    for settings in survey.round_ends.tolist():
        fit.update(survey.up_to(settings))
    if len(survey.round_ends) == 1 and not fit.is_sound:
        fit.update(survey)
    return fit


class Fit:
    """After each `update`, `model` is the best so far, good or poor, with its held-out error."""

    model: ChipModel
    survey: Survey
    """In the fit's own units, in which a read has a power of about 1."""
    descent: Descent

    def __init__(self, chip: Chip, checkpoint: Callable[[], None]) -> None:
        self._design = Design(chip)
        self._checkpoint = checkpoint
        self._starts = 0
        self.error_before = np.inf
        """Of the model before the last update, on the settings that are held out now."""

    def update(self, survey: Survey) -> None:
        """`survey` holds all the readings so far."""
        unread = np.flatnonzero(~self._design.chip.is_seen)
        survey = replace(survey.less_dark(), unread=tuple(unread.tolist()))
        if not self._starts:
            # The receiver's units are arbitrary, and part of the fit is in single precision.
            self._unit = float(np.sqrt(survey.powers[survey.taken].sum(axis=-1).mean()))
        only_judges = self._starts and survey.fitted <= len(self.survey.drives) and self.is_sound
        self.survey = survey.in_units_of(self._unit)
        if only_judges:
            self.model = replace(self.model, held_out_error=self._held_out_error(self.descent))
            if self.is_sound:
                return
        # The matrices are too small for BLAS threads to help, and they hurt badly on a busy machine.
        with threadpool_limits(1):
            candidates = []
            if self._starts:
                self.error_before = self._held_out_error(self.descent)
                if self.error_before < USELESS_FIT_ERROR:
                    self.descent.go_on_with(self._fitted(self.descent.residual.survey.has_fields))
                candidates.append(self.descent)
            if not candidates or not self._held_out_error(self.descent) <= _STUCK_ERROR:
                candidates.append(self._from_cold_past_twins())
            self.descent = min(candidates, key=self._held_out_error)
            if survey.is_swept and self._held_out_error(self.descent) <= POOR_FIT_ERROR:
                self.descent.go_to_the_bottom()
            self.model = self._model()

    @property
    def is_sound(self) -> bool:
        """Whether it is clear of any wrong valley."""
        return self.model.held_out_error <= _STUCK_ERROR

    def _fitted(self, with_phases: bool) -> Survey:
        fitted = self.survey.part(slice(self.survey.fitted))
        return fitted if with_phases else fitted.without_phases()

    def _descend(self, survey: Survey, start: Estimate | None = None) -> Descent:
        start = start or first_estimate(self._design, survey, self._checkpoint, self._starts)
        descent = Descent(start, survey, self._checkpoint)
        descent.run()
        return descent

    def _from_cold_past_twins(self) -> Descent:
        """On two ports U and its conjugate have the same powers, and a start from amplitudes finds either.

        The fields fit only one of them, so one failure does not show that the fibres are loose.
        """
        has_twin = self._design.circuit.ports == 2 and self.survey.has_fields
        descents = [self._from_cold()]
        while has_twin and len(descents) < _TWIN_STARTS and not descents[-1].residual.survey.has_fields:
            descents.append(self._from_cold())
        return min(
            descents[-1:] if descents[-1].residual.survey.has_fields else descents, key=self._held_out_error
        )

    def _from_cold(self) -> Descent:
        """Fields that do not fit are tried as amplitudes, since fibres often do not hold their phase.

        If those fit, their phases get a second chance, from that start.
        """
        fields = self._fitted(with_phases=True)
        descent = self._descend(fields)
        error = self._held_out_error(descent)
        if fields.has_fields and (not error <= _STUCK_ERROR or _phases_wander(descent, error)):
            start = descent.estimate.plain() if error <= POOR_FIT_ERROR else None
            amplitudes = self._descend(fields.without_phases(), start)
            clearly_worse = _CLEARLY_WORSE * self._held_out_error(amplitudes)
            if error > clearly_worse:
                start = with_ports(amplitudes.estimate.without_detectors(), fields)
                again = Descent(start, fields, self._checkpoint, amplitudes.scatter)
                again.run()
                descent = min(descent, again, key=self._held_out_error)
                error = self._held_out_error(descent)
                if error > clearly_worse and _phases_wander(descent, error):
                    descent = amplitudes
        self._starts += 1
        return descent

    def _basis(self, descent: Descent) -> Basis:
        residual = descent.residual
        if not isinstance(residual, FieldResidual):
            return "amplitudes" if self.survey.has_fields else "powers"
        steady_rad = max(_UNSTEADY_INPUT_RAD, 2 * np.sqrt(residual.squared_miss(with_read_phases=False)))
        return "fields" if residual.read_phase_rms_rad <= steady_rad else "fields without input phases"

    def _held_out_error(self, descent: Descent) -> float:
        unseen = self.survey.part(slice(self.survey.fitted, None))
        unseen = unseen if descent.residual.survey.has_fields else unseen.without_phases()
        weights = replace(descent.residual.weights, used=unseen.taken)
        with np.errstate(all="ignore"):
            residual = descent.estimate.residual(unseen, weights)
            with_read_phases = self._basis(descent) == "fields"
            # A read's phase is one more number beside those across.
            noise = self._noise_share(descent) * (1 + with_read_phases / residual.freedoms_a_read)
            # The difference scatters, and the noise that the unknowns have taken up is there in any case.
            least = noise * descent.fixed_unknowns / descent.residual.freedoms
            error = float(np.sqrt(max(residual.squared_miss(with_read_phases) - noise, least)))
        return error if np.isfinite(error) else np.inf

    def _noise_share(self, descent: Descent) -> float:
        """What noise adds to a squared miss.

        The residual knows it better than a few repeated reads do, unless it holds what the model lacks.
        """
        residual, repeats = descent.residual, descent.residual.survey.repeats
        if not len(repeats):
            return 0.0
        lit = np.zeros((len(repeats), 1), dtype=np.int64)
        first = repeats[:, :1] if residual.survey.has_fields else np.sqrt(np.abs(repeats[:, :1])) + 0j
        second = Survey(np.zeros((len(lit), 0)), lit, repeats[:, 1:], 0, repeats[:0], np.array([len(lit)]))
        second = replace(second, unread=self.survey.unread)
        again = residual_of(second, first, replace(residual.weights, used=second.taken))
        # The median pair, since a first read that came before the heaters had settled is no noise.
        each = np.vecdot(again.across, again.across).real
        typical = min(float(np.median(each) / (each.mean() + 1e-300)) * _MEAN_OVER_MEDIAN, 1.0)
        at_most = typical * again.squared_miss(False) / 2 * (1 + _REPEAT_MARGIN * np.sqrt(2 / again.freedoms))
        by_residual = residual.squared_miss(False) * descent.variance / (residual.variance or 1.0)
        return float(min(at_most, by_residual))

    def _model(self) -> ChipModel:
        descent = self.descent
        estimate = with_global_phase(descent.estimate, descent.residual)
        model = estimate.in_units_of(1 / self._unit).model()
        if (fitted := descent.residual.survey).has_fields:
            residual = FieldResidual(fitted, estimate.predict(fitted).fields, descent.residual.weights)
            model = with_each_heaters_global_phase(model, residual)
        # The share counts each amplitude twice, as it does an I and a Q.
        numbers = 2 * descent.residual.freedoms_a_read / descent.residual.numbers_an_output
        noise = self._unit * np.sqrt(self._noise_share(descent) / numbers)
        linked = linked_inputs(self._design.chip, fitted)
        model = replace(model, basis=self._basis(descent), linked_inputs=linked)
        return replace(
            model,
            noise=float(noise),
            held_out_error=self._held_out_error(descent),
            blind_spots=blind_spots(descent, model.unseen_ports),
        )


def _phases_wander(descent: Descent, error: float) -> bool:
    """Crosstalk that the model lacks shows in the phases too, but is new at every setting."""
    residual = descent.residual
    assert isinstance(residual, FieldResidual)
    excess = _WANDERING if residual.phase_memory > _ALIKE else _JITTERING
    return residual.phase_excess > excess or error > USELESS_FIT_ERROR
