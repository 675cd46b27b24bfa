"""Partly coherent light through a circuit whose phases are only believed, and the gradient of that.

Each segment has a factor z in the unit disc: the mean of exp(i phase) under the belief. The light is a
density matrix ρ. A segment on rail a multiplies ρ[a, w] by z for every w ≠ a, and a coupler gives S ρ S†.

A coupler in the middle of a cell also has a *sign* σ in [−1, 1]: it is S with the chance (1 + σ)/2, and else
S†. That multiplies the terms that are linear in its sine, t = σ sin, and leaves those in sin² alone.

Each lane is one sample. Only ρ[a, w] with a ≤ w is kept; the rest is its conjugate. A gradient by a complex
number is that by its real part plus i times that by its imaginary part.

See "The relaxed start" in docs/theory.md.
"""

from typing import Any

import numpy as np

from photonctl.core.arrays import Flags, Indices, SingleComplexes, Singles
from photonctl.core.compiled import compiled
from photonctl.core.lanes import LANES, conj, imag, load, packed, real, store, times_i, unpacked
from photonctl.core.mesh.circuit import Circuit


def middle_couplers(circuit: Circuit) -> Flags:
    """Those that are neither the first of their cell nor the last, nor part of a multiport."""
    middle = ~circuit.is_inner
    middle[circuit.cell_first_coupler] = middle[circuit.cell_last_coupler] = False
    return middle


class RelaxedMesh:
    """Arrays have the lane as their last axis."""

    def __init__(self, circuit: Circuit) -> None:
        self._circuit = circuit
        angle_rad = circuit.coupler_angle_rad.astype(np.float32)
        self.signs: Singles = np.ones(len(angle_rad), dtype=np.float32)
        """Of each coupler. Change it in place."""
        self.by_signs: Singles = np.zeros(len(angle_rad), dtype=np.float32)
        """Each `backward` adds its gradient by the signs of the middle couplers to this."""
        self._middle = middle_couplers(circuit)
        self._couplers = (circuit.coupler_rails, np.cos(angle_rad), np.sin(angle_rad), self.signs)
        self._tape = np.empty((len(angle_rad), circuit.ports, 2, 2, LANES), dtype=np.float32)
        self._factors = np.empty((circuit.segments, 2, LANES), dtype=np.float32)

    def forward(
        self, factors: SingleComplexes, input_powers: Singles, in_step: bool = False
    ) -> SingleComplexes:
        """The upper triangle of ρ at the outputs. Unless `in_step`, the inputs do not interfere."""
        circuit = self._circuit
        rho = np.zeros((circuit.ports, circuit.ports, 2, LANES), dtype=np.float32)
        if in_step:
            amplitudes = np.sqrt(input_powers[np.argsort(circuit.input_rail)])
            rho[:, :, 0] = np.triu(amplitudes.T[:, :, None] * amplitudes.T[:, None]).transpose(1, 2, 0)
        rho[circuit.input_rail, circuit.input_rail, 0] = input_powers
        self._factors = packed(factors)
        self._before_outputs = np.empty_like(rho)
        _forward(*self._couplers, self._factors, rho, self._tape, self._before_outputs)
        return unpacked(rho)

    def backward(self, by_rho: SingleComplexes) -> SingleComplexes:
        """A cost's gradient by the last `forward`'s factors, from that by its result."""
        by_factors = np.zeros_like(self._factors)
        by_signs = np.zeros((len(self.signs), 2, LANES), dtype=np.float32)
        taped = (self._tape, self._before_outputs)
        _backward(*self._couplers, self._middle, self._factors, packed(by_rho), *taped, by_factors, by_signs)
        self.by_signs[self._middle] += by_signs[self._middle, 0].sum(axis=1)
        return unpacked(by_factors)


@compiled
def _entry(rho: Singles, a: int, w: int) -> Any:
    return load(rho, (a, w)) if a < w else conj(load(rho, (w, a)))


@compiled
def _set_entry(rho: Singles, a: int, w: int, value: Any) -> None:
    if a < w:
        store(rho, (a, w), value)
    else:
        store(rho, (w, a), conj(value))


