"""The terms of a fit at their present values, and the readings that they predict.

See "The forward model" and "The terms" in docs/theory.md.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from photonctl.calibration.characterize.jacobian import MeshJacobian, from_lanes
from photonctl.calibration.characterize.readouts import residual_of
from photonctl.calibration.characterize.residual import Residual, Weights
from photonctl.calibration.characterize.survey import Survey
from photonctl.calibration.measuring.powers import as_powers
from photonctl.calibration.model.catalogue import BASIC, TERMS, stored_terms
from photonctl.calibration.model.chip_model import UNJUDGED, ChipModel
from photonctl.calibration.model.design import Design
from photonctl.calibration.model.history import Timing
from photonctl.calibration.model.signals import Heating
from photonctl.calibration.model.slopes import padded
from photonctl.calibration.model.term import Ramp, Term, Values, across_heaters, as_light
from photonctl.calibration.model.terms.ground import Ground
from photonctl.calibration.model.terms.heaters import Heaters
from photonctl.calibration.model.terms.spill import Spill
from photonctl.core.arrays import Complexes, Flags, Readouts, Reals, SingleComplexes, Singles
from photonctl.core.chip.heater_law import HeaterLaw
from photonctl.core.mesh.propagation import Couplers

DEAD_SLOPE = 0.15
"""A heater that moves less than this part of its nominal phase counts as dead."""
_LAGS_TO_SETTLE = 5
Kind = TypeVar("Kind", bound=Term)


@dataclass(frozen=True, eq=False)
class Estimate:
    design: Design
    terms: tuple[Term, ...]
    alive: Flags
    """A dead heater takes no current and warms nothing."""

    @classmethod
    def nominal(cls, design: Design) -> "Estimate":
        return cls(design, tuple(kind.nominal(design) for kind in BASIC), np.ones(design.heaters, np.bool_))

    @classmethod
    def of_model(cls, design: Design, model: ChipModel) -> "Estimate":
        """In the model's units. `in_units_of` brings it to those of a fit."""
        return cls(design, stored_terms(design, model.to_arrays()), ~model.dead)

    def model(self) -> ChipModel:
        """Not yet judged."""
        arrays = dict(UNJUDGED)
        for term in self.terms:
            arrays |= term.to_arrays(self.values, self.alive)
        return ChipModel.from_arrays(self.design.chip, arrays)

    def find(self, kind: type[Kind]) -> Kind | None:
        return next((term for term in self.terms if isinstance(term, kind)), None)

    def __getitem__(self, kind: type[Kind]) -> Kind:
        term = self.find(kind)
        assert term is not None
        return term

    @cached_property
    def values(self) -> Values:
        return {name: value for term in self.terms for name, value in term.values.items()}

    def joined(self, parts: Values) -> Reals:
        """One vector from a part for each unknown. A part that is missing is zero."""
        vector = np.zeros(max(place.stop for place in self._places.values()))
        for name in parts.keys() & self._places.keys():
            vector[self._places[name]] = parts[name]
        return vector

    def split(self, vector: Reals) -> Values:
        """Views into a vector from `joined`."""
        return {name: vector[place] for name, place in self._places.items()}

    @cached_property
    def _places(self) -> dict[str, slice]:
        ends = np.cumsum([len(value) for value in self.values.values()]).tolist()
        return dict(zip(self.values, map(slice, [0, *ends], ends), strict=True))

    def with_term(self, term: Term) -> "Estimate":
        """In place of the one of its kind, if there is one. The order is that of a stored model."""
        terms = {one.name: one for one in (*self.terms, term)}
        in_order = (terms[name] for name in TERMS if name in terms)
        return replace(self, terms=tuple(sorted(in_order, key=lambda one: one.optional)))

    def with_values(self, **parts: Reals) -> "Estimate":
        def changed(term: Term) -> Term:
            own = {name: part for name, part in parts.items() if name in term.values}
            return term.with_values(own) if own else term

        return replace(self, terms=tuple(map(changed, self.terms)))

    def moved(self, step: Reals, heating: Heating) -> "Estimate":
        parts = self.split(step)
        return replace(self, terms=tuple(term.moved(parts, heating) for term in self.terms))

    def in_units_of(self, field: float) -> "Estimate":
        return replace(self, terms=tuple(term.in_units_of(field) for term in self.terms))

    def plain(self) -> "Estimate":
        """With no pairs and no optional term."""
        spill = Spill.nominal(self.design).with_values({"kernel": self.values["kernel"]})
        return replace(self, terms=tuple(term for term in self.terms if not term.optional)).with_term(spill)

    def without_detectors(self) -> "Estimate":
        return replace(self, terms=tuple(term for term in self.terms if not term.follows_circuit))

    @property
    def has_lags(self) -> bool:
        return any(term.lags_s for term in self.terms)

    def is_slow_for(self, survey: Survey) -> bool:
        """Whether the survey is so short that the settled chip is a guess from its first warming."""
        duration_s = np.inf if survey.timing is None else survey.timing.duration_s
        return any(term.lags_s and duration_s < _LAGS_TO_SETTLE * term.lags_s[0] for term in self.terms)

    @property
    def law(self) -> HeaterLaw:
        """Its phase is q."""
        return self[Heaters].law

    @property
    def ground_share(self) -> Reals:
        return self[Ground].share(self.alive)

    def heater_drives(self, drives: Reals) -> Reals:
        return across_heaters(self.terms, self.law, self.ground_share, self.alive, drives)

    def heat(self, drives: Reals) -> Reals:
        """q: [setting, heater]"""
        return self.law.phase_rad(self.heater_drives(drives))

    @cached_property
    def couplers(self) -> Couplers:
        return Couplers(self.design.circuit, self.values["angle"])

    @cached_property
    def crosstalk(self) -> Singles:
        """W"""
        matrix = self[Spill].matrix
        return matrix if self.alive.all() else matrix * self.alive

    def heating(self, heat: Reals, timing: Timing | None = None) -> Heating:
        def spilt_rad(heat: Reals) -> Singles:
            return heat.astype(np.float32) @ self.crosstalk.T

        return Heating(self.design, heat, self.values["slope"], self.alive, spilt_rad, timing, self.heat)

    def spilling(self, heating: Heating) -> Reals:
        """[setting, heater]: the heat that the crosstalk has had."""
        return heating.heat - sum(term.unspilt(heating) for term in self.terms)

    def heat_to_phases(self, heat: Reals) -> Reals:
        """[setting, segment]: what arrives at once."""
        heating = self.heating(heat)
        return heating.own_rad(heat) + heating.spilt_rad(heat)

    def mean_phases_rad(self, survey: Survey) -> Reals:
        heating = self.heating(self.heat(survey.drives), survey.timing)
        return np.asarray(np.mean(sum(term.phase_rad(heating) for term in self.terms), axis=0))

    def without(self, term: Term, survey: Survey) -> "Estimate":
        """With no such effect, and with offsets that make up for its mean over the survey."""
        bare = None if term.optional else term.without_effect()
        others = replace(self, terms=tuple(one for one in self.terms if one is not term))
        others = others if bare is None else others.with_term(bare)
        return others.in_line_with(self, survey)

    def in_line_with(self, other: "Estimate", survey: Survey) -> "Estimate":
        """With the offsets that give it the other's mean phases."""
        return self.with_offsets_less(self.mean_phases_rad(survey) - other.mean_phases_rad(survey))

    def with_offsets_less(self, segments_rad: Reals) -> "Estimate":
        return self.with_values(offset=self.values["offset"] - self.design.offsets(segments_rad))

    def predict(self, survey: Survey) -> "Prediction":
        return Prediction(self, survey)

    def residual(self, survey: Survey, weights: Weights) -> Residual:
        prediction = self.predict(survey)
        return residual_of(prediction.survey, prediction.fields, weights)


