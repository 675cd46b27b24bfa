"""What the terms of a model are shown: the heat before the circuit, and the light after it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from photonctl.calibration.model.design import Design
from photonctl.calibration.model.history import Excess, Timing
from photonctl.calibration.model.slopes import EachHeater, Feature, centred
from photonctl.core.arrays import Flags, Readouts, Reals, Singles
from photonctl.core.chip.ground import warm_share
from photonctl.core.chip.heater_law import HeaterLaw

_NUDGE = 1e-6
"""For difference quotients, in unknowns whose size is about 1 at most."""


@dataclass(frozen=True, eq=False)
class Heating:
    """The heaters at some settings. A heater's *heat* q is the phase of its power at the nominal P_π."""

    design: Design
    heat: Reals
    """[setting, heater]"""
    slope: Reals
    """Each heater's own phase over its heat."""
    alive: Flags
    spilt_rad: Callable[[Reals], Reals | Singles]
    """From heats [setting, heater] to the crosstalk that arrives at once, [setting, segment]."""
    timing: Timing | None = None
    """Without it, all the heat has arrived."""
    heat_of: Callable[[Reals], Reals] | None = None
    """From drives to heats. It comes with the `timing`."""
    _excess: dict[float, Excess] = field(default_factory=dict)

    def own_rad(self, heat: Reals) -> Reals:
        """[setting, segment]"""
        return np.asarray(self.design.own @ (self.slope * heat).T).T

    def excess(self, lag_s: float) -> Excess:
        assert self.timing is not None
        if lag_s not in self._excess:
            self._excess[lag_s] = Excess(self.timing, self._past_heat, lag_s)
        return self._excess[lag_s]

    @cached_property
    def _past_heat(self) -> Reals:
        assert self.timing is not None
        assert self.heat_of is not None
        return self.heat_of(self.timing.history.drives)


@dataclass(frozen=True, eq=False)
class Point:
    """An estimate at the settings of a survey, where the terms take their derivatives."""

    heating: Heating
    spilling: Feature
    """The heat that the crosstalk has had."""
    law: HeaterLaw
    """Its phase is the heat."""
    ground_share: Reals
    across: Reals
    """[setting, heater]: what each heater sees of its drive."""
    light: Readouts
    """[setting, read, output]: the fields or powers that perfect detectors would read."""
    launched: Flags
    """[setting, read, input]"""
    heat_with: Callable[[str, Reals], Reals]
    """The heats, had the unknown of this name this much more."""

    @property
    def design(self) -> Design:
        return self.heating.design

    @cached_property
    def currents(self) -> Reals:
        return currents(self.design, self.law, self.heating.alive, self.across)

    def each_heater(self, phase_rad: Reals) -> EachHeater:
        """For an unknown of each heater that adds this [setting, heater] to the heater's own phase.

        What that does to its neighbours is left out. The slopes only steer the fit, so it does no harm.
        """
        return EachHeater(self.design.heater_segments, np.arange(self.design.heaters), centred(phase_rad))

    def by_nudging(self, name: str, step: Reals) -> Reals:
        """[setting, segment]: the slope of the phases along a step of an unknown that changes the heats."""
        heating = self.heating
        change = (self.heat_with(name, _NUDGE * step) - heating.heat) / _NUDGE
        return heating.own_rad(change) + heating.spilt_rad(change)

    @cached_property
    def phase_per_rise(self) -> Reals:
        """[setting, heater]: how each heater's own phase changes when it loses some of its drive."""
        nudge = _NUDGE * self.across.max(axis=0) + 1e-300
        lower, higher = (self.law.phase_rad(self.across + sign * nudge) for sign in (-1, 1))
        return np.asarray(self.heating.slope * (lower - higher) / (2 * nudge))

    @cached_property
    def ground_part(self) -> Reals:
        """[setting, heater]: the part of one heater's rise that the shared ground gives back to them all."""
        share = warm_share(self.law, self.ground_share, self.across)
        return np.asarray(share / (1 + share.sum(axis=-1, keepdims=True)))


def currents(design: Design, law: HeaterLaw, alive: Flags, across: Reals) -> Reals:
    """Of each heater, times the resistance of all in parallel. Zero under current drive."""
    return warm_share(law, design.conductance_share * alive, across) * across
