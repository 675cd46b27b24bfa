"""Light through a circuit, given the angle of each coupler and a complex factor for each segment.

Coupler j takes the fields (x, y) on its rails to S(a[j]) · (f[2j] x, f[2j+1] y), with
S(a) = [[cos a, i sin a], [i sin a, cos a]]. Last, each output is multiplied by its own factor.

See "The circuit" in docs/theory.md.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from photonctl.core.arrays import Complexes, Indices, Reals
from photonctl.core.compiled import compiled
from photonctl.core.mesh.circuit import Circuit


@compiled
def _couple(
    field: Complexes, top: np.uint64, bottom: np.uint64, c: float, s: float, f: complex, g: complex
) -> None:
    """(x, y) ← S · (f x, g y), in place."""
    a = field[top] * f
    b = field[bottom] * g
    field[top] = complex(c * a.real - s * b.imag, c * a.imag + s * b.real)
    field[bottom] = complex(c * b.real - s * a.imag, c * b.imag + s * a.real)


@compiled
def _trace(
    rails: Indices, cos: Reals, sin: Reals, factor: Complexes, field: Complexes, out: Complexes
) -> None:
    for j in range(len(rails)):
        # Unsigned, so that no check for a negative index is compiled in.
        top = np.uint64(rails[j, 0])
        bottom = np.uint64(rails[j, 1])
        out[2 * j] = field[top]
        out[2 * j + 1] = field[bottom]
        _couple(field, top, bottom, cos[j], sin[j], factor[2 * j], factor[2 * j + 1])
    for rail in range(len(field)):
        out[2 * len(rails) + rail] = field[rail]


@compiled
def _outputs(
    rails: Indices, input_rail: Indices, cos: Reals, sin: Reals, factor: Complexes, launched: Complexes
) -> Complexes:
    field = np.empty(len(launched), dtype=np.complex128)
    field[input_rail] = launched
    for j in range(len(rails)):
        top = np.uint64(rails[j, 0])
        bottom = np.uint64(rails[j, 1])
        if field[top] != 0 or field[bottom] != 0:
            _couple(field, top, bottom, cos[j], sin[j], factor[2 * j], factor[2 * j + 1])
    return field * factor[2 * len(rails) :]


@compiled
def _forward(rails: Indices, cos: Reals, sin: Reals, factor: Complexes, real: Reals, imag: Reals) -> None:
    """Many fields at once, as [rail, field]. Real and imaginary parts lie apart, for vector instructions."""
    for j in range(len(rails)):
        c = cos[j]
        s = sin[j]
        f = factor[2 * j]
        g = factor[2 * j + 1]
        xr, xi = real[rails[j, 0]], imag[rails[j, 0]]
        yr, yi = real[rails[j, 1]], imag[rails[j, 1]]
        for i in range(len(xr)):
            ar, ai = xr[i] * f.real - xi[i] * f.imag, xr[i] * f.imag + xi[i] * f.real
            br, bi = yr[i] * g.real - yi[i] * g.imag, yr[i] * g.imag + yi[i] * g.real
            xr[i], xi[i] = c * ar - s * bi, c * ai + s * br
            yr[i], yi[i] = c * br - s * ai, c * bi + s * ar


class Couplers:
    """A circuit with the error of each coupler's angle."""

    def __init__(self, circuit: Circuit, error_rad: Reals) -> None:
        self.circuit = circuit
        self.cos = np.cos(circuit.coupler_angle_rad + error_rad)
        self.sin = np.sin(circuit.coupler_angle_rad + error_rad)

    def trace(self, factor: Complexes, field: Complexes) -> Complexes:
        """The field at the start of every segment, before that segment's own factor."""
        on_rails = np.empty(len(field), dtype=np.complex128)
        on_rails[self.circuit.input_rail] = field
        out = np.empty(len(factor), dtype=np.complex128)
        _trace(self.circuit.coupler_rails, self.cos, self.sin, factor, on_rails, out)
        return out

    def outputs(self, factor: Complexes, field: Complexes) -> Complexes:
        circuit = self.circuit
        return _outputs(circuit.coupler_rails, circuit.input_rail, self.cos, self.sin, factor, field)

    def matrix(self, factor: Complexes, inputs: Indices | None = None) -> Complexes:
        """With a column for each of `inputs`, by default all."""
        circuit = self.circuit
        lit_rails = circuit.input_rail if inputs is None else circuit.input_rail[inputs]
        real = np.zeros((circuit.ports, len(lit_rails)))
        imag = real.copy()
        real[lit_rails, np.arange(len(lit_rails))] = 1
        _forward(circuit.coupler_rails, self.cos, self.sin, factor, real, imag)
        return (real + 1j * imag) * factor[-circuit.ports :, None]


def on_segments(circuit: Circuit, slot_values: Reals) -> Reals:
    """A value for each segment from one for each slot. Slots on one segment add up."""
    return np.bincount(circuit.slot_segment, slot_values, circuit.segments).astype(np.float64, copy=False)


def gain_map(circuit: Circuit) -> csr_array:
    """The matrix that places natural-log field gains on the segments.

    Its columns: each cell; the excess of each cell's first arm over its second; the inputs; the outputs;
    one crossing; and each of the `multiport_segments`. A multiport's cell has its gain on its inputs.
    """
    cells = np.setdiff1d(np.arange(circuit.cells), circuit.multiport_cells)
    ports = 2 * circuit.cells + np.arange(circuit.ports)
    first_arm = 2 * circuit.cell_last_coupler[cells]
    crossed = np.flatnonzero(circuit.segment_crossings)
    last = 2 * (circuit.cells + circuit.ports)
    multiports = zip(circuit.insides, circuit.multiport_cells, strict=True)
    free = circuit.multiport_segments
    entries: list[tuple[ArrayLike, ArrayLike, ArrayLike]] = [
        (first_arm, cells, 1.0),
        (first_arm + 1, cells, 1.0),
        (first_arm, circuit.cells + cells, 0.5),
        (first_arm + 1, circuit.cells + cells, -0.5),
        (circuit.input_segment, ports, 1.0),
        (circuit.output_segment, ports + circuit.ports, 1.0),
        (crossed, last, circuit.segment_crossings[crossed]),
        *((inside.inputs, cell, 1.0) for inside, cell in multiports),
        (free, last + 1 + np.arange(len(free)), 1.0),
    ]
    rows, columns, values = np.concatenate([np.broadcast_arrays(*entry) for entry in entries], axis=1)
    shape = (circuit.segments, last + 1 + len(free))
    return csr_array((values, (rows.astype(int), columns.astype(int))), shape=shape)
