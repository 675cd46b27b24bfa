"""The foreign chip with what real chips do besides, each in another form than the simulator gives it.

Its benches have one member beyond the contract: the `clock` by which its heat arrives.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from tests.foreign.bench import ForeignBench, ForeignPowerBench
from tests.foreign.chip import ForeignChip
from tests.foreign.physics import REALISTIC, Physics

_GROUND_ROUNDS = 12


@dataclass(frozen=True)
class RoughPhysics(Physics):
    slow_lags_s: tuple[float, ...] = (12.0, 55.0, 200.0)
    slow_shares: tuple[float, ...] = (0.35, 0.45, 0.2)
    slow_spread_part: float = 0.2
    """Of the heat that reaches other stretches."""
    slow_own_part: float = 0.004
    """Of a heater's phase in its own stretch."""
    mount_rad_per_w: float = 0.02
    """Rms for a length of waveguide between two couplers. All of this heat is slow."""
    mount_reach_um: float = 9000.0
    """The mount is not equally warm everywhere: a heater's share falls as a Gaussian of this width."""
    rail_ohm: float = 0.012
    """Between heaters, of two ground rails along the chip's edges, each earthed at the inputs' end."""
    lead_ohm: float = 30.0
    """Leads are uniform between none and this."""
    dac_gain_spread: float = 5e-4
    exponent_spread: float = 0.006
    """A heater's phase goes as its power to the 1 + e, with e uniform between 0 and twice this."""
    loss_db_per_turn: float = 0.03
    dark_level: float = 4e-4
    """Each meter's is uniform between minus and plus this."""
    next_meter_part: float = 0.002
    """What a meter sees of the next output's light. It sees none of the one before."""
    cladding_light: float = 6e-4
    """The part of an input's power that reaches the meter straight opposite. It falls off to the sides."""
    set_s: float = 0.3
    read_s: float = 0.5


ROUGH = RoughPhysics(**vars(replace(REALISTIC, ground_ohm=0, soft_saturation=6.0, drift_rad=2e-5)))


class Stopwatch:
    def __init__(self):
        self.elapsed_s = 5000.0

    def now_s(self):
        return self.elapsed_s

    def sleep(self, duration_s):
        self.elapsed_s += max(duration_s, 0)


class RoughChip(ForeignChip):
    """`true_matrix` is that of the settled chip."""

    def __init__(self, mesh, ports, heater_names, physics, seed):
        super().__init__(mesh, ports, heater_names, physics, seed)
        random = np.random.default_rng([seed, 1414])
        count = len(self.names)
        self.clock = Stopwatch()
        self._looked_s = self.clock.now_s()
        self._arrived_mw = np.zeros((len(physics.slow_lags_s), count))
        self._lead_ohm = random.uniform(0, physics.lead_ohm, count)
        self._dac_gain = random.normal(1, physics.dac_gain_spread, count)
        self._exponent = random.uniform(0, 2 * physics.exponent_spread, count)
        self.dark = random.uniform(-physics.dark_level, physics.dark_level, ports)
        apart = abs(np.subtract.outer(np.arange(ports), np.arange(ports)))
        self.cladding = physics.cladding_light / (1 + (apart / 2) ** 2)
        self._own_segments = self._segment_of_place[self.heated_places]
        self._make_rails()
        self._make_mount(random)

    def _make_rails(self):
        """Two heaters on one rail share it from the earth up to the nearer of them."""
        steps, waveguides = np.array([self.plan.heaters[name] for name in self.names]).T
        same_rail = np.equal.outer(2 * waveguides < self.ports, 2 * waveguides < self.ports)
        place = (same_rail & np.greater_equal.outer(steps, steps)).sum(axis=1)
        self._shared_ohm = self.physics.rail_ohm * same_rail * np.minimum.outer(place, place)

    def _make_mount(self, random):
        physics = self.physics
        x_um, _ = self.plan.positions_um()
        segments = self.plan.segments().ravel()
        middle_um = np.bincount(segments, x_um.ravel()) / np.maximum(np.bincount(segments), 1)
        middle_um = np.resize(middle_um, len(self._segment_rad_per_mw))
        heaters_um = np.array([x_um[self.plan.heaters[name]] for name in self.names])
        share = np.exp(-((np.subtract.outer(middle_um, heaters_um) / physics.mount_reach_um) ** 2) / 2)
        self._mount_rad_per_mw = random.normal(0, physics.mount_rad_per_w / 1e3, (len(share), 1)) * share

    def power_mw(self):
        assert not self.physics.current_drive
        volts = across = self.drives * self._dac_gain
        for _ in range(_GROUND_ROUNDS):
            ohm = self.cold_ohm * (1 + self.physics.gamma_per_mw * self._power_at_mw(across))
            amperes = self.alive * across / ohm
            across = volts - amperes * self._lead_ohm - self._shared_ohm @ amperes
        return self._power_at_mw(across)

    def drive(self, values):
        self._catch_up()
        super().drive(values)
        self.clock.sleep(self.physics.set_s)

    def _catch_up(self):
        goal_mw = self.power_mw()
        left = np.exp((self._looked_s - self.clock.now_s()) / np.array(self.physics.slow_lags_s))
        self._arrived_mw = goal_mw + left[:, None] * (self._arrived_mw - goal_mw)
        self._looked_s = self.clock.now_s()

    def segment_exponents(self, power_mw, slow_mw):
        physics = self.physics
        slow_mw = power_mw if slow_mw is None else slow_mw
        exponents = super().segment_exponents(
            power_mw + physics.slow_spread_part * (slow_mw - power_mw), None
        )
        exponents += 1j * (self._mount_rad_per_mw @ slow_mw)
        # That has given the heaters' own stretches the slow part of the spread, which is not theirs.
        turns = power_mw / (2 * self.p_pi_mw)
        lagging_turns = (slow_mw - power_mw) / (2 * self.p_pi_mw)
        own_turns = turns ** (1 + self._exponent) - turns
        own_turns += (physics.slow_own_part - physics.slow_spread_part) * lagging_turns
        lost = math.log(10) / 20 * physics.loss_db_per_turn * turns
        np.add.at(exponents, self._own_segments, 2j * math.pi * own_turns - lost)
        return exponents

    def halves_at_next_read(self):
        self.count_read()
        self.clock.sleep(self.physics.read_s / 2)
        halves = self.halves_now()
        self.clock.sleep(self.physics.read_s / 2)
        return halves

    def halves_now(self):
        self._catch_up()
        return self._halves_at(self.power_mw(), np.array(self.physics.slow_shares) @ self._arrived_mw)


class RoughBench(ForeignBench):
    def __init__(self, chip, vector_source):
        super().__init__(chip, vector_source)
        self.clock = chip.clock

    def read_outputs(self):
        return super().read_outputs() + self._chip.dark * (1 - 1j)


class RoughPowerBench(ForeignPowerBench):
    def __init__(self, chip, vector_source):
        super().__init__(chip, vector_source)
        self.clock = chip.clock

    def read_powers(self):
        chip = self._chip
        power = super().read_powers()
        power[:-1] += chip.physics.next_meter_part * power[1:]
        return power + chip.cladding @ abs(chip.inputs * self._field) ** 2 + chip.dark
