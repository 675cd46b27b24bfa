"""Which parts of a circuit the readings behind a model can show."""

import numpy as np

from photonctl.calibration.model.chip_model import ChipModel
from photonctl.calibration.model.gauge import Gauge
from photonctl.core.arrays import Flags
from photonctl.core.chip.description import Chip
from photonctl.core.mesh.circuit import Circuit
from photonctl.core.mesh.metrics import FreePhases
from photonctl.core.mesh.propagation import gain_map


def lit_couplers(chip: Chip) -> Flags:
    """Those that light passes on its way from a connected input to a connected output."""
    reached = chip.geometry.reached[list(chip.lit_inputs)].any(axis=0)
    return np.asarray(reached & chip.leads_to_meter[: -chip.ports : 2])


def shows_losses(circuit: Circuit) -> bool:
    """False if a loss in every cell can be pushed out to the ports, as a phase can, as in a butterfly."""
    gauge = Gauge(circuit, np.zeros(0, dtype=np.int64), FreePhases.of_sides(circuit.ports, True, True))
    return bool(gauge.push(gain_map(circuit)[:, : circuit.cells].sum(axis=1)).segments_rad.any())


def isolated_couplers(circuit: Circuit, seen: Flags) -> Flags:
    """Those of an MZI with no `seen` segment on either side.

    Its powers show only |α + β| and |α − β|, and so neither which coupler is which, nor the signs.
    """
    first = circuit.cell_first_coupler
    last = circuit.cell_last_coupler
    seen_after = np.isin(last, circuit.segment_start[seen])
    isolated = (first != last) & ~seen[2 * first] & ~seen[2 * first + 1] & ~seen_after
    return np.asarray(isolated[circuit.coupler_cell])


def seen_segments(chip: Chip, model: ChipModel) -> Flags:
    """The segments whose phase changes a reading."""
    circuit = chip.geometry
    inputs = list(chip.lit_inputs)
    # [input, node]: couplers, then outputs (which no segment leaves), then inputs.
    own_port = np.eye(circuit.ports, dtype=np.bool_)[inputs]
    lit_nodes = np.hstack([circuit.reached[inputs], np.zeros_like(own_port), own_port])
    lit = lit_nodes[:, circuit.segment_start] & chip.leads_to_meter
    if not model.sees_phases:
        in_step = lit[~model.unseen_ports.inputs[inputs]].any(axis=0)
        return _interfering(circuit, np.vstack([lit, in_step]))
    seen = np.asarray(lit.any(axis=0))
    seen[circuit.input_segment[model.unseen_ports.inputs]] = False
    return seen


def _interfering(circuit: Circuit, lit: Flags) -> Flags:
    """The segments that lie on a loop of one input's light. `lit` is [input, segment].

    Inputs that were lit together count as one.

    A coupler with both inputs lit closes a loop. Mark its second input with a random number, and carry that
    number back towards the port from both ends of the segment, by exclusive or. Where the two ways have met
    it cancels, so a segment is left with a mark only if it is part of a loop.
    """
    random = np.random.default_rng(0)
    carried = np.zeros((circuit.nodes, len(lit)), dtype=np.int64)
    seen = np.zeros(circuit.segments, dtype=np.bool_)
    for j in reversed(range(len(circuit.couplers))):
        first_lit = lit[:, 2 * j]
        second_lit = lit[:, 2 * j + 1]
        second_mark = np.where(first_lit, second_lit * random.integers(1, 2**62), carried[j])
        for segment, mark in ((2 * j, carried[j] ^ second_mark), (2 * j + 1, second_mark)):
            carried[circuit.segment_start[segment]] ^= mark
            seen[segment] = mark.any()
    return seen
