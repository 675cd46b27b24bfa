"""Where the foreign chip's parts lie.

In each column every waveguide has three *stretches*: before, between and after the couplers of that
column's MZIs, whether or not it passes through one.
A stretch is (step, waveguide), with step = 3 column + side.
"""

import numpy as np

BEFORE, ARMS, AFTER = range(3)
STEPS_A_COLUMN = 3
_SIDES = {"before": BEFORE, "after": AFTER}
_ARMS = {"upper": 0, "lower": 1}
_INPUT_PHASE = {"theta_arm": "upper", "phi_side": "before", "phi_arm": "upper"}
_OUTPUT_PHASE = {"theta_arm": "upper", "phi_side": "after", "phi_arm": "lower"}


def mzi_places(mesh, ports):
    """(column, waveguide) of each MZI, from the input to the output."""
    if mesh == "reck":
        return [(c, w) for c in range(2 * ports - 3) for w in range(abs(c - (ports - 2)), ports - 1, 2)]
    return [(c, w) for c in range(ports) for w in range(c % 2, ports - 1, 2)]


class FloorPlan:
    def __init__(self, mesh, ports, physics):
        assert not (physics.cell() and mesh == "clements-diagonal"), "this mesh has no `cell`"
        self.mesh = mesh
        self.ports = ports
        self.physics = physics
        self.places = mzi_places(mesh, ports)
        self.steps = STEPS_A_COLUMN * (self.places[-1][0] + 1)
        self.heaters = {}
        """The stretch of every heater that the mesh can have, by name."""
        for column, top in self.places:
            cell = self.cell(column, top)
            start = STEPS_A_COLUMN * column
            self.heaters[f"c{column}w{top}.theta"] = (start + ARMS, top + _ARMS[cell["theta_arm"]])
            self.heaters[f"c{column}w{top}.phi"] = (
                start + _SIDES[cell["phi_side"]],
                top + _ARMS[cell["phi_arm"]],
            )
        for waveguide in range(ports):
            self.heaters[f"screen{waveguide}"] = (self._screen_step(waveguide), waveguide)

    def cell(self, column, top):
        left_triangle = self.mesh == "clements-diagonal" and column + top <= self.ports - 2
        own = _INPUT_PHASE if self.mesh == "clements" or left_triangle else _OUTPUT_PHASE
        return own | self.physics.cell()

    def is_before_screen(self, column, top):
        return self.cell(column, top)["phi_side"] == "before"

    def _screen_step(self, waveguide):
        """Close beside an MZI, on the side that its φ leaves free. So a Reck screen is no straight row."""
        passed = [(column, top) for column, top in self.places if waveguide in (top, top + 1)]
        earlier = [column for column, top in passed if self.is_before_screen(column, top)]
        if earlier:
            return STEPS_A_COLUMN * earlier[-1] + AFTER
        return STEPS_A_COLUMN * passed[0][0] + BEFORE

    def positions_um(self):
        """x and y of the middle of each stretch, as [step, waveguide]."""
        physics = self.physics
        step, waveguide = np.indices((self.steps, self.ports))
        column, side = np.divmod(step, STEPS_A_COLUMN)
        x_um = column * physics.column_pitch_um + (side - ARMS) * physics.phi_distance_um
        y_um = waveguide * float(physics.waveguide_pitch_um)
        inwards_um = (physics.waveguide_pitch_um - physics.arm_gap_um) / 2
        for column, top in self.places:
            y_um[STEPS_A_COLUMN * column + ARMS, top : top + 2] += [inwards_um, -inwards_um]
        return x_um, y_um

    def warming(self, names, random):
        """How much each heater warms every other stretch, as a part of its own: [step, waveguide, heater]."""
        physics = self.physics
        x_um, y_um = self.positions_um()
        own = tuple(np.array([self.heaters[name] for name in names]).T)
        distance_um = np.hypot(x_um[..., None] - x_um[own], y_um[..., None] - y_um[own])
        fall_off = (1 + (distance_um / physics.heat_reach_um) ** 2) ** (-physics.heat_tail_power / 2)
        warming = physics.heat_spread * fall_off * random.lognormal(0, physics.heat_scatter, fall_off.shape)
        warming[(*own, np.arange(len(names)))] = 0
        return warming

    def segments(self):
        """For each stretch, the length of waveguide between two couplers that it belongs to.

        With M MZIs, the k-th has the inputs 4k and 4k + 1 and the arms 4k + 2 and 4k + 3. Output w is 4M + w.
        """
        segment = np.tile(4 * len(self.places) + np.arange(self.ports), (self.steps, 1))
        for k, (column, top) in reversed(list(enumerate(self.places))):
            arms = STEPS_A_COLUMN * column + ARMS
            segment[:arms, top : top + 2] = [4 * k, 4 * k + 1]
            segment[arms, top : top + 2] = [4 * k + 2, 4 * k + 3]
        return segment
