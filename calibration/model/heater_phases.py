"""The phase that each heater stands at, and the drives that change some phases and keep the rest.

A heater's *phase* is counted as `decompose` counts it: all offsets and crosstalk are pushed onto the heaters'
own segments (see `gauge.py`). Some heaters are redundant, as the second arm of an MZI is, or one heater of a
phase screen. Each of those is a *reference*: its phase is its own heat, and the others count from it.
An MZI's split is set through another quantity, the *difference* between the phases of its two arms.

Both are R h plus a constant, for the heat h. The ground and the heaters' laws bend that a little, so the
drives are found by Newton's method with R held fixed.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from photonctl.calibration.model.chip_model import ChipModel
from photonctl.calibration.model.drive_solver import wrap_into_range
from photonctl.calibration.model.gauge import Gauge
from photonctl.calibration.model.heater_map import TURN_RAD
from photonctl.core.arrays import Flags, Indices, Reals
from photonctl.core.chip.description import Chip
from photonctl.core.chip.limits import ROUNDING_MARGIN
from photonctl.core.mesh.metrics import FreePhases
from photonctl.core.mesh.splitting import Reach, splitting_phase

_HEADROOM_RAD = 0.3
"""A heater that is turned on starts at least this warm, so that it can give way to its neighbours' heat."""
_REACHED_RAD = 1e-6
_MOST_ROUNDS = 50
"""A sound chip takes about four. More are spent only where heaters end at the limits of their ranges."""


class Steered(NamedTuple):
    drives: Reals
    missed_rad: Reals
    """For each heater that stands at an end of its range, by how much its phase falls short. Else zero."""


