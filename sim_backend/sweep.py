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
    blocks: Complexes,
    stale: bool,
    launched: Complexes,
    segment: Indices,
    cold: Complexes,
    slope: Reals,
    state: Reals,
    heaters: Indices,
    drives: Reals,
    out: Complexes,
) -> None:
    """Fill `out` with the outputs for each row of `drives`.

    Updates `factor`; `blocks`, which holds the four entries of each MZI's matrix and is made anew if
    `stale`; and `state`, whose rows are each heater's drive, its peak drive and its heat.
    """
    cells, ports = len(waveguide), len(launched)
    for row in range(len(drives)):
        for place, heater in enumerate(heaters):
            drive = drives[row, place]
            heat = slope[heater] * drive * drive
            state[0, heater], state[1, heater], state[2, heater] = drive, max(state[1, heater], drive), heat
            factor[segment[heater]] = cold[heater] * complex(np.cos(heat), np.sin(heat))
        for place in range(cells if stale else len(heaters)):
            k = place if stale else min(segment[heaters[place]] // 4, cells - 1)
            ca, sa, cb, sb = cos[2 * k], 1j * sin[2 * k], cos[2 * k + 1], 1j * sin[2 * k + 1]
            top, bottom = factor[4 * k] * through[4 * k], factor[4 * k + 1] * through[4 * k + 1]
            upper, lower = factor[4 * k + 2], factor[4 * k + 3]
            blocks[4 * k] = (cb * upper * ca + sb * lower * sa) * top
            blocks[4 * k + 1] = (cb * upper * sa + sb * lower * ca) * bottom
            blocks[4 * k + 2] = (sb * upper * ca + cb * lower * sa) * top
            blocks[4 * k + 3] = (sb * upper * sa + cb * lower * ca) * bottom
        stale = False
        field = out[row]
        for w in range(ports):
            field[w] = launched[w]
        for k in range(cells):
            # Unsigned, so that no check for a negative index is compiled in.
            above, below = np.uint64(waveguide[k]), np.uint64(waveguide[k] + 1)
            a, b = field[above], field[below]
            if a.real != 0 or b.real != 0 or a.imag != 0 or b.imag != 0:
                field[above] = blocks[4 * k] * a + blocks[4 * k + 1] * b
                field[below] = blocks[4 * k + 2] * a + blocks[4 * k + 3] * b
        for w in range(ports):
            field[w] *= factor[4 * cells + w] * through[4 * cells + w]
