"""Where every stretch of a built-in mesh lies on the mask, from where its heaters do."""

import numpy as np

from photonctl.core.arrays import Indices, Reals
from photonctl.core.mesh.circuit import Circuit

_USUAL_PITCH_UM = (0.0, 127.0)
"""That of a fibre array. It serves if no two heaters lie side by side, as on a single MZI."""


def stretch_positions_um(circuit: Circuit, slots: Indices, given_um: Reals) -> Reals:
    """[x, waveguide, axis], from `given_um` [slot, axis].

    Each half column is placed by itself, so the mesh may turn between any two. Its waveguides lie between
    and beyond its heaters, or, with only one heater, as those of the nearest half column with more.
    """
    xs = circuit.slot_x[slots]
    waveguides = circuit.slot_y[slots]
    placed, counts = np.unique(xs, return_counts=True)
    across = np.arange(circuit.ports)
    columns_um = {x: _through(waveguides[xs == x], given_um[xs == x], across) for x in placed[counts > 1]}
    guides = list(columns_um)
    for x in placed[counts == 1]:
        like_um = np.outer(across, _USUAL_PITCH_UM)
        if guides:
            like_um = columns_um[guides[int(np.argmin(np.abs(np.subtract(guides, x))))]]
        columns_um[x] = like_um + given_um[xs == x] - like_um[waveguides[xs == x]]
    return _through(placed, np.array([columns_um[x] for x in placed]), np.arange(circuit.width))


def _through(known: Indices, known_um: Reals, wanted: Indices) -> Reals:
    """Straight from each known place to the next, and straight on past the ends."""
    places, first = np.unique(known, return_index=True)
    if len(places) == 1:
        return np.repeat(known_um[:1], len(wanted), axis=0)
    before = np.clip(np.searchsorted(places, wanted) - 1, 0, len(places) - 2)
    part = (wanted - places[before]) / np.diff(places)[before]
    points_um = known_um[first].T
    return np.asarray((points_um[..., before] + part * np.diff(points_um)[..., before]).T)
