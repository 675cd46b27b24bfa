"""Products with the Jacobian of a circuit's outputs, at many settings at once, without forming it.

Each lane is one setting. The products are in single precision, since they only steer the fit. A *change* of
the outputs is indexed [group of lanes, read, output, part, lane].

See "The cost" in docs/theory.md.
"""

import numpy as np

from photonctl.core.arrays import Complexes, Flags, Indices, Readouts, Reals, SingleComplexes, Singles
from photonctl.core.compiled import compiled
from photonctl.core.lanes import LANES, conj, everywhere, imag, inverse, load, store, times_i
from photonctl.core.mesh.propagation import Couplers


def in_lanes(values: Readouts | SingleComplexes, padding: float = 0.0) -> Singles:
    """[setting, ...] as [group, ..., part, lane]."""
    groups = -(-len(values) // LANES)
    padded = np.full((groups * LANES, *values.shape[1:]), padding, dtype=np.complex64)
    padded[: len(values)] = values
    parts = padded.view(np.float32).reshape(groups, LANES, *values.shape[1:], 2)
    return np.ascontiguousarray(np.moveaxis(parts, 1, -1))


def from_lanes(lanes: Singles, settings: int) -> SingleComplexes:
    """The inverse of `in_lanes`."""
    parts = np.ascontiguousarray(np.moveaxis(lanes, -1, 1))
    return parts.view(np.complex64).reshape(-1, *lanes.shape[1:-2])[:settings]


class MeshJacobian:
    """Derivatives by each segment's phase and log gain (for each setting), and by each coupler's angle.

    Phases are indexed [segment, setting], with the settings padded to whole groups.
    """

    def __init__(
        self, couplers: Couplers, factors: SingleComplexes, launch: Reals, fields: Complexes
    ) -> None:
        """`factors` is [setting, segment], and the other two are [setting, read, port]."""
        circuit = couplers.circuit
        self._couplers = (
            circuit.coupler_rails,
            couplers.cos.astype(np.float32),
            couplers.sin.astype(np.float32),
        )
        self._factors = in_lanes(factors, padding=1.0)
        self._fields = in_lanes(fields)
        self.groups = len(self._factors)
        self._launched = in_lanes(launch[..., np.argsort(circuit.input_rail)])
        # [group, read, coupler]: where no lane has any light, there is nothing to do.
        lit_ports = self._launched[:, :, circuit.input_rail, 0].max(axis=-1)
        self._lit: Flags = (lit_ports @ circuit.reached.astype(np.float32)) > 0
        self._lit = np.ascontiguousarray(self._lit.swapaxes(1, 2))

    def apply(self, phase: Singles, log_gain: Singles | None = None, angle: Singles | None = None) -> Singles:
        """The change of the outputs. `log_gain` is indexed as `phase`, or has one column for all settings."""
        exponent = np.empty_like(self._factors)
        exponent[:, :, 1] = self._by_group(phase)
        if log_gain is None or log_gain.shape[1] == 1:
            exponent[:, :, 0] = 0 if log_gain is None else log_gain
        else:
            exponent[:, :, 0] = self._by_group(log_gain)
        if angle is None:
            angle = np.zeros(len(self._couplers[0]), dtype=np.float32)
        change = np.zeros_like(self._fields)
        _push(
            *self._couplers,
            self._lit,
            self._factors,
            self._launched,
            exponent,
            angle.astype(np.float32),
            change,
        )
        return change

    def _by_group(self, values: Singles) -> Singles:
        return values.reshape(len(values), self.groups, LANES).swapaxes(0, 1)

    def transpose(self, change: Singles) -> tuple[Singles, Singles, Singles]:
        """The adjoint of `apply`, for each setting apart: by the phases, the gains and the angles."""
        by_exponent = np.empty_like(self._factors)
        by_angle = np.empty((self.groups, len(self._couplers[0]), 2, LANES), dtype=np.float32)
        _pull(*self._couplers, self._lit, self._factors, self._fields, change, by_exponent, by_angle)
        phase, gain, angle = (
            part.swapaxes(0, 1).reshape(-1, self.groups * LANES)
            for part in (by_exponent[:, :, 1], by_exponent[:, :, 0], by_angle[:, :, 0])
        )
        return phase, gain, angle


@compiled
def _push(
    rails: Indices,
    cos: Singles,
    sin: Singles,
    lit: Flags,
    factors: Singles,
    launched: Singles,
    exponent: Singles,
    angle: Singles,
    change: Singles,
) -> None:
    """Carry each field a and its derivative a' through the circuit together.

    A segment gives a ← f a and a' ← f a' + e a, where e is the change of log f. A coupler that turns by t
    adds i t b to a' and i t a to b', and then applies S to both pairs.
    """
    reads = change.shape[1]
    ports = change.shape[2]
    for group in range(len(factors)):
        field = launched[group].copy()
        slope = change[group]
        for j in range(len(rails)):
            top = rails[j, 0]
            bottom = rails[j, 1]
            c = cos[j]
            s = sin[j]
            turn = angle[j]
            f_a = load(factors, (group, 2 * j))
            f_b = load(factors, (group, 2 * j + 1))
            e_a = load(exponent, (group, 2 * j))
            e_b = load(exponent, (group, 2 * j + 1))
            for read in range(reads):
                if lit[group, j, read]:
                    a = f_a * load(field, (read, top))
                    b = f_b * load(field, (read, bottom))
                    da = f_a * load(slope, (read, top)) + e_a * a + times_i(turn * b)
                    db = f_b * load(slope, (read, bottom)) + e_b * b + times_i(turn * a)
                    store(field, (read, top), c * a + times_i(s * b))
                    store(field, (read, bottom), c * b + times_i(s * a))
                    store(slope, (read, top), c * da + times_i(s * db))
                    store(slope, (read, bottom), c * db + times_i(s * da))
        for w in range(ports):
            f = load(factors, (group, 2 * len(rails) + w))
            e = load(exponent, (group, 2 * len(rails) + w))
            for read in range(reads):
                store(slope, (read, w), f * (load(slope, (read, w)) + e * load(field, (read, w))))


@compiled
def _pull(
    rails: Indices,
    cos: Singles,
    sin: Singles,
    lit: Flags,
    factors: Singles,
    fields: Singles,
    change: Singles,
    by_exponent: Singles,
    by_angle: Singles,
) -> None:
    """Undo each field a and carry its adjoint u back, so that nothing has to be kept from the way forward.

    Both pairs go through S†. Then by_e = Σ u conj(a), a ← a / f and u ← conj(f) u.
    """
    reads = change.shape[1]
    ports = change.shape[2]
    for group in range(len(factors)):
        field = fields[group].copy()
        adjoint = change[group].copy()
        for w in range(ports):
            f = load(factors, (group, 2 * len(rails) + w))
            by_e = everywhere(0.0)
            for read in range(reads):
                a = load(field, (read, w))
                u = load(adjoint, (read, w))
                by_e += u * conj(a)
                store(field, (read, w), a * inverse(f))
                store(adjoint, (read, w), u * conj(f))
            store(by_exponent, (group, 2 * len(rails) + w), by_e)
        for j in range(len(rails) - 1, -1, -1):
            top = rails[j, 0]
            bottom = rails[j, 1]
            c = cos[j]
            s = sin[j]
            f_a = load(factors, (group, 2 * j))
            f_b = load(factors, (group, 2 * j + 1))
            undo_a = inverse(f_a)
            undo_b = inverse(f_b)
            by_a = by_b = by_turn = everywhere(0.0)
            for read in range(reads):
                if lit[group, j, read]:
                    x = load(field, (read, top))
                    y = load(field, (read, bottom))
                    a = c * x - times_i(s * y)
                    b = c * y - times_i(s * x)
                    x = load(adjoint, (read, top))
                    y = load(adjoint, (read, bottom))
                    u = c * x - times_i(s * y)
                    v = c * y - times_i(s * x)
                    by_a += u * conj(a)
                    by_b += v * conj(b)
                    by_turn += imag(u * conj(b) + v * conj(a))
                    store(field, (read, top), a * undo_a)
                    store(field, (read, bottom), b * undo_b)
                    store(adjoint, (read, top), u * conj(f_a))
                    store(adjoint, (read, bottom), v * conj(f_b))
            store(by_exponent, (group, 2 * j), by_a)
            store(by_exponent, (group, 2 * j + 1), by_b)
            store(by_angle, (group, j), by_turn)
