"""What a fit knows of a chip before any reading."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from photonctl.calibration.model.crosstalk import Distances
from photonctl.calibration.model.gauge import Gauge
from photonctl.calibration.model.kernel_basis import KernelBasis
from photonctl.core.arrays import Indices, Reals
from photonctl.core.chip.description import Chip
from photonctl.core.mesh.metrics import FreePhases
from photonctl.core.mesh.propagation import gain_map


class Design:
    def __init__(self, chip: Chip) -> None:
        self.chip = chip
        self.circuit = circuit = chip.geometry
        self.nominal = chip.nominal_law()
        self.heater_segments = chip.heater_segments
        self.heaters = count = len(self.heater_segments)
        self.own = csr_array(
            (np.ones(count, dtype=np.float32), (self.heater_segments, np.arange(count))),
            (circuit.segments, count),
        )
        """[segment, heater]"""
        conductance = 1 / chip.heater_values("resistance_ohm")
        self.conductance_share: Reals = conductance / conductance.sum() * (chip.heaters.drive == "voltage")
        self.parallel_ohm = float(1 / conductance.sum())
        self.watts_per_rad: Reals = chip.heater_values("p_pi_mw") / (1e3 * np.pi)

    @cached_property
    def distances(self) -> Distances:
        return Distances(self.circuit, self.chip.heater_slots)

    @cached_property
    def basis(self) -> KernelBasis:
        return KernelBasis(self.distances)

    @cached_property
    def gain_map(self) -> csr_array:
        return gain_map(self.circuit)

    @cached_property
    def offset_segments(self) -> Indices:
        """Offsets on these can stand for those on all."""
        ports = [*self.circuit.input_segment, *self.circuit.output_segment]
        return np.union1d(np.flatnonzero(~self._gauge.cleared), ports)

    @cached_property
    def _gauge(self) -> Gauge:
        return Gauge(self.circuit, self.heater_segments, FreePhases.of_sides(self.circuit.ports))

    def offsets(self, segments_rad: Reals) -> Reals:
        """The unknowns that do the same as a phase on every segment."""
        pushed = self._gauge.push(segments_rad)
        moved_rad = pushed.segments_rad
        moved_rad[self.circuit.input_segment] += pushed.inputs_rad
        moved_rad[self.circuit.output_segment] += pushed.outputs_rad
        return np.asarray(np.angle(np.exp(1j * moved_rad[self.offset_segments])))

    def on_segments(self, offsets_rad: Reals) -> Reals:
        segments_rad = np.zeros(self.circuit.segments)
        segments_rad[self.offset_segments] = offsets_rad
        return segments_rad

    def split_gains(self, gain: Reals) -> list[Reals]:
        """Views: the cells, their arms, the inputs, the outputs, a crossing, and the multiports' segments."""
        cells = self.circuit.cells
        ports = self.circuit.ports
        return np.split(gain, np.cumsum([cells, cells, ports, ports, 1]))
