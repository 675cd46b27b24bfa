"""Thermal crosstalk of a simulated chip: how much of each heater's heat reaches each segment."""

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from photonctl.core.arrays import Indices, Reals
from photonctl.core.mesh.circuit import Circuit
from photonctl.sim_backend.spec import SimulatedSpec

_DECAY_LENGTHS = 14
"""An exponential is followed until it has fallen by a factor of a million."""
_FARTHEST_INVERSE_SQUARE = 16.0
_LOGARITHM_ENDS = 80.0
"""In crosstalk lengths: 20 mm, about the size of a glass chip."""
_NEAR = 4.0
"""In crosstalk lengths. Farther pairs see the substrate, and not the details of one heater's trench."""


def crosstalk_matrix(
    circuit: Circuit, heater_slots: Indices, spec: SimulatedSpec, random: np.random.Generator
) -> csr_array:
    """[segment, heater]"""
    between_heaters = spec.crosstalk_onto == "heaters"
    pairs = _pairs_of_slots if between_heaters else _pairs_of_stretches
    segment, slot, distance = pairs(circuit, spec)
    scattered = between_heaters | (distance <= _NEAR)
    scatter = np.ones(len(distance))
    scatter[scattered] += spec.crosstalk_spread * random.standard_normal(np.count_nonzero(scattered))
    values = spec.crosstalk * _falloff(spec, distance) * np.maximum(scatter, 0)
    by_slot = csr_array((values, (segment, slot)), shape=(circuit.segments, circuit.slots))
    return csr_array(by_slot[:, heater_slots])


def _falloff(spec: SimulatedSpec, distance: Reals) -> Reals:
    """Each is 1 at a distance of 1."""
    if spec.crosstalk_falloff == "exponential":
        return np.exp((1 - distance) / spec.crosstalk_length)
    if spec.crosstalk_falloff == "inverse-square":
        return distance**-2.0
    if spec.crosstalk_falloff == "slow":
        return 2 / (1 + distance)
    return np.asarray(np.maximum(1 - np.log(distance) / np.log(_LOGARITHM_ENDS), 0))


def _farthest(spec: SimulatedSpec) -> float:
    exponential = 1 + _DECAY_LENGTHS * spec.crosstalk_length
    reach = {"exponential": exponential, "inverse-square": _FARTHEST_INVERSE_SQUARE}
    return reach.get(spec.crosstalk_falloff, np.inf) + 1e-9


def _pairs_of_slots(circuit: Circuit, spec: SimulatedSpec) -> tuple[Indices, Indices, Reals]:
    """The distance is hypot(2 Δx, Δy / 2), so that neighbours in one column are 1 apart."""
    points = np.column_stack([2.0 * circuit.slot_x, circuit.slot_y / 2.0])
    pairs = KDTree(points).query_pairs(_farthest(spec), output_type="ndarray").astype(np.int64)
    warmed, warming = np.concatenate([pairs, pairs[:, ::-1]]).T
    order = np.lexsort((warming, warmed))
    warmed = warmed[order]
    warming = warming[order]
    return circuit.slot_segment[warmed], warming, np.linalg.norm(points[warmed] - points[warming], axis=1)


def _pairs_of_stretches(circuit: Circuit, spec: SimulatedSpec) -> tuple[Indices, Indices, Reals]:
    """The distance is that on the floor plan, over `crosstalk_length_um`."""
    points = floor_plan_um(circuit, spec).reshape(-1, 2) / spec.crosstalk_length_um
    own = circuit.slot_x * circuit.ports + circuit.slot_y
    pairs = KDTree(points).sparse_distance_matrix(KDTree(points[own]), _farthest(spec), output_type="ndarray")
    pairs = pairs[(pairs["i"] != own[pairs["j"]]) & (pairs["v"] > 0)]
    pairs = pairs[np.argsort(pairs["i"] * circuit.slots + pairs["j"])]
    return circuit.stretch_segment.ravel()[pairs["i"]], pairs["j"], pairs["v"]


def floor_plan_um(circuit: Circuit, spec: SimulatedSpec) -> Reals:
    """[x, waveguide, axis]"""
    if circuit.positions_um is not None:
        return circuit.positions_um
    x, y = np.indices((circuit.width, circuit.ports))
    if spec.floor_plan == "folded":
        # After a U-turn the second half runs back below the first, upside down and one waveguide apart.
        returning = 2 * x >= circuit.width
        y = np.where(returning, 2 * circuit.ports - y, y)
        x = np.where(returning, circuit.width - 1 - x, x)
    return np.stack([x * spec.half_column_um, y * spec.waveguide_pitch_um], axis=-1)
