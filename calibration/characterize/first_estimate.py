"""A first estimate from a cold start, on any circuit and with either receiver.

Descent on the offsets themselves sticks, since a deep circuit with random offsets gives it almost no slope.
So each heater's unknown exp(i offset) is relaxed to a point m of the unit disc, and its segment gets the
factor

    z = d + m exp(i (slope · q − sag · ground shape)),    |d| + |m| ≤ 1,

with the heat q and the ground's shape taken less their means. At m = d = 0 the light is incoherent, and the
outputs are linear in each m, so there is a slope from the first step. A dead heater ends with its weight in
d. A bare segment has only d. Adam lowers the cost of a few random samples at a time.

See "The relaxed start" in docs/theory.md.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from photonctl.calibration.characterize.adam import Adam
from photonctl.calibration.characterize.coupler_signs import CouplerSigns
from photonctl.calibration.characterize.estimate import Estimate
from photonctl.calibration.characterize.mirrored_arms import mirror_arms
from photonctl.calibration.characterize.multiport_start import multiport_estimate
from photonctl.calibration.characterize.port_estimate import with_ports
from photonctl.calibration.characterize.relaxed_cost import RelaxedCost
from photonctl.calibration.characterize.survey import Survey
from photonctl.calibration.model.design import Design
from photonctl.calibration.model.gauge import Gauge
from photonctl.core.arrays import Flags, Indices, SingleComplexes, Singles
from photonctl.core.lanes import LANES
from photonctl.core.mesh.metrics import FreePhases

_SLOPES = (0.45, 0.7, 1.0, 1.45, 2.0)
"""Over the nominal. Descent finds the true one from within about a third of it."""
_SCAN_STEPS = 8
"""Each of those slopes is judged on the samples of this many steps."""
_FIRST_SIZE = 0.1
"""Of each m. Zero is a saddle where both arms of an MZI have heaters."""
_RATE = 0.12
"""About how far an m moves in one full step."""
_DEEP = 45
"""The jitter of the steps adds up along the light's path, so beyond this depth the rate falls as its root."""
_OWN_SLOPE_RATE = 0.06
_COMMON_RATE = 0.1
"""As parts of the rate: a slope is multiplied by a few radians."""
_DECAY_ENDS = 0.7
"""The part of the steps by which the decay of m has faded out."""
_LEAST_STEPS = 200
_STEPS_A_COLUMN = 6
"""What is known spreads inwards from the ports, so a deeper circuit takes longer."""
_MOST_SAG = 0.6
"""The largest part f of the mean voltage that the ground may take. Its resistance goes as f / (1 − f)."""
_SLOWING = 2.5
_STANDSTILL = 1.1
"""The rate is full for 70 % of the steps, and then falls towards zero at this part of them: to a quarter."""
_OWN_SLOPE_DECAY = 0.3
"""How strongly a heater's slope is drawn to the common one, for as long as its m is small."""
_DEAD_WEIGHT = 0.5
"""A heater seems dead if |d| is above both this and |m|."""
_QUIET_GRADIENT = 1e-3
"""Of the mean square. A heater with a weaker gradient has little say in the choice of slope."""


class _Schedule(NamedTuple):
    """All but the first are parts of the steps, after which something may move."""

    decay: float
    """How strongly m is drawn towards zero, so that only what the readings support can grow."""
    bare_from: float
    """Bare segments are held at first, as a reference. Freed, they mend a wrong phase on the spot."""
    dead_from: float
    signs_from: float = 1.0


_PLAIN_SCHEDULE = _Schedule(decay=0.4, bare_from=0.25, dead_from=0.5)
_MIRRORED_SCHEDULE = _Schedule(decay=0.0, bare_from=0.0, dead_from=0.0)
"""All but the mirrored MZIs has settled, so nothing is held or drawn to zero."""
_WEAK_SLOPE = 0.6
"""As a part of the common slope. Heaters scatter far less, so one below this is suspect."""
_MIRRORED_STEPS = 100
"""Enough for an m to cross the disc several times."""
_SETTLED_PACE = 0.15
"""Full steps would shake a large circuit that has settled out of its minimum."""
_MIXED_SCHEDULE = _Schedule(decay=0.15, bare_from=0.25, dead_from=1.0, signs_from=0.5)
"""For cells of three couplers. A heater that passed for dead so early would hide a wrong sign."""
_REMIXED_SCHEDULE = _Schedule(decay=0.0, bare_from=0.0, dead_from=1.0, signs_from=0.4)
_LAST_SCHEDULE = _Schedule(decay=0.15, bare_from=0.0, dead_from=0.3)
"""Once the signs are settled, heaters may be found dead."""
_MIXED_STEPS = 3
"""Times as many. Such a cell shows only the product of two m at first, which grows slowly."""
_MOST_REMIXES = 4
"""How often the cells that stay weak are mixed again, at most."""
_FLIP_BATCHES = 12
"""About 200 reads judge each flip."""


