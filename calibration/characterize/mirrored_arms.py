"""A way out of one false minimum of the first estimate, in which a heater that works passes for dead.

With Z = diag(1, −1), an MZI whose arms have the factors p and q obeys M(p, q) = −Z M(q, p) Z. So if the
phases on its legs have settled with the wrong signs, the heater seems to be on the other arm, and explains
nothing where it is. This happens at the edges of a large mesh, where the first steps have almost no signal.
"""

import numpy as np

from photonctl.core.arrays import Flags, Indices, SingleComplexes
from photonctl.core.mesh.circuit import Circuit


def mirror_arms(
    circuit: Circuit, heater_segments: Indices, m: SingleComplexes, d: SingleComplexes, seem_dead: Flags
) -> Flags:
    """In place, give each MZI with such a heater its mirror image. A truly dead one loses nothing by it.

    `m` is for each heater and `d` for each segment. Gives the segments that changed.
    """
    couplers = np.unique(circuit.segment_end[heater_segments[seem_dead]])
    couplers = couplers[couplers < len(circuit.couplers)]
    mirrored = np.zeros(circuit.segments, dtype=np.bool_)
    for second in couplers.tolist():
        arms = [2 * second, 2 * second + 1]
        first, other = circuit.segment_start[arms]
        if first != other or not seem_dead[np.isin(heater_segments, arms)].all():
            continue
        # A heater that seems slow has stood in for a constant.
        on_arms = np.isin(heater_segments, arms)
        np.add.at(d, heater_segments[on_arms], m[on_arms])
        d[arms] = d[arms[::-1]]
        m[on_arms] = 0
        # −Z M Z: the sign changes on one input, and on the output of the other rail.
        rail = circuit.coupler_rails[first, 0]
        outputs = np.flatnonzero(circuit.segment_start == second)
        rails = np.concatenate([circuit.coupler_rails.ravel(), np.arange(circuit.ports)])
        for leg in (2 * first, outputs[rails[outputs] != rail][0]):
            d[leg] *= -1
            m[heater_segments == leg] *= -1
        mirrored[[*arms, 2 * first, 2 * first + 1, *outputs]] = True
    return mirrored