class Prediction:
    def __init__(self, estimate: Estimate, survey: Survey) -> None:
        self._couplers = couplers = estimate.couplers
        self.across = estimate.heater_drives(survey.drives)
        self.heating = heating = estimate.heating(estimate.law.phase_rad(self.across), survey.timing)
        self.phases_rad = np.asarray(sum(term.phase_rad(heating) for term in estimate.terms))
        """[setting, segment]"""
        log_gain = sum(term.log_gain(heating) for term in estimate.terms)
        log_gains = np.broadcast_to(log_gain, self.phases_rad.shape)
        self._factors: SingleComplexes = np.empty(self.phases_rad.shape, dtype=np.complex64)
        self.fields: Complexes = np.empty(survey.values.shape, dtype=np.complex128)
        """[setting, read, output]"""
        for setting, inputs in enumerate(survey.inputs):
            self._factors[setting] = exact = np.exp(log_gains[setting] + 1j * self.phases_rad[setting])
            if survey.together is None:
                self.fields[setting] = couplers.matrix(exact, inputs).T
            else:
                self.fields[setting] = survey.launch[setting] @ couplers.matrix(exact).T
        self.fields[~survey.taken] = 0
        self._launch = survey.launch
        light = as_light(estimate.terms, survey.values, survey.launched)
        for ramp in (ramp for term in estimate.terms for ramp in term.ramps(heating)):
            light = self._without(ramp, light)
        self.survey = survey
        """As perfect detectors would have read it, from a chip that stood still during each setting."""
        if light is not survey.values:
            self.survey = replace(survey, values=light * survey.taken[..., None] * survey.seen)

    @cached_property
    def jacobian(self) -> MeshJacobian:
        return MeshJacobian(self._couplers, self._factors, self._launch, self.fields)

    def _without(self, ramp: Ramp, light: Readouts) -> Readouts:
        """A ramp is small, so first order will do."""
        change = ramp.part[..., None] * from_lanes(self.jacobian.apply(padded(ramp.phase_rad)), len(light))
        ramped = self.fields + change
        if np.iscomplexobj(light):
            return np.asarray(light - change * np.exp(1j * np.angle(np.vecdot(ramped, light)))[..., None])
        return light - as_powers(ramped) + as_powers(self.fields)
