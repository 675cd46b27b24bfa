"""Between a multiport's matrix and the inner couplers and segments that stand for it.

Any square matrix is U Σ V†, and a unitary is a triangle of couplers with phases between them. So two
triangles, with a complex factor on every segment, can be any matrix, and no loop over a circuit needs to know
of multiports.

See "Multiport couplers" in docs/theory.md.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from photonctl.core.arrays import Complexes, Reals
from photonctl.core.mesh.circuit import Circuit, triangle

_LEAST_SINGULAR_VALUE = 1e-3
"""Of the largest. A pass against the light divides by each factor."""


class InnerValues(NamedTuple):
    """What to add to a circuit's other values. They are zero away from its multiports."""

    coupler_error_rad: Reals
    log_factors: Complexes
    """Of each segment: its log gain, plus i times its phase."""


def inner_values(circuit: Circuit, matrices: Sequence[Complexes]) -> InnerValues:
    """Each matrix is [output, input], in the order in which its multiport lists the waveguides."""
    error_rad = np.zeros(len(circuit.couplers))
    log_factors = np.zeros(circuit.segments, dtype=np.complex128)
    for inside, matrix in zip(circuit.insides, matrices, strict=True):
        left, sizes, right = np.linalg.svd(matrix)
        sizes = np.maximum(sizes, _LEAST_SINGULAR_VALUE * sizes[0])
        couplers = iter(inside.couplers)
        waiting = np.zeros(len(matrix), dtype=np.complex128)
        for gains, unitary in ((np.ones(len(sizes)), right), (sizes, left)):
            first_rad, steps = _as_triangle(unitary)
            waiting += np.log(gains) + 1j * first_rad
            for (upper, angle_rad, after_rad), j in zip(steps, couplers, strict=False):
                log_factors[2 * j : 2 * j + 2] += waiting[upper : upper + 2]
                waiting[upper : upper + 2] = 1j * after_rad, 0
                error_rad[j] = angle_rad - circuit.coupler_angle_rad[j]
        log_factors[inside.outputs] += waiting
    return InnerValues(error_rad, log_factors)


def multiport_matrices(circuit: Circuit, coupler_error_rad: Reals, factors: Complexes) -> list[Complexes]:
    """Each with the factors of the segments that enter it, and without those of the ones that leave it."""
    angle_rad = circuit.coupler_angle_rad + coupler_error_rad
    matrices = []
    for inside in circuit.insides:
        size = len(inside.inputs)
        matrix = np.eye(size, dtype=np.complex128)
        for upper, j in zip(2 * triangle(size), inside.couplers, strict=True):
            rows = slice(upper, upper + 2)
            matrix[rows] = splitter(angle_rad[j]) @ (factors[2 * j : 2 * j + 2, None] * matrix[rows])
        matrices.append(matrix)
    return matrices


def splitter(angle_rad: float) -> Complexes:
    """S(a)"""
    cos = np.cos(angle_rad)
    sin = np.sin(angle_rad)
    return np.array([[cos, 1j * sin], [1j * sin, cos]])


def even_multimode(size: int) -> Complexes:
    """The ideal multimode interference coupler (Bachmann, Besse and Melchior, Appl. Opt. 33, 3905).

    With ports counted from 1, and the outputs from the other side, the phase from i to j is
    π + π (j − i)(2n − j + i) / 4n where i + j is even, and else π (j + i − 1)(2n − j − i + 1) / 4n.
    """
    j, i = 1 + np.indices((size, size))
    even = 4 * size + (j - i) * (2 * size - j + i)
    odd = (j + i - 1) * (2 * size - j - i + 1)
    return np.asarray(np.exp(0.25j * np.pi / size * np.where((i + j) % 2, odd, even)) / np.sqrt(size))


def _as_triangle(unitary: Complexes) -> tuple[Reals, list[tuple[int, float, float]]]:
    """The phases at the inputs, and then for each coupler: its upper row, its angle, and the phase after it.

    Couplers are taken off the output side. Each S(a)† diag(exp(−i φ), 1) clears one entry below the diagonal.
    """
    rest = np.array(unitary, dtype=np.complex128)
    size = len(rest)
    steps = []
    for column in range(size - 1):
        for upper in reversed(range(column, size - 1)):
            top, bottom = rest[upper : upper + 2, column]
            angle_rad = float(np.arctan2(abs(bottom), abs(top)))
            after_rad = float(np.angle(1j * top) - np.angle(bottom))
            rest[upper] *= np.exp(-1j * after_rad)
            rest[upper : upper + 2] = splitter(-angle_rad) @ rest[upper : upper + 2]
            steps.append((upper, angle_rad, after_rad))
    return np.angle(np.diagonal(rest)), steps[::-1]
