"""Products with the Jacobian of a mesh's matrix, at many settings at once, without forming it.

Settings run along the last axis in groups of `LANES`, in single precision, so that each inner loop is a
few vector instructions. The products only steer the fit; its residuals are in double precision.
"""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from photonctl.core.arrays import Complexes, Indices, Reals
from photonctl.core.compiled import compiled
from photonctl.core.mesh.propagation import Couplers

Singles: TypeAlias = NDArray[np.float32]
LANES = 16
_ROW = 4 * LANES
"""A waveguide's state: the real and imaginary parts of its field, then of the field's companion."""


class MeshJacobian:
    """Derivatives by each segment's phase (for each setting), each segment's gain, and each coupler angle.

    A *packed* stack of matrices is indexed [group, input, output, real or imaginary, lane].
    """

    def __init__(self, couplers: Couplers, factors: Complexes, matrices: Complexes, any_phase: bool) -> None:
        """With `any_phase`, a change of a setting's global phase counts as no change."""
        self._top, self._ports = couplers.mesh.coupler_top, couplers.mesh.ports
        self._cos, self._sin = couplers.cos.astype(np.float32), couplers.sin.astype(np.float32)
        self.settings = len(factors)
        self.groups = -(-self.settings // LANES)
        self._factors = self._lanes(factors, fill=1.0)
        self._matrices = self.pack(matrices)
        self.transmission = float(np.mean(np.abs(matrices) ** 2)) * self._ports
        unit = 1j * matrices / np.linalg.norm(matrices, axis=(1, 2), keepdims=True)
        self._global_turn = self.pack(unit) if any_phase else None

    def pack(self, matrices: Complexes) -> Singles:
        return self._lanes(matrices.swapaxes(1, 2), fill=0.0)

    def apply(self, phase: Singles, log_gain: Reals, angle: Reals) -> Singles:
        """The packed change of the matrices. `phase` is indexed [segment, group × lane]."""
        change = np.empty_like(self._matrices)
        steps = (phase, log_gain.astype(np.float32), angle.astype(np.float32))
        _push(self._top, self._cos, self._sin, self._factors, *steps, change)
        change[-1, ..., (self.settings - 1) % LANES + 1 :] = 0
        if self._global_turn is not None:
            along = np.einsum("gabcl,gabcl->gl", self._global_turn, change)
            change -= self._global_turn * along[:, None, None, None, :]
        return change

    def transpose(self, change: Singles) -> tuple[Singles, Reals, Reals]:
        """The adjoint of `apply`. With `any_phase`, `change` must hold no change of global phase."""
        phase = np.empty((self._factors.shape[1], self.groups * LANES), dtype=np.float32)
        log_gain, angle = np.zeros(len(phase)), np.zeros(len(self._top))
        _pull(self._top, self._cos, self._sin, self._factors, self._matrices, change, phase, log_gain, angle)
        return phase, log_gain, angle

    def _lanes(self, stack: Complexes, fill: float) -> Singles:
        padded = np.full((self.groups * LANES, *stack.shape[1:]), fill, dtype=np.complex64)
        padded[: len(stack)] = stack
        parts = padded.view(np.float32).reshape(self.groups, LANES, *stack.shape[1:], 2)
        return np.ascontiguousarray(np.moveaxis(parts, 1, -1))


@compiled
def _push(
    top: Indices,
    cos: Singles,
    sin: Singles,
    factors: Singles,
    phase: Singles,
    log_gain: Singles,
    angle: Singles,
    change: Singles,
) -> None:
    """Carry each field and its derivative through the mesh together."""
    ports = change.shape[1]
    state = np.empty((ports, ports * _ROW), dtype=np.float32)
    k = np.empty(6 * LANES, dtype=np.float32)
    for group in range(len(factors)):
        state[:] = 0
        for port in range(ports):
            state[port, port * _ROW : port * _ROW + LANES] = 1
        for j in range(len(top)):
            for side in range(2):
                for i in range(LANES):
                    k[3 * side * LANES + i] = factors[group, 2 * j + side, 0, i]
                    k[(3 * side + 1) * LANES + i] = factors[group, 2 * j + side, 1, i]
                    k[(3 * side + 2) * LANES + i] = phase[2 * j + side, group * LANES + i]
            c, s, turn, ga, gb = cos[j], sin[j], angle[j], log_gain[2 * j], log_gain[2 * j + 1]
            for port in range(ports):
                x = state[port, top[j] * _ROW :]
                for i in range(LANES):
                    far, fai, pa = k[i], k[LANES + i], k[2 * LANES + i]
                    fbr, fbi, pb = k[3 * LANES + i], k[4 * LANES + i], k[5 * LANES + i]
                    ar, ai = x[i] * far - x[LANES + i] * fai, x[i] * fai + x[LANES + i] * far
                    ur, ui = x[2 * LANES + i], x[3 * LANES + i]
                    br = x[4 * LANES + i] * fbr - x[5 * LANES + i] * fbi
                    bi = x[4 * LANES + i] * fbi + x[5 * LANES + i] * fbr
                    vr, vi = x[6 * LANES + i], x[7 * LANES + i]
                    dar = ur * far - ui * fai + ga * ar - pa * ai - turn * bi
                    dai = ur * fai + ui * far + ga * ai + pa * ar + turn * br
                    dbr = vr * fbr - vi * fbi + gb * br - pb * bi - turn * ai
                    dbi = vr * fbi + vi * fbr + gb * bi + pb * br + turn * ar
                    x[i], x[LANES + i] = c * ar - s * bi, c * ai + s * br
                    x[2 * LANES + i], x[3 * LANES + i] = c * dar - s * dbi, c * dai + s * dbr
                    x[4 * LANES + i], x[5 * LANES + i] = c * br - s * ai, c * bi + s * ar
                    x[6 * LANES + i], x[7 * LANES + i] = c * dbr - s * dai, c * dbi + s * dar
        for port in range(ports):
            for w in range(ports):
                x, segment = state[port, w * _ROW :], 2 * len(top) + w
                for i in range(LANES):
                    g, p = log_gain[segment], phase[segment, group * LANES + i]
                    ur = x[2 * LANES + i] + g * x[i] - p * x[LANES + i]
                    ui = x[3 * LANES + i] + g * x[LANES + i] + p * x[i]
                    far, fai = factors[group, segment, 0, i], factors[group, segment, 1, i]
                    change[group, port, w, 0, i] = ur * far - ui * fai
                    change[group, port, w, 1, i] = ur * fai + ui * far


@compiled
def _pull(
    top: Indices,
    cos: Singles,
    sin: Singles,
    factors: Singles,
    matrices: Singles,
    change: Singles,
    phase: Singles,
    log_gain: Reals,
    angle: Reals,
) -> None:
    """Undo each field and carry its adjoint back, so that nothing has to be kept from the way forward."""
    ports = change.shape[1]
    state = np.empty((ports, ports * _ROW), dtype=np.float32)
    k = np.empty(11 * LANES, dtype=np.float32)
    one = np.float32(1)
    for group in range(len(factors)):
        for w in range(ports):
            segment = 2 * len(top) + w
            for i in range(LANES):
                far, fai = factors[group, segment, 0, i], factors[group, segment, 1, i]
                undo, total = one / (far * far + fai * fai), np.float32(0)
                for port in range(ports):
                    ar, ai = matrices[group, port, w, 0, i], matrices[group, port, w, 1, i]
                    ur, ui = change[group, port, w, 0, i], change[group, port, w, 1, i]
                    log_gain[segment] += ur * ar + ui * ai
                    total += ui * ar - ur * ai
                    state[port, w * _ROW + i] = (ar * far + ai * fai) * undo
                    state[port, w * _ROW + LANES + i] = (ai * far - ar * fai) * undo
                    state[port, w * _ROW + 2 * LANES + i] = ur * far + ui * fai
                    state[port, w * _ROW + 3 * LANES + i] = ui * far - ur * fai
                phase[segment, group * LANES + i] = total
        for j in range(len(top) - 1, -1, -1):
            for side in range(2):
                for i in range(LANES):
                    far, fai = factors[group, 2 * j + side, 0, i], factors[group, 2 * j + side, 1, i]
                    k[3 * side * LANES + i], k[(3 * side + 1) * LANES + i] = far, fai
                    k[(3 * side + 2) * LANES + i] = one / (far * far + fai * fai)
            for i in range(5 * LANES):
                k[6 * LANES + i] = 0
            c, s = cos[j], sin[j]
            for port in range(ports):
                x = state[port, top[j] * _ROW :]
                for i in range(LANES):
                    ar, ai = c * x[i] + s * x[5 * LANES + i], c * x[LANES + i] - s * x[4 * LANES + i]
                    br, bi = c * x[4 * LANES + i] + s * x[LANES + i], c * x[5 * LANES + i] - s * x[i]
                    ur = c * x[2 * LANES + i] + s * x[7 * LANES + i]
                    ui = c * x[3 * LANES + i] - s * x[6 * LANES + i]
                    vr = c * x[6 * LANES + i] + s * x[3 * LANES + i]
                    vi = c * x[7 * LANES + i] - s * x[2 * LANES + i]
                    k[6 * LANES + i] += ur * ar + ui * ai
                    k[7 * LANES + i] += ui * ar - ur * ai
                    k[8 * LANES + i] += vr * br + vi * bi
                    k[9 * LANES + i] += vi * br - vr * bi
                    k[10 * LANES + i] += ui * br - ur * bi + vi * ar - vr * ai
                    far, fai, undo = k[i], k[LANES + i], k[2 * LANES + i]
                    x[i], x[LANES + i] = (ar * far + ai * fai) * undo, (ai * far - ar * fai) * undo
                    x[2 * LANES + i], x[3 * LANES + i] = ur * far + ui * fai, ui * far - ur * fai
                    far, fai, undo = k[3 * LANES + i], k[4 * LANES + i], k[5 * LANES + i]
                    x[4 * LANES + i] = (br * far + bi * fai) * undo
                    x[5 * LANES + i] = (bi * far - br * fai) * undo
                    x[6 * LANES + i], x[7 * LANES + i] = vr * far + vi * fai, vi * far - vr * fai
            for i in range(LANES):
                log_gain[2 * j] += k[6 * LANES + i]
                log_gain[2 * j + 1] += k[8 * LANES + i]
                angle[j] += k[10 * LANES + i]
                phase[2 * j, group * LANES + i] = k[7 * LANES + i]
                phase[2 * j + 1, group * LANES + i] = k[9 * LANES + i]
