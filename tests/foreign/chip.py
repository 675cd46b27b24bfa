"""The foreign chip: the truth behind the foreign bench, which only tests may look at."""

import math

import numpy as np

from tests.foreign.floor_plan import ARMS, STEPS_A_COLUMN, FloorPlan

# A heater's resistance moves by a few per cent, so each round gains about two digits.
_GROUND_ROUNDS = 8


def coupler(error_rad):
    cosine = math.cos(math.pi / 4 + error_rad)
    sine = math.sin(math.pi / 4 + error_rad)
    return np.array([[cosine, 1j * sine], [1j * sine, cosine]])


class ForeignChip:
    def __init__(self, mesh, ports, heater_names, physics, seed):
        self.mesh = mesh
        self.ports = ports
        self.names = list(heater_names)
        self.physics = physics
        self.plan = FloorPlan(mesh, ports, physics)
        self.random = np.random.default_rng([seed, 2718])
        # Optional effects draw from a stream of their own, so that a seed is one chip with or without them.
        self.optional_random = np.random.default_rng([seed, 3141])
        self._make_optics()
        self._make_heaters()
        self._make_heat_paths()

        self.drives = np.zeros(len(self.names))
        self.lagging_mw = np.zeros(len(self.names))
        """The power that the waveguides felt at the last read."""
        self.dropped = np.zeros(ports, dtype=bool)
        self.sent = []
        self.reads = self.times_made_safe = 0
        self.dark_after_reads = math.inf
        self.full_scale = self.detector_full_scale = math.inf
        self.known = None
        """The settled `halves`, while nothing changes."""

    def _make_optics(self):
        physics = self.physics
        count = len(self.plan.places)
        errors_rad = self.random.normal(physics.coupler_common_rad, physics.coupler_sigma_rad, (count, 2))
        self.couplers = np.array([(coupler(first), coupler(second)) for first, second in errors_rad])
        self.passed = 10 ** (-physics.mzi_loss_db * self.random.normal(1, 0.15, count) / 20)
        self.inputs = self._port_factors()
        self.outputs = self._port_factors()
        self.detector_gains = abs(self._port_factors()) ** 2
        real, imaginary = self.optional_random.normal(size=(2, self.ports, self.ports))
        self.stray = physics.stray_light * (real + 1j * imaginary) / math.sqrt(2)
        self._mzis = [(top, self.plan.is_before_screen(column, top)) for column, top in self.plan.places]

    def _port_factors(self):
        levels = 10 ** (self.random.normal(0, self.physics.port_spread_db, self.ports) / 20)
        return levels * np.exp(1j * self.random.uniform(0, self.physics.offset_span_rad, self.ports))

    def _make_heaters(self):
        physics = self.physics
        count = len(self.names)
        # The place of an absent heater has a phase error too.
        places = list(self.plan.heaters)
        self.heated_places = np.array([places.index(name) for name in self.names])
        self.offset_rad = self.random.uniform(0, physics.offset_span_rad, len(places))
        self.p_pi_mw = physics.p_pi_mw * self.random.normal(1, physics.p_pi_spread, count)
        self.cold_ohm = physics.resistance_ohm * self.random.normal(1, physics.resistance_spread, count)
        self.alive = np.array([name not in physics.dead for name in self.names])

    def _make_heat_paths(self):
        self.heat_shared = self._crosstalk_matrix()
        self.warming = self.plan.warming(self.names, self.optional_random)
        segments = self.plan.segments()
        self._segment_of_place = np.array([segments[stretch] for stretch in self.plan.heaters.values()])
        self._segment_rad_per_mw = np.zeros((4 * len(self.plan.places) + self.ports, len(self.names)))
        np.add.at(self._segment_rad_per_mw, segments, math.pi * self.warming / self.physics.p_pi_mw)

    def _grid_position(self, name):
        """For `crosstalk`: x in half columns and y in waveguides."""
        step, waveguide = self.plan.heaters[name]
        column, side = divmod(step, STEPS_A_COLUMN)
        if not name.startswith("screen"):
            return 2 * column + side - ARMS, waveguide
        if self.mesh == "clements-diagonal":
            return 2 * (self.ports - 1 - waveguide) - 0.5, waveguide
        last_column = 2 * self.ports - 4 if self.mesh == "reck" else self.ports - 1
        return (2 * last_column + 1 if side > ARMS else -1), waveguide

    def _crosstalk_matrix(self):
        """The part of each heater's power (columns) that acts on each heater's place (rows)."""
        x, y = np.array([self._grid_position(name) for name in self.names], dtype=float).T
        distance = np.hypot(2 * (x[:, None] - x), (y[:, None] - y) / 2)
        shared = self.physics.crosstalk * np.exp(1 - distance) * self.random.normal(1, 0.2, distance.shape)
        np.fill_diagonal(shared, 1)
        return shared

    def power_mw(self):
        """Solves P = V²/R, or P = I²R, with R = R₀(1 + γP). A current source does not feel the ground."""
        if self.physics.current_drive:
            cold_mw = 1e3 * self.drives**2 * self.cold_ohm
            return self.alive * cold_mw / (1 - self.physics.gamma_per_mw * cold_mw)
        return self._power_at_mw(self.drives - self.ground_v())

    def _power_at_mw(self, volts):
        cold_mw = 1e3 * volts**2 / self.cold_ohm
        return self.alive * 2 * cold_mw / (1 + np.sqrt(1 + 4 * self.physics.gamma_per_mw * cold_mw))

    def ground_v(self):
        """Under voltage drive: g = R_g Σ (V − g) / R, in which a heater at 0 V carries current backwards."""
        ground_ohm = self.physics.ground_ohm
        ground_v = 0.0
        for _ in range(_GROUND_ROUNDS if ground_ohm else 0):
            rise = 1 + self.physics.gamma_per_mw * self._power_at_mw(self.drives - ground_v)
            siemens = self.alive / (self.cold_ohm * rise)
            ground_v = siemens @ self.drives / (1 / ground_ohm + siemens.sum())
        return ground_v

    def drive(self, values):
        step = self.physics.dac_step
        self.drives = np.round(values / step) * step if step else values.copy()
        self.known = None

    def place_phases_rad(self, power_mw):
        """In the order of `plan.heaters`, without what `warming` adds."""
        phase_rad = self.offset_rad.copy()
        phase_rad[self.heated_places] += math.pi * (self.heat_shared @ power_mw) / self.p_pi_mw
        return phase_rad

    def halves(self):
        """Once settled: the matrices from the inputs to the screen, and from there to the outputs."""
        if not self.known:
            self.known = self._halves_at(self.power_mw())
        return self.known

    def segment_exponents(self, power_mw, slow_mw):
        """Each segment multiplies the field by e to this. This chip has no slow heat."""
        phase_rad = np.zeros(len(self._segment_rad_per_mw))
        if self.physics.heat_spread:
            phase_rad += self._segment_rad_per_mw @ power_mw
        np.add.at(phase_rad, self._segment_of_place, self.place_phases_rad(power_mw))
        return 1j * phase_rad

    def _halves_at(self, power_mw, slow_mw=None):
        factors = np.exp(self.segment_exponents(power_mw, slow_mw))
        inputs, arms = factors[: -self.ports].reshape(-1, 2, 1, 2).swapaxes(0, 1)
        cells = (self.couplers[:, 1] * arms) @ (self.couplers[:, 0] * inputs) * self.passed[:, None, None]
        left = np.diag(self.inputs)
        right = np.eye(self.ports, dtype=complex)
        for (top, before_screen), cell in zip(self._mzis, cells, strict=True):
            rows = (left if before_screen else right)[top : top + 2]
            rows[:] = cell.dot(rows)
        return left, (self.outputs * factors[-self.ports :])[:, None] * right

    def count_read(self):
        """A read is this chip's unit of time."""
        physics = self.physics
        self.reads += 1
        if physics.drift_rad or physics.port_walk_rad:
            self.offset_rad += self.optional_random.normal(0, physics.drift_rad, len(self.offset_rad))
            walk = np.exp(1j * self.optional_random.normal(0, physics.port_walk_rad, (2, self.ports)))
            self.inputs = self.inputs * walk[0]
            self.outputs = self.outputs * walk[1]
            self.known = None

    def halves_at_next_read(self):
        physics = self.physics
        self.count_read()
        if not physics.unsettled:
            return self.halves()
        settled_mw = self.power_mw()
        self.lagging_mw = settled_mw + physics.unsettled * (self.lagging_mw - settled_mw)
        return self._halves_at(self.lagging_mw)

    def switches(self):
        """The parts of the power that go on through, and to the detectors."""
        leak = 10 ** (-self.physics.extinction_db / 10) if self.mesh == "clements-diagonal" else 0.0
        return np.where(self.dropped, leak, 1 - leak), np.where(self.dropped, 1 - leak, leak)

    def true_matrix(self):
        """Of the mesh once settled, with the drop switches as they were left."""
        left, right = self.halves()
        return right * np.sqrt(self.switches()[0]) @ left
