"""Light through a mesh, given the angle of each coupler and a complex factor for each segment."""

import numpy as np

from photonctl.core.arrays import Complexes, Indices, Reals
from photonctl.core.compiled import compiled
from photonctl.core.mesh.geometry import Mesh


@compiled
def _trace(top: Indices, cos: Reals, sin: Reals, factor: Complexes, field: Complexes, out: Complexes) -> None:
    for j in range(len(top)):
        w = top[j]
        out[2 * j], out[2 * j + 1] = field[w], field[w + 1]
        a, b = field[w] * factor[2 * j], field[w + 1] * factor[2 * j + 1]
        field[w] = complex(cos[j] * a.real - sin[j] * b.imag, cos[j] * a.imag + sin[j] * b.real)
        field[w + 1] = complex(cos[j] * b.real - sin[j] * a.imag, cos[j] * b.imag + sin[j] * a.real)
    for w in range(len(field)):
        out[2 * len(top) + w] = field[w]


@compiled
def _forward(top: Indices, cos: Reals, sin: Reals, factor: Complexes, real: Reals, imag: Reals) -> None:
    for j in range(len(top)):
        w, c, s, f, g = top[j], cos[j], sin[j], factor[2 * j], factor[2 * j + 1]
        xr, xi, yr, yi = real[w], imag[w], real[w + 1], imag[w + 1]
        for i in range(len(xr)):
            ar, ai = xr[i] * f.real - xi[i] * f.imag, xr[i] * f.imag + xi[i] * f.real
            br, bi = yr[i] * g.real - yi[i] * g.imag, yr[i] * g.imag + yi[i] * g.real
            xr[i], xi[i], yr[i], yi[i] = c * ar - s * bi, c * ai + s * br, c * br - s * ai, c * bi + s * ar


class Couplers:
    """A mesh with its coupler errors, alpha and beta of each MZI in turn."""

    def __init__(self, mesh: Mesh, error_rad: Reals) -> None:
        self.mesh = mesh
        self.cos = np.cos(np.pi / 4 + error_rad)
        self.sin = np.sin(np.pi / 4 + error_rad)

    def trace(self, factor: Complexes, field: Complexes) -> Complexes:
        """The field at the start of every segment, before that segment's own factor."""
        out = np.empty(len(factor), dtype=np.complex128)
        _trace(self.mesh.coupler_top, self.cos, self.sin, factor, field.astype(np.complex128), out)
        return out

    def outputs(self, factor: Complexes, field: Complexes) -> Complexes:
        ports = self.mesh.ports
        return self.trace(factor, field)[-ports:] * factor[-ports:]

    def matrix(self, factor: Complexes) -> Complexes:
        ports = self.mesh.ports
        real, imag = np.eye(ports), np.zeros((ports, ports))
        _forward(self.mesh.coupler_top, self.cos, self.sin, factor, real, imag)
        return (real + 1j * imag) * factor[-ports:, None]


def segment_factors(mesh: Mesh, phases_rad: Reals, log_amplitude: Reals | None = None) -> Complexes:
    """Factors from the phase of each slot. `phases_rad` may be a stack of settings."""
    factor = np.ones((*phases_rad.shape[:-1], mesh.segments), dtype=np.complex128)
    factor[..., mesh.slot_segment] = np.exp(1j * phases_rad)
    if log_amplitude is not None:
        factor *= np.exp(log_amplitude)
    return factor


def segment_log_amplitudes(
    mesh: Mesh, cell: Reals, arm: Reals | float, inputs: Reals | float, outputs: Reals | float
) -> Reals:
    """Place natural-log field gains: of each MZI, its upper arm's excess, and the ports."""
    total = np.zeros(mesh.segments)
    total[2 : 4 * mesh.cells : 4] = cell + arm / 2
    total[3 : 4 * mesh.cells : 4] = cell - arm / 2
    total[mesh.input_segment] = inputs
    total[mesh.output_segment] = outputs
    return total
