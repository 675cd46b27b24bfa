"""Multiports whose inner phases no reading can show.

Interference among a multiport's inputs shows the phases within each row of its matrix, and interference among
its outputs those within each column. Either is enough. With neither, the fit can only take it to be unitary.

See "Multiport couplers" in docs/theory.md.
"""

import numpy as np
from scipy.sparse.csgraph import connected_components

from photonctl.core.arrays import Flags, Reals
from photonctl.core.chip.description import Chip
from photonctl.core.mesh.metrics import FreePhases

_GUESSED_RAD = 0.15
"""For each inner phase. Of a 4×4 with entries 5 % off a unitary, the fit's matrix was wrong by about 0.1."""


def guessed_phases(chip: Chip, unseen_ports: FreePhases) -> Reals:
    """[direction, segment], as blind spots."""
    circuit = chip.geometry
    sources = _in_step(np.isin(np.arange(chip.ports), chip.lit_inputs), unseen_ports.inputs)
    meters = _in_step(chip.is_seen, unseen_ports.outputs)
    lit_by = np.zeros((circuit.nodes, len(sources)), dtype=np.bool_)
    read_by = np.zeros((circuit.nodes, len(meters)), dtype=np.bool_)
    lit_by[circuit.input_nodes] = sources.T
    read_by[circuit.output_nodes] = meters.T
    ends = list(zip(circuit.segment_start, circuit.segment_end, strict=True))
    for start, end in ends:
        lit_by[end] |= lit_by[start]
    for start, end in reversed(ends):
        read_by[start] |= read_by[end]
    guessed = np.zeros(circuit.segments, dtype=np.bool_)
    for inside in circuit.insides:
        before = lit_by[circuit.segment_start[inside.inputs]]
        after = read_by[circuit.segment_end[inside.outputs]]
        if not (_all_meet(before) or _all_meet(after)):
            guessed |= circuit.is_inner_segment & np.isin(circuit.segment_end, inside.couplers)
    return _GUESSED_RAD * np.equal.outer(np.flatnonzero(guessed), np.arange(circuit.segments))


def _in_step(connected: Flags, unseen: Flags) -> Flags:
    """[group, port]: each connected port alone, and together those whose phases the bench shows."""
    return np.vstack([np.diag(connected), connected & ~unseen])


def _all_meet(groups: Flags) -> bool:
    """`groups` is [waveguide, group]. Waveguides in no group do not count."""
    used = groups[groups.any(axis=1)].astype(np.float32)
    return bool(connected_components(used @ used.T, directed=False)[0] <= 1)
