"""A lab's own bench, written from the documented contract alone. It imports nothing from photonctl.

`ForeignBench` has the seven members of the contract and no others. What a test may know beyond them,
such as the true matrix and every drive that was sent, is on the `ForeignChip` behind it.
"""

import math
import re
from dataclasses import dataclass

import numpy as np

MZI_HEATER = re.compile(r"c(\d+)w(\d+)\.(theta|phi)")


@dataclass(frozen=True)
class Physics:
    """The defaults are a realistic chip with every effect on."""

    coupler_sigma_rad: float = 0.02
    coupler_common_rad: float = 0.0
    offset_span_rad: float = 2 * math.pi
    current_drive: bool = False
    p_pi_mw: float = 20.0
    p_pi_spread: float = 0.05
    resistance_ohm: float = 1500.0
    resistance_spread: float = 0.01
    gamma_per_mw: float = 1e-3
    dac_step: float = 12 / (2**16 - 1)
    mzi_loss_db: float = 0.2
    port_spread_db: float = 0.5
    receiver_gain: float = 1.0
    iq_noise: float = 5e-4
    detector_noise: float = 5e-5
    extinction_db: float = 35.0
    crosstalk: float = 0.01
    dead: tuple[str, ...] = ()


EXACT = Physics(
    offset_span_rad=0,
    p_pi_spread=0,
    resistance_spread=0,
    gamma_per_mw=0,
    dac_step=0,
    mzi_loss_db=0,
    port_spread_db=0,
    iq_noise=0,
    detector_noise=0,
    extinction_db=math.inf,
    crosstalk=0,
)


def coupler(error_rad):
    cosine, sine = math.cos(math.pi / 4 + error_rad), math.sin(math.pi / 4 + error_rad)
    return np.array([[cosine, 1j * sine], [1j * sine, cosine]])


def shifters(upper_rad, lower_rad):
    """A diagonal 2×2 matrix for each MZI."""
    return np.exp(1j * np.column_stack(np.broadcast_arrays(upper_rad, lower_rad)))[:, :, None] * np.eye(2)


def mzi_places(mesh, ports):
    """(column, waveguide) of each MZI, from the input to the output."""
    if mesh == "reck":
        return [(c, w) for c in range(2 * ports - 3) for w in range(abs(c - (ports - 2)), ports - 1, 2)]
    return [(c, w) for c in range(ports) for w in range(c % 2, ports - 1, 2)]


