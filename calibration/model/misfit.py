"""The squared distance of a mesh's matrix from a goal, and its gradient by one backward pass."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from photonctl.core.arrays import Complexes, Indices, Reals
from photonctl.core.compiled import compiled
from photonctl.core.mesh.propagation import Couplers

_REMEMBERED_STEPS = 5
"""From which L-BFGS estimates the curvature."""
_LEAST_FALL = 1e-14
"""A step that lowers the misfit by less is the last. This is near the rounding of double precision."""
_FLAT = 1e-9
"""The search also ends when no entry of the gradient is larger."""


def minimise(misfit: Callable[[Reals], tuple[float, Reals]], size: int, iterations: int) -> Reals:
    """The change, from none, that lowers a function which gives its value and gradient."""
    found = minimize(
        misfit,
        np.zeros(size),
        jac=True,
        method="L-BFGS-B",
        options={"maxiter": iterations, "maxcor": _REMEMBERED_STEPS, "ftol": _LEAST_FALL, "gtol": _FLAT},
    )
    return np.asarray(found.x)


def phase_gradient(couplers: Couplers, factors: Complexes, matrix: Complexes, residual: Complexes) -> Reals:
    """The derivative of ‖residual‖² by each segment's phase, where residual = matrix − a constant."""
    gradient = np.empty(len(factors))
    _backward(couplers.circuit.coupler_rails, couplers.cos, couplers.sin, factors, matrix, residual, gradient)
    return gradient


@compiled
def _backward(
    rails: Indices,
    cos: Reals,
    sin: Reals,
    factor: Complexes,
    matrix: Complexes,
    residual: Complexes,
    out: Reals,
) -> None:
    """Undo each field and carry its adjoint back, from the matrix and the residual at the outputs.

    At a coupler, the fields become (a, b) = S† (x, y), and the adjoints (u, v) likewise. A segment with the
    factor f then has the gradient 2 Σ Im(u conj(a)) over the inputs, and gives a ← a / f and u ← conj(f) u.
    `state` is [rail, part, input]. Its parts are Re and Im of the field, and then of the adjoint.
    """
    ports, count = matrix.shape
    state = np.empty((ports, 4, count))
    for w in range(ports):
        f = factor[2 * len(rails) + w]
        total = 0.0
        for i in range(count):
            field = matrix[w, i] / f
            adjoint = residual[w, i] * f.conjugate()
            total += (adjoint * field.conjugate()).imag
            state[w, 0, i], state[w, 1, i] = field.real, field.imag
            state[w, 2, i], state[w, 3, i] = adjoint.real, adjoint.imag
        out[2 * len(rails) + w] = 2 * total
    for j in range(len(rails) - 1, -1, -1):
        x = state[rails[j, 0]]
        y = state[rails[j, 1]]
        c = cos[j]
        s = sin[j]
        fr = factor[2 * j].real
        fi = factor[2 * j].imag
        gr = factor[2 * j + 1].real
        gi = factor[2 * j + 1].imag
        f_undo = 1 / (fr * fr + fi * fi)
        g_undo = 1 / (gr * gr + gi * gi)
        upper = 0.0
        lower = 0.0
        for i in range(count):
            ar, ai = c * x[0, i] + s * y[1, i], c * x[1, i] - s * y[0, i]
            br, bi = c * y[0, i] + s * x[1, i], c * y[1, i] - s * x[0, i]
            ur, ui = c * x[2, i] + s * y[3, i], c * x[3, i] - s * y[2, i]
            vr, vi = c * y[2, i] + s * x[3, i], c * y[3, i] - s * x[2, i]
            upper += ui * ar - ur * ai
            lower += vi * br - vr * bi
            x[0, i], x[1, i] = (ar * fr + ai * fi) * f_undo, (ai * fr - ar * fi) * f_undo
            x[2, i], x[3, i] = ur * fr + ui * fi, ui * fr - ur * fi
            y[0, i], y[1, i] = (br * gr + bi * gi) * g_undo, (bi * gr - br * gi) * g_undo
            y[2, i], y[3, i] = vr * gr + vi * gi, vi * gr - vr * gi
        out[2 * j] = 2 * upper
        out[2 * j + 1] = 2 * lower
