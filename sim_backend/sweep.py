"""A fast path for chips whose heaters are instant, linear and independent: several reads in one call."""

import numpy as np

from photonctl.core.arrays import Complexes, Indices, Reals
from photonctl.core.compiled import compiled


@compiled
def sweep_fields(
    waveguide: Indices,
    cos: Reals,
    sin: Reals,
    factor: Complexes,
    through: Reals,
    launched: Complexes,
    segment: Indices,
    cold: Complexes,
    slope: Reals,
    state: Reals,
    heaters: Indices,
    drives: Reals,
) -> Complexes:
    """The outputs for each row of `drives`.

    Updates `factor`, and `state`, whose rows are each heater's drive, its peak drive and its heat.
    """
    cells, ports = len(waveguide), len(launched)
    out = np.empty((len(drives), ports), dtype=np.complex128)
    for row in range(len(drives)):
        for place, heater in enumerate(heaters):
            drive = drives[row, place]
            heat = slope[heater] * drive * drive
            state[0, heater], state[1, heater], state[2, heater] = drive, max(state[1, heater], drive), heat
            factor[segment[heater]] = cold[heater] * complex(np.cos(heat), np.sin(heat))
        field = out[row]
        for w in range(ports):
            field[w] = launched[w]
        for k in range(cells):
            w = waveguide[k]
            a, b = field[w], field[w + 1]
            if a.real == 0 and b.real == 0 and a.imag == 0 and b.imag == 0:
                continue
            f, g = through[4 * k], through[4 * k + 1]
            a, b = complex(a.real * f, a.imag * f), complex(b.real * g, b.imag * g)
            for j in range(2 * k, 2 * k + 2):
                a, b, c, s = a * factor[2 * j], b * factor[2 * j + 1], cos[j], sin[j]
                a, b = (
                    complex(c * a.real - s * b.imag, c * a.imag + s * b.real),
                    complex(c * b.real - s * a.imag, c * b.imag + s * a.real),
                )
            field[w], field[w + 1] = a, b
        for w in range(ports):
            field[w] *= factor[4 * cells + w] * through[4 * cells + w]
    return out
