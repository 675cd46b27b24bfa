"""The one description of what is on a chip: couplers, crossings and heaters, each at its place.

The chip is a grid of *stretches*, indexed [x, waveguide], with x = 0 at the inputs. A heater sits on a
stretch, and a coupler or a crossing at x leads from the stretches at x to those at x + 1.

A *segment* is all the stretches from one coupler to the next: 2j and 2j + 1 are the two inputs of coupler j,
and the last N are the outputs. A *slot* is a place for a heater, which a chip may leave empty. A *cell* is a
run of couplers that are joined by both arms: an MZI, or a lone coupler.

A multiport of n waveguides is one cell too. It stands in the list of couplers as n(n − 1) *inner* ones, whose
*inner segments* have no stretches.

See "The circuit" in docs/theory.md.
"""

import copy
import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from photonctl.core.arrays import Flags, Indices, Reals

MAX_PORTS = 256
_MOST_STEPS_A_STRETCH = 4
"""Bounds the grid of distances along each axis, where the positions are given."""


class Coupler(NamedTuple):
    x: int
    waveguides: tuple[int, int]
    angle_rad: float = math.pi / 4
    """Nominal. The part of the power that crosses is its sine squared."""


class Crossing(NamedTuple):
    x: int
    waveguides: tuple[int, int]


class Multiport(NamedTuple):
    x: int
    waveguides: tuple[int, ...]


class Inside(NamedTuple):
    """What stands for one multiport."""

    couplers: range
    inputs: Indices
    outputs: Indices
    """The segments that enter and leave it, in the order of its waveguides."""


class Slot(NamedTuple):
    name: str
    x: int
    waveguide: int


Part: TypeAlias = Coupler | Crossing | Multiport | Slot


def triangle(size: int) -> list[int]:
    """The upper row of each coupler of a mesh that can be any unitary, in the order of the light."""
    return [upper for column in reversed(range(size - 1)) for upper in range(column, size - 1)]


def _expanded(part: Part) -> list[Coupler | Crossing]:
    if isinstance(part, Multiport):
        rows = part.waveguides
        return [Coupler(part.x, (rows[upper], rows[upper + 1])) for upper in 2 * triangle(len(rows))]
    return [] if isinstance(part, Slot) else [part]


