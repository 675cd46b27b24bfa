"""A ground wire that all heaters share. Its resistance lifts their cold ends, and so lowers each voltage.

See "The forward model" in docs/theory.md.
"""

import numpy as np

from photonctl.core.arrays import Reals
from photonctl.core.chip.heater_law import HeaterLaw

_ROUNDS = 4
"""Warming changes a resistance by a few per cent, so each round gains more than a digit."""
_LEAST_WARMING = 0.1
"""Of R_warm / R_cold. It keeps a trial value of the fit finite."""


def heater_drives(law: HeaterLaw, ground_share: Reals, drives: Reals) -> Reals:
    """What each heater sees of its drive V: v = V − V_g, with V_g = Σ g v and g = R_ground / R_warm.

    `ground_share` is R_ground / R_cold for each heater. `drives` may be a stack of settings.
    A current is the same whatever the ground.
    """
    if law.drive == "current" or not ground_share.any():
        return drives
    across = drives
    for _ in range(_ROUNDS):
        share = warm_share(law, ground_share, across)
        rise = (share * drives).sum(axis=-1, keepdims=True) / (1 + share.sum(axis=-1, keepdims=True))
        across = drives - rise
    return across


def warm_share(law: HeaterLaw, ground_share: Reals, across_v: Reals) -> Reals:
    """g: the ground's resistance over each heater's, at these voltages across the heaters."""
    return ground_share / np.maximum(1 + law.curvature * law.warm_square(across_v), _LEAST_WARMING)