@compiled
def _forward(
    rails: Indices,
    cos: Singles,
    sin: Singles,
    sign: Singles,
    z: Singles,
    rho: Singles,
    tape: Singles,
    last: Singles,
) -> None:
    """(x, y) = (ρ[a, w], ρ[b, w]) becomes S · (z_a x, z_b y). `tape` and `last` keep ρ as it arrived."""
    for j in range(len(rails)):
        a = rails[j, 0]
        b = rails[j, 1]
        c = cos[j]
        s = sin[j]
        t = sign[j] * s
        z_a = load(z, (2 * j,))
        z_b = load(z, (2 * j + 1,))
        for w in range(len(rho)):
            if w != a and w != b:
                x = _entry(rho, a, w)
                y = _entry(rho, b, w)
                store(tape, (j, w, 0), x)
                store(tape, (j, w, 1), y)
                x = z_a * x
                y = z_b * y
                _set_entry(rho, a, w, c * x + times_i(t * y))
                _set_entry(rho, b, w, c * y + times_i(t * x))
        # The coupler's own 2×2 block: its powers, and the coherence q between them.
        store(tape, (j, a, 0), _entry(rho, a, b))
        q = _entry(rho, a, b) * z_a * conj(z_b)
        power_a = load(rho, (a, a))
        power_b = load(rho, (b, b))
        gap = power_b - power_a
        store(tape, (j, b, 0), gap)
        moved = s * s * gap + 2 * c * t * imag(q)
        store(rho, (a, a), power_a + moved)
        store(rho, (b, b), power_b - moved)
        _set_entry(rho, a, b, real(q) + times_i((c * c - s * s) * imag(q) + c * t * gap))
    outputs = 2 * len(rails)
    for a in range(len(rho)):
        for w in range(a + 1, len(rho)):
            store(last, (a, w), load(rho, (a, w)))
            store(rho, (a, w), load(rho, (a, w)) * load(z, (outputs + a,)) * conj(load(z, (outputs + w,))))


@compiled
def _backward(
    rails: Indices,
    cos: Singles,
    sin: Singles,
    sign: Singles,
    middle: Flags,
    z: Singles,
    by_rho: Singles,
    tape: Singles,
    last: Singles,
    by_z: Singles,
    by_sign: Singles,
) -> None:
    """The adjoint of `_forward`: (u, v) = S† (by_x, by_y), by_z_a += u conj(x), and by_x = conj(z_a) u."""
    outputs = 2 * len(rails)
    for a in range(len(by_rho)):
        for w in range(a + 1, len(by_rho)):
            z_a = load(z, (outputs + a,))
            z_w = load(z, (outputs + w,))
            by_product = load(by_rho, (a, w)) * conj(load(last, (a, w)))
            store(by_z, (outputs + a,), load(by_z, (outputs + a,)) + by_product * z_w)
            store(by_z, (outputs + w,), load(by_z, (outputs + w,)) + conj(by_product) * z_a)
            store(by_rho, (a, w), load(by_rho, (a, w)) * conj(z_a) * z_w)
    for j in range(len(rails) - 1, -1, -1):
        a = rails[j, 0]
        b = rails[j, 1]
        c = cos[j]
        s = sin[j]
        t = sign[j] * s
        z_a = load(z, (2 * j,))
        z_b = load(z, (2 * j + 1,))
        by_power_a = real(load(by_rho, (a, a)))
        by_power_b = real(load(by_rho, (b, b)))
        by_moved = by_power_a - by_power_b
        by_coherence = _entry(by_rho, a, b)
        if middle[j]:
            q = load(tape, (j, a, 0)) * z_a * conj(z_b)
            by_t = 2 * c * imag(q) * by_moved + c * load(tape, (j, b, 0)) * imag(by_coherence)
            for w in range(len(by_rho)):
                if w != a and w != b:
                    by_t += times_i(z_b * load(tape, (j, w, 1))) * conj(_entry(by_rho, a, w))
                    by_t += times_i(z_a * load(tape, (j, w, 0))) * conj(_entry(by_rho, b, w))
            store(by_sign, (j,), s * real(by_t))
        by_gap = s * s * by_moved + c * t * imag(by_coherence)
        store(by_rho, (a, a), by_power_a - by_gap)
        store(by_rho, (b, b), by_power_b + by_gap)
        by_q = real(by_coherence) + times_i(2 * c * t * by_moved + (c * c - s * s) * imag(by_coherence))
        _set_entry(by_rho, a, b, by_q * conj(z_a) * z_b)
        by_product = by_q * conj(load(tape, (j, a, 0)))
        by_z_a = by_product * z_b
        by_z_b = conj(by_product) * z_a
        for w in range(len(by_rho)):
            if w != a and w != b:
                by_x = _entry(by_rho, a, w)
                by_y = _entry(by_rho, b, w)
                u = c * by_x - times_i(t * by_y)
                v = c * by_y - times_i(t * by_x)
                by_z_a += u * conj(load(tape, (j, w, 0)))
                by_z_b += v * conj(load(tape, (j, w, 1)))
                _set_entry(by_rho, a, w, u * conj(z_a))
                _set_entry(by_rho, b, w, v * conj(z_b))
        store(by_z, (2 * j,), by_z_a)
        store(by_z, (2 * j + 1,), by_z_b)
