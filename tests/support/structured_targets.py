"""Targets with exact zeros, at which some MZIs have no preferred setting, and the DFT."""

import numpy as np

from photonctl.core.arrays import Complexes
from photonctl.targets import load_target
from photonctl.targets.named import haar_unitary


def structured_targets(ports: int) -> dict[str, Complexes]:
    identity = np.eye(ports, dtype=complex)
    cycle, block = identity.copy(), identity.copy()
    cycle[:3] = np.roll(identity[:3], 1, axis=0)
    first = (ports - 2) // 2
    block[first : first + 2, first : first + 2] = haar_unitary(2, 0)
    dft = load_target("dft", ports).matrix
    return {"identity": identity, "reversal": identity[::-1], "3-cycle": cycle, "dft": dft, "block": block}