class Beliefs(NamedTuple):
    """Or the gradient by them."""

    m: NDArray[Any]
    d: NDArray[Any]
    """For each segment."""
    own_slope: NDArray[Any]
    common: NDArray[Any]
    """The slope, and the sag."""


def first_estimate(
    design: Design, survey: Survey, checkpoint: Callable[[], None], attempt: int = 0
) -> Estimate:
    """Each later `attempt` draws other samples, and takes longer."""
    if design.circuit.multiports:
        return with_ports(multiport_estimate(design, survey, checkpoint, attempt), survey)
    relaxation = Relaxation(design, survey, np.random.default_rng(attempt))
    steps = max(_LEAST_STEPS, _STEPS_A_COLUMN * _depth(design)) * (1 + attempt)
    estimate = relaxation.estimate(relaxation.descend(steps, checkpoint))
    return with_ports(estimate, survey)


def _depth(design: Design) -> int:
    """In stretches. A triangle is twice as long as a rectangle, but a typical path meets as many couplers."""
    return min(design.circuit.width, 2 * design.circuit.ports + 1)


class Relaxation:
    def __init__(self, design: Design, survey: Survey, random: np.random.Generator) -> None:
        self._design = design
        self._drives = drives = survey.drives
        self._random = random
        circuit = design.circuit
        segments = design.heater_segments
        self._rate = _RATE * min(1.0, (_DEEP / _depth(design)) ** 0.5)
        self._moved = np.ptp(drives, axis=0) > 0
        heat = design.nominal.phase_rad(drives)
        self._heat = (heat - heat.mean(axis=0)).astype(np.float32)
        # A ground that takes the part f of the mean voltage turns V² into about V² − 2 f V mean(V).
        shape = 2 * design.nominal.slope * drives * (drives @ design.conductance_share)[:, None]
        shape -= shape.mean(axis=0)
        self._shape_along_heat = float(np.vdot(shape, self._heat) / (np.vdot(self._heat, self._heat) + 1e-30))
        self._shape = (shape - self._shape_along_heat * self._heat).astype(np.float32)
        self._own = design.own.astype(np.complex64)
        self._held = Gauge(circuit, segments[self._moved], FreePhases.of_sides(circuit.ports)).cleared
        self._cost = RelaxedCost(circuit, survey, self._held.astype(np.float64), random)
        self._signs = CouplerSigns(circuit, self._cost.mesh)
        # Two heaters on one segment multiply; only the first of them is believed in.
        self._first = np.zeros(len(segments), dtype=np.bool_)
        _, firsts = np.unique(segments[self._moved], return_index=True)
        self._first[np.flatnonzero(self._moved)[firsts]] = True

    def descend(self, steps: int, checkpoint: Callable[[], None]) -> Beliefs:
        beliefs = self._start()
        if not len(self._signs.middle):
            return self._with_mirrors_tried(
                self._adam(beliefs, steps, checkpoint, _PLAIN_SCHEDULE), checkpoint
            )
        self._signs.mix(np.arange(self._design.circuit.cells))
        beliefs = self._adam(beliefs, _MIXED_STEPS * steps, checkpoint, _MIXED_SCHEDULE)
        for _ in range(_MOST_REMIXES):
            beliefs = self._best_flipped(beliefs, checkpoint)
            weak_cells = self._signs.weak_cells(self._sizes(beliefs))
            if not len(weak_cells):
                break
            beliefs = self._adam(self._remixed(beliefs, weak_cells), steps, checkpoint, _REMIXED_SCHEDULE)
        return self._adam(self._best_flipped(beliefs, checkpoint), steps // 2, checkpoint, _LAST_SCHEDULE)

    def _sizes(self, beliefs: Beliefs) -> Singles:
        """|d| + |m| of each segment."""
        return np.asarray(np.abs(beliefs.d) + np.abs(self._own @ beliefs.m))

    def _remixed(self, beliefs: Beliefs, cells: Indices) -> Beliefs:
        """These cells keep their offsets up to a flip. Their signs and their legs are learnt again."""
        self._signs.mix(cells)
        inside, legs = self._signs.segments_of(cells)
        factors = np.ones(len(beliefs.d), dtype=np.float32)
        factors[inside] = 1 / (self._sizes(beliefs)[inside] + 1e-6)
        factors[legs] = _FIRST_SIZE
        return self._times(beliefs, factors)

    def _best_flipped(self, beliefs: Beliefs, checkpoint: Callable[[], None]) -> Beliefs:
        batches = self._random.integers(len(self._drives), size=(_FLIP_BATCHES, LANES))
        samples = [
            (self._cost.deviance_of(one), self._factors(beliefs, self._turns(beliefs, one)))
            for one in batches
        ]

        def cost(flips: Singles) -> float:
            checkpoint()
            return sum(deviance(flips[:, None] * factors) for deviance, factors in samples)

        return self._times(beliefs, self._signs.best_flips(cost))

    def _times(self, beliefs: Beliefs, factors: Singles) -> Beliefs:
        return beliefs._replace(m=beliefs.m * factors[self._design.heater_segments], d=beliefs.d * factors)

    def _adam(
        self,
        beliefs: Beliefs,
        steps: int,
        checkpoint: Callable[[], None],
        schedule: _Schedule,
        pace: Singles | None = None,
    ) -> Beliefs:
        """`pace` scales the steps on each segment."""
        segments = self._design.heater_segments
        heated = np.isin(np.arange(len(beliefs.d)), segments[self._moved])
        adam = Adam()
        for step in range(steps):
            checkpoint()
            done = (step + 1) / steps
            rate = self._rate * min(1.0, _SLOWING * (_STANDSTILL - done))
            gradients = [self._gradient(beliefs) for _ in range(self._cost.batches)]
            sums = [sum(parts) for parts in zip(*gradients, strict=True)]
            *moves, sign_move = adam.directions([*sums, self._signs.take_gradient()])
            move = Beliefs(*moves)
            if pace is not None:
                on_heaters = pace[segments]
                move = Beliefs(
                    move.m * on_heaters, move.d * pace, move.own_slope * on_heaters, 0 * move.common
                )
            self._signs.step(-rate * sign_move * (done > schedule.signs_from))
            m = beliefs.m * (1 - rate * schedule.decay * max(1 - done / _DECAY_ENDS, 0)) - rate * move.m
            free = np.where(heated, done > schedule.dead_from, ~self._held | (done > schedule.bare_from))
            d = beliefs.d - rate * move.d * free
            unsure = _OWN_SLOPE_DECAY * (1 - np.abs(beliefs.m))
            own_slope = beliefs.own_slope - rate * (
                _OWN_SLOPE_RATE * move.own_slope + unsure * beliefs.own_slope
            )
            beliefs = Beliefs(
                *self._into_disc(m, d), own_slope, beliefs.common - rate * _COMMON_RATE * move.common
            )
        return self._times(beliefs, self._signs.decide())

    def _with_mirrors_tried(self, beliefs: Beliefs, checkpoint: Callable[[], None]) -> Beliefs:
        """A heater that is only weak loses by its mirror image, so the try is then made again without it."""
        suspects = self._seem_dead(beliefs) | self._seem_weak(beliefs)
        tried = self._mirrored(beliefs, suspects, checkpoint)
        weak_indeed = suspects & ~self._seem_dead(beliefs) & (self._seem_dead(tried) | self._seem_weak(tried))
        return self._mirrored(beliefs, suspects & ~weak_indeed, checkpoint) if weak_indeed.any() else tried

    def _mirrored(self, beliefs: Beliefs, suspects: Flags, checkpoint: Callable[[], None]) -> Beliefs:
        segments = self._design.heater_segments
        m = beliefs.m.copy()
        d = beliefs.d.copy()
        mirrored = mirror_arms(self._design.circuit, segments, m, d, suspects)
        if not mirrored.any():
            return beliefs
        start = Beliefs(m, d, np.where(m == 0, 0.0, beliefs.own_slope), beliefs.common)
        pace = np.where(mirrored, 1.0, _SETTLED_PACE).astype(np.float32)
        return self._adam(start, _MIRRORED_STEPS, checkpoint, _MIRRORED_SCHEDULE, pace)

    def _seem_weak(self, beliefs: Beliefs) -> Flags:
        return np.asarray(self._moved & (beliefs.own_slope < (_WEAK_SLOPE - 1) * beliefs.common[0]))

    def _seem_dead(self, beliefs: Beliefs) -> Flags:
        constant = np.abs(beliefs.d[self._design.heater_segments])
        return np.asarray(self._moved & (constant > np.maximum(np.abs(beliefs.m), _DEAD_WEIGHT)))

    def _start(self) -> Beliefs:
        """With the slope at which the gradients of separate samples agree best."""
        m = _FIRST_SIZE * np.exp(2j * np.pi * self._random.random(len(self._moved))) * self._first
        loose = _FIRST_SIZE * np.exp(2j * np.pi * self._random.random(len(self._held)))
        loose[self._design.heater_segments[self._moved]] = 0
        d = np.where(self._held, 1, loose)
        starts = [
            Beliefs(m.astype(np.complex64), d.astype(np.complex64), np.zeros(len(m)), np.array([slope, 0.0]))
            for slope in _SLOPES
        ]

        def agreement(start: Beliefs) -> float:
            count = _SCAN_STEPS * self._cost.batches
            gradients = np.array([self._gradient(start).m for _ in range(count)])
            power = (np.abs(gradients) ** 2).sum(axis=0)
            return float(
                np.sum(np.abs(gradients.sum(axis=0)) ** 2 / (power + _QUIET_GRADIENT * power.mean() + 1e-30))
            )

        return max(starts, key=agreement)

    def _turns(self, beliefs: Beliefs, settings: Indices) -> SingleComplexes:
        """[heater, lane]: what multiplies each m."""
        heat = self._heat[settings].T
        shape = self._shape[settings].T
        slope = (beliefs.common[0] + beliefs.own_slope).astype(np.float32)
        phase_rad = slope[:, None] * heat - np.float32(beliefs.common[1]) * shape
        turn = np.empty(phase_rad.shape, dtype=np.complex64)
        turn.real = np.cos(phase_rad)
        turn.imag = np.sin(phase_rad)
        return turn

    def _factors(self, beliefs: Beliefs, turn: SingleComplexes) -> SingleComplexes:
        return np.asarray(beliefs.d[:, None] + self._own @ (beliefs.m[:, None] * turn))

    def _gradient(self, beliefs: Beliefs) -> Beliefs:
        settings = self._random.integers(len(self._drives), size=LANES)
        heat = self._heat[settings].T
        shape = self._shape[settings].T
        turn = self._turns(beliefs, settings)
        turned = beliefs.m[:, None] * turn
        by_factor = self._cost.gradient(self._factors(beliefs, turn), settings)
        by_turned = by_factor[self._design.heater_segments]
        by_phase = (by_turned * turned.conj()).imag
        by_slope = np.vecdot(by_phase, heat)
        by_common = np.array([by_slope.sum(), -np.vdot(by_phase, shape)])
        return Beliefs(np.vecdot(turn, by_turned) * self._first, by_factor.sum(axis=1), by_slope, by_common)

    def _into_disc(self, m: SingleComplexes, d: SingleComplexes) -> tuple[SingleComplexes, SingleComplexes]:
        """The nearest point with |m| + |d| ≤ 1. Both lose the same, so the smaller soon reaches zero."""
        segments = self._design.heater_segments[self._first]
        size_m = np.zeros(len(d), dtype=np.float32)
        size_m[segments] = np.abs(m[self._first])
        size_d = np.abs(d)
        excess = np.maximum(np.maximum((size_m + size_d - 1) / 2, np.maximum(size_m, size_d) - 1), 0)
        m[self._first] *= np.maximum(1 - excess / (size_m + 1e-9), 0)[segments]
        return m, d * np.maximum(1 - excess / (size_d + 1e-9), 0)

    def estimate(self, beliefs: Beliefs) -> Estimate:
        design = self._design
        segments = design.heater_segments
        alive = self._moved & ~self._seem_dead(beliefs)
        common_slope, sag = beliefs.common
        sag = max(sag, 0.0)
        slope = common_slope + beliefs.own_slope + sag * self._shape_along_heat
        ground_part = min(sag / np.median(slope), _MOST_SAG)
        nominal = Estimate.nominal(design)
        ground = np.array([ground_part / (1 - ground_part)])
        gain = nominal.values["gain"].copy()
        _, _, inputs, outputs, *_ = design.split_gains(gain)
        inputs[:] = self._cost.input_log_gain
        outputs[:] = self._cost.output_log_gain
        estimate = replace(nominal.with_values(slope=slope * alive, ground=ground, gain=gain), alive=alive)
        factors = beliefs.d.astype(np.complex128)
        factors[segments[alive & self._first]] = beliefs.m[alive & self._first]
        mean_rad = estimate.heat_to_phases(estimate.heat(self._drives).mean(axis=0, keepdims=True))[0]
        return estimate.with_values(offset=design.offsets(np.angle(factors) - mean_rad))