class ForeignChip:
    def __init__(self, mesh, ports, heater_names, physics, seed):
        self.mesh, self.ports, self.names, self.physics = mesh, ports, list(heater_names), physics
        self.random = random = np.random.default_rng([seed, 2718])
        places, count = mzi_places(mesh, ports), len(self.names)
        self.tops = [w for _, w in places]
        self.phi_first = np.array([self.has_input_phase(*place) for place in places])

        def angle():
            return random.normal(physics.coupler_common_rad, physics.coupler_sigma_rad)

        def port_factors():
            levels = 10 ** (random.normal(0, physics.port_spread_db, ports) / 20)
            return levels * np.exp(1j * random.uniform(0, physics.offset_span_rad, ports))

        self.couplers = np.array([(coupler(angle()), coupler(angle())) for _ in places])
        self.passed = 10 ** (-physics.mzi_loss_db * random.normal(1, 0.15, len(places)) / 20)
        self.inputs, self.outputs = port_factors(), port_factors()
        self.detector_gains = abs(port_factors()) ** 2
        # An arm without a heater has a phase error too.
        arms = [f"c{c}w{w}.{kind}" for c, w in places for kind in ("theta", "phi")]
        arms += [f"screen{w}" for w in range(ports)]
        self.heated_arms = np.array([arms.index(name) for name in self.names])
        self.offset_rad = random.uniform(0, physics.offset_span_rad, len(arms))
        self.p_pi_mw = physics.p_pi_mw * random.normal(1, physics.p_pi_spread, count)
        self.cold_ohm = physics.resistance_ohm * random.normal(1, physics.resistance_spread, count)
        self.alive = np.array([name not in physics.dead for name in self.names])
        self.heat_shared = self.crosstalk_matrix()

        self.drives = np.zeros(count)
        self.dropped = np.zeros(ports, dtype=bool)
        self.sent = []
        self.reads = self.times_made_safe = 0
        self.dark_after_reads = math.inf
        self.full_scale = self.detector_full_scale = math.inf
        self.known = {}

    def has_input_phase(self, column, waveguide):
        diagonal = self.mesh == "clements-diagonal"
        return self.mesh == "clements" or (diagonal and column + waveguide <= self.ports - 2)

    def position(self, name):
        """x in half columns and y in waveguides. A heater sits on the arm whose phase it sets."""
        if match := MZI_HEATER.fullmatch(name):
            column, waveguide = int(match[1]), int(match[2])
            if match[3] == "theta":
                return 2 * column, waveguide
            if self.has_input_phase(column, waveguide):
                return 2 * column - 1, waveguide
            return 2 * column + 1, waveguide + 1
        waveguide = int(name.removeprefix("screen"))
        across = {"reck": -1, "clements": 2 * self.ports - 1}
        return across.get(self.mesh, 2 * (self.ports - 1 - waveguide) - 0.5), waveguide

    def crosstalk_matrix(self):
        """The part of each heater's power (columns) that acts on each arm (rows)."""
        x, y = np.array([self.position(name) for name in self.names], dtype=float).T
        distance = np.hypot(2 * (x[:, None] - x), (y[:, None] - y) / 2)
        shared = self.physics.crosstalk * np.exp(1 - distance) * self.random.normal(1, 0.2, distance.shape)
        np.fill_diagonal(shared, 1)
        return shared

    def power_mw(self):
        """Solves P = V²/R, or P = I²R, with R = R₀(1 + γP)."""
        gamma = self.physics.gamma_per_mw
        if self.physics.current_drive:
            cold_mw = 1e3 * self.drives**2 * self.cold_ohm
            return self.alive * cold_mw / (1 - gamma * cold_mw)
        cold_mw = 1e3 * self.drives**2 / self.cold_ohm
        return self.alive * 2 * cold_mw / (1 + np.sqrt(1 + 4 * gamma * cold_mw))

    def drive(self, values):
        step = self.physics.dac_step
        self.drives = np.round(values / step) * step if step else values.copy()
        self.known = {}

    def halves(self):
        """The matrices from the inputs through the screen, and from there to the outputs."""
        if not self.known:
            phase = self.offset_rad.copy()
            phase[self.heated_arms] += math.pi * (self.heat_shared @ self.power_mw()) / self.p_pi_mw
            theta, phi = phase[: -self.ports].reshape(-1, 2).T
            cells = self.couplers[:, 1] @ shifters(theta, 0) @ self.couplers[:, 0]
            cells = shifters(0, phi * ~self.phi_first) @ cells @ shifters(phi * self.phi_first, 0)
            left, right = np.diag(self.inputs), np.eye(self.ports, dtype=complex)
            lossy = cells * self.passed[:, None, None]
            for w, cell, before_screen in zip(self.tops, lossy, self.phi_first.tolist(), strict=True):
                rows = (left if before_screen else right)[w : w + 2]
                rows[:] = cell.dot(rows)
            self.known["left"] = np.exp(1j * phase[-self.ports :, None]) * left
            self.known["right"] = self.outputs[:, None] * right
        return self.known["left"], self.known["right"]

    def switches(self):
        """The parts of the power that go on through, and to the detectors."""
        leak = 10 ** (-self.physics.extinction_db / 10) if self.mesh == "clements-diagonal" else 0.0
        return np.where(self.dropped, leak, 1 - leak), np.where(self.dropped, 1 - leak, leak)

    def true_matrix(self):
        """With the drop switches as they were left."""
        left, right = self.halves()
        return right * np.sqrt(self.switches()[0]) @ left


class ForeignBench:
    def __init__(self, chip, vector_source):
        self.vector_source = vector_source
        self._chip = chip
        self._field = np.zeros(chip.ports, dtype=complex)

    def set_drives(self, values):
        values = np.array(values, dtype=float)
        self._chip.sent.append(values)
        assert values.shape == self._chip.drives.shape
        self._chip.drive(values)

    def set_input(self, field):
        field = np.array(field, dtype=complex)
        assert field.shape == self._field.shape
        assert np.linalg.norm(field) <= 1 + 1e-9
        assert self.vector_source or np.count_nonzero(field) <= 1
        self._field = field

    def read_outputs(self):
        chip = self._chip
        through, _ = chip.switches()
        field = chip.halves()[1] @ (np.sqrt(through) * self._field_at_screen())
        channels = np.array([field.real, field.imag])
        channels += chip.random.normal(0, chip.physics.iq_noise, channels.shape)
        i, q = chip.physics.receiver_gain * np.clip(channels, -chip.full_scale, chip.full_scale)
        return i + 1j * q

    def set_drop_ports(self, dropped):
        assert self._chip.mesh == "clements-diagonal" or not any(dropped)
        assert len(dropped) == self._chip.ports
        self._chip.dropped = np.array(dropped, dtype=bool)

    def read_diagonal(self):
        chip = self._chip
        assert chip.mesh == "clements-diagonal"
        _, caught = chip.switches()
        power = chip.detector_gains * caught * abs(self._field_at_screen()) ** 2
        power += chip.random.normal(0, chip.physics.detector_noise, chip.ports)
        return np.minimum(power, chip.detector_full_scale)

    def make_safe(self):
        self._chip.times_made_safe += 1
        self._chip.drive(np.zeros_like(self._chip.drives))

    def _field_at_screen(self):
        """Counts as a read."""
        chip = self._chip
        chip.reads += 1
        return chip.halves()[0] @ self._field * (chip.reads <= chip.dark_after_reads)
