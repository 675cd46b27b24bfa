"""What the terms of a model are shown: the heat before the circuit, and the light after it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from photonctl.calibration.model.design import Design
from photonctl.calibration.model.history import Timing
from photonctl.calibration.model.slopes import EachHeater, Feature, SharedPhases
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

    def own_rad(self, heat: Reals) -> Reals:
        """[setting, segment]"""
        return np.asarray(self.design.own @ (self.slope * heat).T).T

    @cached_property
    def past_heat(self) -> Reals:
        """[change, heater]: of each row of the history."""
        assert self.timing is not None
        assert self.heat_of is not None
        return self.heat_of(self.timing.history.drives)


@dataclass(frozen=True, eq=False)
class Point:
    """An estimate at the settings of a survey, where the terms take their derivatives."""

    heating: Heating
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
    def heat(self) -> Feature:
        return Feature.of(self.heating.heat)

    @cached_property
    def currents(self) -> Reals:
        return currents(self.design, self.law, self.heating.alive, self.across)

    def each_heater(self, phase_rad: Reals | Feature) -> EachHeater:
        """For an unknown of each heater that adds this [setting, heater] to the heater's own phase.

        What that does to its neighbours is left out. The slopes only steer the fit, so it does no harm.
        """
        design = self.design
        feature = phase_rad if isinstance(phase_rad, Feature) else Feature.of(phase_rad)
        return EachHeater(design.heater_segments, np.arange(design.heaters), feature, design.circuit.segments)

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

    def shared_rises(self, rises: Reals | Singles) -> SharedPhases:
        """For unknowns that each take a rise [setting, unknown, heater] from the drives."""
        share = warm_share(self.law, self.ground_share, self.across).astype(np.float32)[:, None]
        # Less current then flows in the shared ground, which gives a part of the drive back.
        given_back = np.vecdot(rises, share)[..., None] / (1 + share.sum(axis=-1, keepdims=True))
        phases_rad = (rises - given_back) * self.phase_per_rise.astype(np.float32)[:, None]
        return SharedPhases(Feature.of(phases_rad), self.design.own)


def currents(design: Design, law: HeaterLaw, alive: Flags, across: Reals) -> Reals:
    """Of each heater, times the resistance of all in parallel. Zero under current drive."""
    return warm_share(law, design.conductance_share * alive, across) * across