class HeaterPhases:
    def __init__(self, chip: Chip, model: ChipModel) -> None:
        self._model = model
        self._heaters = heaters = model.heaters
        self._highest = chip.limits().highest * ROUNDING_MARGIN
        self.works: Flags = ~model.dead & (self._highest > 0)
        free = chip.free_phases() | model.unseen_ports
        self._reference = _references(model, self.works, free)
        self._gauge = Gauge(model.circuit, heaters.segments[self.works & ~self._reference], free)

    def of(self, drives: Reals) -> Reals:
        """The phase of every heater, from 0 to 2π."""
        return self._observed(drives, np.zeros_like(self.works)) % TURN_RAD

    def difference_for_split(self, heater: int, split: float) -> tuple[float, bool]:
        """For an inner heater: the difference at which that part of the power crosses, and if it cannot."""
        circuit = self._model.circuit
        segment = self._heaters.segments[heater]
        couplers = [circuit.segment_start[segment], circuit.segment_end[segment]]
        error_rad = (circuit.coupler_angle_rad + self._model.coupler_error_rad)[couplers] - np.pi / 4
        theta_rad, short = splitting_phase(np.sqrt(1 - split), np.sqrt(split), Reach.of_couplers(*error_rad))
        return float(theta_rad), bool(short)

    def steer(
        self,
        present: Reals,
        drives: Mapping[int, float],
        phases_rad: Mapping[int, float],
        differences_rad: Mapping[int, float],
    ) -> Steered:
        """Give each named heater its drive, phase or difference. Of the rest, those that are on keep phase.

        Every heater takes the turn that is nearest to its present heat, and leaves it only if it must.
        """
        law = self._heaters.law
        wanted_rad = {**differences_rad, **phases_rad}
        named = np.array(list(wanted_rad), dtype=np.int64)
        by_difference = np.isin(np.arange(len(present)), list(differences_rad))
        goal_rad = self._observed(present, by_difference)
        heat_rad = law.phase_rad(present)
        cold = named[present[named] <= 0]
        heat_rad[cold] = np.pi + _HEADROOM_RAD * ~self._reference[cold]
        result = present.copy()
        result[cold] = law.drives(heat_rad)[cold]
        result[list(drives)] = list(drives.values())
        steered = self.works & (result > 0)
        steered[list(drives)] = False

        start_rad = self._observed(result, by_difference)[named]
        change_rad = np.array(list(wanted_rad.values())) - start_rad
        goal_rad[named] = start_rad + (change_rad + np.pi + _REACHED_RAD) % TURN_RAD - np.pi - _REACHED_RAD
        held = self._approach(result, heat_rad, goal_rad, steered, by_difference)
        missed_rad = (goal_rad - self._observed(result, by_difference) + np.pi) % TURN_RAD - np.pi
        return Steered(result, missed_rad * held)

    def _approach(
        self, drives: Reals, heat_rad: Reals, goal_rad: Reals, steered: Flags, by_difference: Flags
    ) -> Flags:
        """Change the `drives` in place. Gives the steered heaters that are held at an end of their range."""
        law = self._heaters.law
        reach_rad = law.phase_rad(self._highest)
        held = np.zeros_like(steered)
        moving = np.flatnonzero(steered)
        inverse = self._inverse(moving, by_difference)
        for _ in range(_MOST_ROUNDS):
            missed_rad = (goal_rad - self._observed(drives, by_difference))[moving]
            if np.abs(missed_rad).max(initial=0) < _REACHED_RAD:
                break
            next_rad = heat_rad[moving] + missed_rad @ inverse
            # A reference at a phase of zero is off, and rounding must not wrap it to a whole turn.
            next_rad[np.abs(next_rad) < _REACHED_RAD] = 0
            turned_rad = goal_rad[moving]
            wrap_into_range(next_rad, turned_rad, inverse, reach_rad[moving], np.inf)
            goal_rad[moving] = turned_rad
            heat_rad[moving] = np.clip(next_rad, 0, reach_rad[moving])
            drives[moving] = np.minimum(law.drives(heat_rad), self._highest)[moving]
            if (outside := np.abs(heat_rad[moving] - next_rad) > _REACHED_RAD).any():
                held[moving[outside]] = True
                moving = moving[~outside]
                inverse = self._inverse(moving, by_difference)
        return held

    def _observed(self, drives: Reals, by_difference: Flags) -> Reals:
        segments_rad = self._heaters.phases_rad(drives)
        phases_rad = self._phases(segments_rad, self._heaters.heat_rad(drives))
        return np.where(by_difference, self._differences(segments_rad), phases_rad)

    def _phases(self, segments_rad: Reals, heat_rad: Reals) -> Reals:
        """Linear in both, which may have a second axis."""
        segments = self._heaters.segments
        rest_rad = segments_rad.copy()
        np.subtract.at(rest_rad, segments[self._reference], heat_rad[self._reference])
        phases_rad = self._gauge.push(rest_rad).segments_rad[segments]
        phases_rad[self._reference] = heat_rad[self._reference]
        return phases_rad

    def _differences(self, segments_rad: Reals) -> Reals:
        """The arms of an MZI are the segments 2j and 2j + 1. For any other heater this means nothing."""
        segments = self._heaters.segments
        other_arms = np.minimum(segments ^ 1, len(segments_rad) - 1)
        return np.asarray(segments_rad[segments] - segments_rad[other_arms])

    @cached_property
    def _slopes(self) -> tuple[Reals, Reals]:
        """R of the phases and R of the differences, as [observed heater, heated heater]."""
        heaters = self._heaters
        unit_rad = np.eye(len(heaters.segments))
        segments_rad = np.array(heaters.spilt_rad(unit_rad))
        segments_rad[heaters.segments, np.arange(len(unit_rad))] += 1
        return self._phases(segments_rad, unit_rad), self._differences(segments_rad)

    def _inverse(self, moving: Indices, by_difference: Flags) -> Reals:
        """A row for each moving heater: the heat that changes its phase alone, by one radian."""
        of_phases, of_differences = (slopes[np.ix_(moving, moving)] for slopes in self._slopes)
        slopes = np.where(by_difference[moving, None], of_differences, of_phases)
        return np.ascontiguousarray(np.linalg.inv(slopes.T), dtype=np.float64)


def _references(model: ChipModel, works: Flags, free: FreePhases) -> Flags:
    """One heater for each way to move phases to no effect. Of those that would do, the last in the list."""
    segments = model.heaters.segments
    working = np.flatnonzero(works)
    first_on_segment = np.sort(working[np.unique(segments[working], return_index=True)[1]])
    reference = works.copy()
    reference[first_on_segment] = False
    spare = Gauge(model.circuit, segments[working], free).spare_directions
    directions = np.reshape(spare, (-1, model.circuit.segments))[:, segments]
    for heater in first_on_segment[::-1]:
        if (column := directions[:, heater]).any():
            # Gaussian elimination. The entries stay 0 and ±1, as those of a graph's incidence matrix do.
            pivot = np.argmax(np.abs(column))
            directions = directions - np.outer(column / column[pivot], directions[pivot])
            reference[heater] = True
    return reference
