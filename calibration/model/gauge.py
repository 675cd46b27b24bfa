"""Moving phases about a circuit without changing what it does.

A phase common to both inputs of a coupler may stand on its two outputs instead. So give each node (a coupler
or a port) a potential p, and take p[end] − p[start] from the phase of every segment: only the ports' phases
change, by their own potentials. Choosing p along a spanning forest of the segments that no heater moves
clears all of those. What is left lies on the heaters' segments, and on any bare segment that closes a loop.

See "The gauge" in docs/theory.md.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from photonctl.core.arrays import Flags, Indices, Reals
from photonctl.core.compiled import compiled
from photonctl.core.mesh.circuit import Circuit
from photonctl.core.mesh.metrics import FreePhases


class Pushed(NamedTuple):
    """The matrix before = diag(exp(i outputs_rad)) · the matrix after · diag(exp(i inputs_rad))."""

    segments_rad: Reals
    inputs_rad: Reals
    outputs_rad: Reals


class Gauge:
    """The push is linear, with whole numbers for coefficients, so it keeps whole turns whole.

    Of the ports whose phase is not free, the inputs keep one potential and the outputs another. Their
    difference is the global phase.
    """

    def __init__(self, circuit: Circuit, movable_segments: Indices, free: FreePhases) -> None:
        self._circuit = circuit
        node = np.arange(circuit.nodes)
        for ports, is_free in ((circuit.output_nodes, free.outputs), (circuit.input_nodes, free.inputs)):
            node[ports[~is_free]] = ports[np.argmin(is_free)]
        self._node = node
        self._start = node[circuit.segment_start]
        self._end = node[circuit.segment_end]
        self.movable: Flags = np.isin(np.arange(circuit.segments), movable_segments)
        # Where there is a choice, the segment of a missing or dead heater is the one left to close a loop.
        has_slot = np.isin(np.arange(circuit.segments), circuit.slot_segment)
        fixed = np.concatenate([np.flatnonzero(~self.movable & kind) for kind in (~has_slot, has_slot)])
        self.cleared: Flags = _spanning_forest(circuit.nodes, self._start, self._end, fixed)
        """The segments that the push leaves at zero."""
        self._walk, self._tree = self._walk_forest()

    @property
    def closing(self) -> Flags:
        """The segments whose phase no heater can make up for."""
        return ~self.movable & ~self.cleared

    def push(self, phases_rad: Reals) -> Pushed:
        """`phases_rad` is [segment] or [segment, anything]."""
        columns = np.ascontiguousarray(phases_rad, dtype=np.float64).reshape(len(phases_rad), -1)
        potential = _potentials(self._walk, columns, self._circuit.nodes).reshape(-1, *phases_rad.shape[1:])
        pushed = phases_rad - potential[self._end]
        pushed += potential[self._start]
        pushed[self.cleared] = 0.0
        inputs = self._node[self._circuit.input_nodes]
        outputs = self._node[self._circuit.output_nodes]
        return Pushed(pushed, -potential[inputs], potential[outputs])

    @property
    def turns_ports(self) -> bool:
        """Whether a push can change any port's phase."""
        return bool((self._walk[:, 0] >= len(self._circuit.couplers)).any())

    @cached_property
    def spare_directions(self) -> list[Reals]:
        """Ways to change the movable phases together that change only free port phases or the global one."""
        trees = np.unique(self._tree[np.concatenate([self._start, self._end])])[1:]
        return [(self._tree[self._end] == tree) * 1.0 - (self._tree[self._start] == tree) for tree in trees]

    def _walk_forest(self) -> tuple[Indices, Indices]:
        """Rows of (node, the node before it, their segment, its sign), and the tree that holds each node."""
        circuit = self._circuit
        links: list[list[tuple[int, int, int]]] = [[] for _ in range(circuit.nodes)]
        for segment in np.flatnonzero(self.cleared).tolist():
            start = int(self._start[segment])
            end = int(self._end[segment])
            links[start].append((end, segment, 1))
            links[end].append((start, segment, -1))
        tree = [-1] * circuit.nodes
        walk: list[tuple[int, int, int, int]] = []
        # Roots keep a potential of zero, so ports come first, and those that stand for several before all.
        ports = np.concatenate([circuit.output_nodes, circuit.input_nodes])
        shared_first = ports[
            np.argsort(-np.bincount(self._node, minlength=circuit.nodes)[ports], kind="stable")
        ]
        for number, root in enumerate([*shared_first.tolist(), *range(circuit.nodes)]):
            pending = [root] if tree[root] < 0 else []
            while pending:
                node = pending.pop()
                tree[node] = number
                for other, segment, sign in links[node]:
                    if tree[other] < 0:
                        walk.append((other, node, segment, sign))
                        pending.append(other)
        return np.array(walk, dtype=np.int64).reshape(-1, 4), np.array(tree)


def pushed_onto_slots(circuit: Circuit, phases_rad: Reals) -> Reals:
    """A phase for each slot, from one for each segment, with every port held."""
    gauge = Gauge(circuit, circuit.slot_segment, FreePhases.of_sides(circuit.ports))
    return gauge.push(phases_rad).segments_rad[circuit.slot_segment]


def loop_phases(circuit: Circuit, phases_rad: Reals, free: FreePhases) -> Reals:
    """With nothing movable, the push leaves only the phase around each loop, which is all that can matter."""
    return Gauge(circuit, np.zeros(0, dtype=np.int64), free).push(phases_rad).segments_rad


@compiled
def _spanning_forest(nodes: int, start: Indices, end: Indices, candidates: Indices) -> Flags:
    """Kruskal's method: take each candidate segment in turn, unless it would close a loop."""
    leader = np.arange(nodes)
    taken = np.zeros(len(start), dtype=np.bool_)
    for segment in candidates:
        first = start[segment]
        second = end[segment]
        while leader[first] != first:
            leader[first] = leader[leader[first]]
            first = leader[first]
        while leader[second] != second:
            leader[second] = leader[leader[second]]
            second = leader[second]
        taken[segment] = first != second
        leader[first] = second
    return taken


@compiled
def _potentials(walk: Indices, phases: Reals, nodes: int) -> Reals:
    """p[end] = p[start] + phase, along every segment of the forest."""
    potential = np.zeros((nodes, phases.shape[1]))
    for step in range(len(walk)):
        node = walk[step, 0]
        before = walk[step, 1]
        segment = walk[step, 2]
        sign = walk[step, 3]
        for column in range(phases.shape[1]):
            potential[node, column] = potential[before, column] + sign * phases[segment, column]
    return potential
