"""Where a drawing puts the parts of a circuit. The reports and the dashboard share it.

A place is (along, across), in the usual spacing of the stretches on each axis. Light enters on the left, and
waveguide 0 at the top, whichever way the mask's axes point.
"""

from collections import defaultdict
from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple, TypeAlias

import numpy as np

from photonctl.core.arrays import Reals
from photonctl.core.mesh.circuit import Circuit, Coupler, Crossing, Multiport

Joint: TypeAlias = Coupler | Crossing | Multiport

_LANE = 0.3
"""The room that one more coupler takes, beside others that span the same waveguides."""
_MOST_SKEW = 1.5
"""In steps. Neighbouring stretches that are further apart along the light cannot share a coupler."""


class Places(NamedTuple):
    stretches: Reals
    """[x, waveguide, axis]"""
    coupler_along: Reals
    """How far each coupler, or its multiport, is from its stretches at x to those at x + 1."""
    crossing_along: Reals
    as_given: bool = False
    """Whether these follow the positions in the chip's file."""


def even_places(circuit: Circuit) -> Places:
    """The plain grid, with no regard to positions or to joints that overlap."""
    stretches = np.moveaxis(np.indices((circuit.width, circuit.ports), dtype=np.float64), 0, -1)
    return Places(stretches, np.full(len(circuit.couplers), 0.5), np.full(len(circuit.crossings), 0.5))


def places_of(circuit: Circuit) -> Places:
    """At the given positions if they can be drawn, and else in columns."""
    outer = list(compress(circuit.couplers, ~circuit.is_inner))
    joints: list[Joint] = [*outer, *circuit.crossings, *circuit.multiports]
    lane, lanes = _lanes(circuit.width, joints)
    room = 1 + _LANE * (lanes - 1)
    x = [joint.x for joint in joints]
    along = (0.5 + _LANE * lane) / room[x]
    of_outer, crossing_along, of_multiports = np.split(along, np.cumsum([len(outer), len(circuit.crossings)]))
    coupler_along = np.empty(len(circuit.couplers))
    coupler_along[~circuit.is_inner] = of_outer
    coupler_along[circuit.is_inner] = of_multiports.repeat([len(one.couplers) for one in circuit.insides])
    if circuit.positions_um is not None and not _tangled(given := _in_usual_spacing(circuit.positions_um)):
        return Places(given, coupler_along, crossing_along, as_given=True)
    stretches = even_places(circuit).stretches
    stretches[..., 0] = (np.cumsum(room) - room)[:, None]
    return Places(stretches, coupler_along, crossing_along)


def _tangled(stretches: Reals) -> bool:
    """Whether waveguides would cross where the circuit has no crossing.

    Only parts have positions. Where the mask is far from a grid, the waveguides between them are a bad guess.
    """
    skew, gap = np.moveaxis(np.diff(stretches, axis=1), -1, 0)
    in_order = (gap > 0).all(axis=1) | (gap < 0).all(axis=1)
    return bool(np.abs(skew).max() > _MOST_SKEW or not in_order.all())


def _lanes(width: int, joints: Sequence[Joint]) -> tuple[Reals, Reals]:
    """The lane of each joint, so that no two in a lane overlap; and the number of lanes at each x."""
    lane = np.zeros(len(joints))
    lanes = np.ones(width)
    last_waveguides: dict[int, list[int]] = defaultdict(list)
    for k in sorted(range(len(joints)), key=lambda k: min(joints[k].waveguides)):
        upper, *_, lower = sorted(joints[k].waveguides)
        ends = last_waveguides[joints[k].x]
        lane[k] = free = next((number for number, end in enumerate(ends) if end < upper), len(ends))
        ends[free : free + 1] = [lower]
        lanes[joints[k].x] = len(ends)
    return lane, lanes


def _in_usual_spacing(positions_um: Reals) -> Reals:
    places = np.empty_like(positions_um)
    for axis in (0, 1):
        along_um = positions_um[..., axis]
        gaps_um = np.diff(along_um, axis=axis)
        usual_um = float(np.median(np.abs(gaps_um[gaps_um != 0]))) if gaps_um.any() else 1.0
        # The gaps at the inputs give the direction, since a folded chip runs both ways.
        signed = along_um / usual_um * (-1 if gaps_um[0].sum() < 0 else 1)
        places[..., axis] = signed - signed.min()
    return places