class Circuit:
    """Light is carried on *rails*, which follow it through the crossings and are named by their outputs."""

    def __init__(
        self,
        ports: int,
        width: int,
        parts: Sequence[Part],
        column_width: int = 1,
        positions_um: Reals | None = None,
    ) -> None:
        """Couplers and crossings come in an order that light can follow, and slots in the order of drives.

        `width` counts stretches. Cells are named by columns, each `column_width` stretches wide.
        `positions_um` is [x, waveguide, axis], if the mask is known.
        """
        self.ports = ports
        self.width = width
        self.column_width = column_width
        self.positions_um = positions_um
        joints = [joint for part in parts for joint in _expanded(part)]
        self.couplers = tuple(joint for joint in joints if isinstance(joint, Coupler))
        self.multiports = tuple(part for part in parts if isinstance(part, Multiport))
        self.crossings = tuple(part for part in parts if isinstance(part, Crossing))
        self.segments = 2 * len(self.couplers) + ports
        self.output_segment: Indices = np.arange(self.segments - ports, self.segments)
        self.coupler_angle_rad: Reals = np.array([coupler.angle_rad for coupler in self.couplers])
        self._follow_waveguides(joints)
        self.insides = tuple(map(self._inside, self.multiports))
        self.is_inner: Flags = np.zeros(len(self.couplers), dtype=np.bool_)
        """Of each coupler."""
        for inside in self.insides:
            self.is_inner[inside.couplers] = True

        slots = [part for part in parts if isinstance(part, Slot)]
        self.slots = len(slots)
        self.slot_names = tuple(slot.name for slot in slots)
        self.slot_x: Indices = np.array([slot.x for slot in slots], dtype=np.int64)
        self.slot_y: Indices = np.array([slot.waveguide for slot in slots], dtype=np.int64)
        self.slot_segment: Indices = self.stretch_segment[self.slot_x, self.slot_y]

    def placed_at(self, positions_um: Reals) -> "Circuit":
        """The same circuit, on a mask that is known."""
        placed = copy.copy(self)
        placed.positions_um = positions_um
        vars(placed).pop("stretch_steps", None)
        return placed

    def _inside(self, multiport: Multiport) -> Inside:
        rows = list(multiport.waveguides)
        inputs = self.stretch_segment[multiport.x, rows]
        first = int(inputs.min()) // 2
        couplers = range(first, first + len(rows) * (len(rows) - 1))
        return Inside(couplers, inputs, self.stretch_segment[multiport.x + 1, rows])

    def _follow_waveguides(self, joints: Sequence[Coupler | Crossing]) -> None:
        """Walk against the light, so that the segment which comes next on each waveguide is known."""
        couplers = len(self.couplers)
        self.stretch_segment: Indices = np.empty((self.width, self.ports), dtype=np.int64)
        self.coupler_rails: Indices = np.empty((couplers, 2), dtype=np.int64)
        self.segment_crossings: Indices = np.zeros(self.segments, dtype=np.int64)
        """How many crossings each segment passes."""
        self.segment_start: Indices = np.empty(self.segments, dtype=np.int64)
        """The *node* that each segment leaves. Couplers count first, then the outputs, then the inputs."""
        self.segment_end: Indices = np.concatenate(
            [np.repeat(np.arange(couplers), 2), couplers + np.arange(self.ports)]
        )
        ahead = self.output_segment.tolist()
        rail = list(range(self.ports))
        filled_from = [self.width] * self.ports
        j = couplers
        for part in reversed(joints):
            a, b = part.waveguides
            for waveguide in (a, b):
                self.stretch_segment[part.x + 1 : filled_from[waveguide], waveguide] = ahead[waveguide]
                filled_from[waveguide] = part.x + 1
            if isinstance(part, Crossing):
                ahead[a], ahead[b] = ahead[b], ahead[a]
                rail[a], rail[b] = rail[b], rail[a]
                self.segment_crossings[[ahead[a], ahead[b]]] += 1
                continue
            j -= 1
            self.coupler_rails[j] = rail[a], rail[b]
            self.segment_start[ahead[a]] = self.segment_start[ahead[b]] = j
            ahead[a] = 2 * j
            ahead[b] = 2 * j + 1
        for waveguide in range(self.ports):
            self.stretch_segment[: filled_from[waveguide], waveguide] = ahead[waveguide]
        self.input_segment: Indices = np.array(ahead)
        self.input_rail: Indices = np.array(rail)
        self.segment_start[self.input_segment] = self.input_nodes

    @property
    def nodes(self) -> int:
        return len(self.couplers) + 2 * self.ports

    @property
    def output_nodes(self) -> Indices:
        return len(self.couplers) + np.arange(self.ports)

    @property
    def input_nodes(self) -> Indices:
        return self.output_nodes + self.ports

    @cached_property
    def is_inner_segment(self) -> Flags:
        return ~np.isin(np.arange(self.segments), self.stretch_segment)

    @cached_property
    def multiport_segments(self) -> Indices:
        """Those in a multiport, and those that enter or leave one."""
        touched = np.flatnonzero(self.is_inner)
        return np.flatnonzero(np.isin(self.segment_start, touched) | np.isin(self.segment_end, touched))

    @cached_property
    def closes_arms(self) -> Flags:
        """Of each coupler: whether both of its inputs leave one coupler, as in an MZI."""
        first, second = self.segment_start[: -self.ports].reshape(-1, 2).T
        return np.asarray((first == second) & ~self.is_inner & ~np.isin(first, np.flatnonzero(self.is_inner)))

    @cached_property
    def coupler_cell(self) -> Indices:
        """The cell that each coupler is part of."""
        cell_of: list[int] = []
        cells = 0
        follows = self.closes_arms | self.is_inner
        follows[[inside.couplers[0] for inside in self.insides]] = False
        for j, feeding in enumerate(self.segment_start[: -self.ports : 2].tolist()):
            if follows[j]:
                cell_of.append(cell_of[j - 1 if self.is_inner[j] else feeding])
            else:
                cell_of.append(cells)
                cells += 1
        return np.array(cell_of, dtype=np.int64)

    @cached_property
    def multiport_cells(self) -> Indices:
        return self.coupler_cell[[inside.couplers[0] for inside in self.insides]]

    @cached_property
    def cell_first_coupler(self) -> Indices:
        return np.unique(self.coupler_cell, return_index=True)[1]

    @cached_property
    def cell_last_coupler(self) -> Indices:
        last = np.zeros(self.cells, dtype=np.int64)
        np.maximum.at(last, self.coupler_cell, np.arange(len(self.couplers)))
        return last

    @property
    def cells(self) -> int:
        return len(self.cell_first_coupler)

    @cached_property
    def cell_names(self) -> tuple[str, ...]:
        firsts: list[Coupler | Multiport] = [self.couplers[j] for j in self.cell_first_coupler]
        for cell, multiport in zip(self.multiport_cells, self.multiports, strict=True):
            firsts[cell] = multiport
        return tuple(f"c{first.x // self.column_width}w{min(first.waveguides)}" for first in firsts)

    @cached_property
    def reached(self) -> Flags:
        """[input, coupler]: whether light from that input can arrive there."""
        lit = np.zeros((self.ports, self.ports), dtype=np.bool_)
        lit[self.input_rail, np.arange(self.ports)] = True
        reached = np.empty((len(self.couplers), self.ports), dtype=np.bool_)
        for j, (a, b) in enumerate(self.coupler_rails.tolist()):
            reached[j] = lit[a] = lit[b] = lit[a] | lit[b]
        return np.ascontiguousarray(reached.T)

    @cached_property
    def stretch_steps(self) -> Indices:
        """[x, waveguide, axis]: where each stretch lies, in whole steps of the usual spacing on each axis."""
        if self.positions_um is None:
            return np.ascontiguousarray(np.moveaxis(np.indices((self.width, self.ports)), 0, -1))
        steps = np.empty(self.positions_um.shape, dtype=np.int64)
        for axis, count in enumerate((self.width, self.ports)):
            along_um = self.positions_um[..., axis] - self.positions_um[..., axis].min()
            gaps_um = np.abs(np.diff(along_um, axis=axis))
            usual_um = float(np.median(gaps_um[gaps_um > 0])) if gaps_um.any() else 1.0
            # A few parts far from the rest must not make the grid of distances huge.
            steps[..., axis] = np.rint(
                along_um / max(usual_um, along_um.max() / (_MOST_STEPS_A_STRETCH * count))
            )
        return steps
