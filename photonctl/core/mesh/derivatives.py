"""How a circuit's matrix changes with the phase of each segment.

All the light in segment s comes by one row b[s] from the inputs, and leaves by one column a[s] to the
outputs. So dU/dφ[s] = i a[s] b[s]ᵀ has rank one, and the inner product of two derivatives is
Re (a[s]†a[t]) (b[s]†b[t]): the normal equations are the elementwise product of two small Gram matrices.
"""

import numpy as np

from photonctl.core.arrays import Complexes, Indices, Reals
from photonctl.core.compiled import compiled
from photonctl.core.mesh.propagation import Couplers


class PhaseDerivatives:
    """Of the columns `inputs` of the matrix, by the phases of `segments`."""

    def __init__(self, couplers: Couplers, factors: Complexes, segments: Indices, inputs: Indices) -> None:
        circuit = couplers.circuit
        launched = np.zeros((circuit.ports, len(inputs)), dtype=np.complex128)
        launched[circuit.input_rail[inputs], np.arange(len(inputs))] = 1
        rows, columns = _around(circuit.coupler_rails, couplers.cos, couplers.sin, factors, launched)
        self._rows = rows[segments]
        self._columns = 1j * columns[segments]

    def normal(self) -> Reals:
        """[s, t]: Re ⟨dU/dφ[s], dU/dφ[t]⟩."""
        product = self._columns.conj() @ self._columns.T
        product *= self._rows.conj() @ self._rows.T
        return np.ascontiguousarray(product.real)

    def along(self, changes: Reals) -> Complexes:
        """[k, output, input]: Σ changes[k, s] dU/dφ[s]."""
        entries = self._columns[:, :, None] * self._rows[:, None, :]
        return np.asarray(np.tensordot(changes, entries.view(np.float64), 1).view(np.complex128))

    def overlap(self, matrix: Complexes) -> Reals:
        """[s]: Re ⟨dU/dφ[s], matrix⟩."""
        return np.asarray(np.vecdot(self._rows, self._columns.conj() @ matrix).real)


@compiled
def _around(
    rails: Indices, cos: Reals, sin: Reals, factor: Complexes, field: Complexes
) -> tuple[Complexes, Complexes]:
    """b, with the segment's own factor, by a pass with the light; and a, by a pass against it."""
    ports, count = field.shape
    first_output = 2 * len(rails)
    rows = np.empty((len(factor), count), dtype=np.complex128)
    for j in range(len(rails)):
        top = field[rails[j, 0]]
        bottom = field[rails[j, 1]]
        for k in range(count):
            upper = rows[2 * j, k] = top[k] * factor[2 * j]
            lower = rows[2 * j + 1, k] = bottom[k] * factor[2 * j + 1]
            top[k] = cos[j] * upper + 1j * sin[j] * lower
            bottom[k] = cos[j] * lower + 1j * sin[j] * upper
    columns = np.zeros((len(factor), ports), dtype=np.complex128)
    onward = np.zeros((ports, ports), dtype=np.complex128)
    for rail in range(ports):
        columns[first_output + rail, rail] = 1
        onward[rail, rail] = factor[first_output + rail]
        for k in range(count):
            rows[first_output + rail, k] = field[rail, k] * factor[first_output + rail]
    for j in range(len(rails) - 1, -1, -1):
        top = onward[rails[j, 0]]
        bottom = onward[rails[j, 1]]
        for k in range(ports):
            upper = columns[2 * j, k] = cos[j] * top[k] + 1j * sin[j] * bottom[k]
            lower = columns[2 * j + 1, k] = cos[j] * bottom[k] + 1j * sin[j] * top[k]
            top[k] = upper * factor[2 * j]
            bottom[k] = lower * factor[2 * j + 1]
    return rows, columns
