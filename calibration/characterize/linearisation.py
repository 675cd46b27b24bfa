"""The fit's cost near one estimate: products with JᵀJ, where J leads from the unknowns to the residual.

J is the terms' slopes, then the circuit's Jacobian, then the residual's weights.
"""

import copy
from collections.abc import Collection
from functools import cached_property

import numpy as np

from photonctl.calibration.characterize.estimate import Estimate, Prediction
from photonctl.calibration.characterize.residual import Residual
from photonctl.calibration.model.signals import Point
from photonctl.calibration.model.slopes import Change, Slope, centred
from photonctl.calibration.model.term import Term
from photonctl.core.arrays import Reals, Singles
from photonctl.core.lanes import LANES


class Linearisation:
    def __init__(
        self, estimate: Estimate, prediction: Prediction, residual: Residual, held: Collection[str] = ()
    ) -> None:
        """The unknowns that are `held` do not move."""
        self.estimate = estimate
        self.residual = residual
        self.jacobian = prediction.jacobian
        self._held = held
        self._mean_rad = prediction.phases_rad.mean(axis=0)
        survey = residual.survey
        self.settings = len(survey.drives)

        def heat_with(name: str, step: Reals) -> Reals:
            return estimate.with_values(**{name: estimate.values[name] + step}).heat(survey.drives)

        self.point = Point(
            prediction.heating,
            centred(estimate.spilling(prediction.heating)),
            estimate.law,
            estimate.ground_share,
            prediction.across,
            residual.light,
            survey.launched,
            heat_with,
        )
        self._slopes_by_term: dict[Term, dict[str, Slope]] = {}

    def with_term(self, term: Term) -> "Linearisation":
        """For a term that changes no prediction."""
        other = copy.copy(self)
        other.estimate = self.estimate.with_term(term)
        other._slopes_by_term = dict(self._slopes_by_term)
        vars(other).pop("slopes", None)
        return other

    def slopes_of(self, term: Term) -> dict[str, Slope]:
        """Of its unknowns that move."""
        if term not in self._slopes_by_term:
            slopes = term.slopes(self.point) if set(term.values).difference(self._held) else {}
            self._slopes_by_term[term] = {name: one for name, one in slopes.items() if name not in self._held}
        return self._slopes_by_term[term]

    @cached_property
    def slopes(self) -> dict[str, Slope]:
        return {name: one for term in self.estimate.terms for name, one in self.slopes_of(term).items()}

    def moved(self, step: Reals) -> Estimate:
        """The slopes are less their means, so the offsets give up what the step adds to the mean phases."""
        estimate = self.estimate
        survey = self.residual.survey
        moved = estimate.moved(step, self.point.heating)
        added_rad = moved.mean_phases_rad(survey) - self._mean_rad
        added_rad -= estimate.design.on_segments(estimate.split(step)["offset"])
        return moved.with_offsets_less(added_rad)

    def push(self, step: Reals) -> Singles:
        """The change of the outputs, in lanes."""
        circuit = self.estimate.design.circuit
        change = Change(
            np.zeros((circuit.segments, self.jacobian.groups * LANES), dtype=np.float32),
            np.zeros((circuit.segments, 1), dtype=np.float32),
            np.zeros((len(circuit.couplers), 1), dtype=np.float32),
        )
        parts = self.estimate.split(step)
        for name, slope in self.slopes.items():
            slope.push(parts[name], change)
        outputs = self.jacobian.apply(change.phase_rad, change.log_gain, change.angle_rad[:, 0])
        if change.readings is not None:
            outputs += self.residual.readings_to_outputs(change.readings)
        return outputs

    def pull(self, outputs: Singles) -> Reals:
        """The adjoint of `push`."""
        return self._to_unknowns(self._carried_back(outputs, self._has_detectors))

    def normal_times(self, step: Reals) -> Reals:
        return self.pull(self.residual.weigh(self.push(step)))

    @cached_property
    def pulled(self) -> Change:
        """The residual, carried back to each setting's phases, gains and angles."""
        return self._carried_back(self.residual.weighed(), with_readings=True)

    def downhill(self) -> Reals:
        return self._to_unknowns(self.pulled)

    @property
    def _has_detectors(self) -> bool:
        return any(term.follows_circuit for term in self.estimate.terms)

    def _carried_back(self, outputs: Singles, with_readings: bool) -> Change:
        readings = self.residual.outputs_to_readings(outputs) if with_readings else None
        return Change(*self.jacobian.transpose(outputs), readings)

    def _to_unknowns(self, change: Change) -> Reals:
        parts = {name: np.asarray(slope.pull(change), np.float64) for name, slope in self.slopes.items()}
        return self.estimate.joined(parts)
