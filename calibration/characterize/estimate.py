"""The unknowns of the fit, and the readings that they predict.

With q the nominal phase of each heater's power, after its warming and the shared ground,

    φ[s] = offset[s] + slope[h] q[h] (for a heater h on the segment s) + Σ W[s, h] q[h],

where W is the kernel, except at the pairs that have a value of their own.

See "The forward model" in docs/theory.md.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from photonctl.calibration.characterize.crosstalk_terms import KernelBasis, Pairs
from photonctl.calibration.characterize.survey import Survey
from photonctl.calibration.model.chip_model import ChipModel
from photonctl.calibration.model.crosstalk import Crosstalk, Distances
from photonctl.calibration.model.gauge import Gauge
from photonctl.calibration.model.heater_map import HeaterMap
from photonctl.core.arrays import Complexes, Flags, Indices, Reals, SingleComplexes, Singles
from photonctl.core.chip.description import Chip
from photonctl.core.chip.ground import heater_drives
from photonctl.core.chip.heater_law import HeaterLaw
from photonctl.core.mesh.metrics import FreePhases
from photonctl.core.mesh.propagation import Couplers, gain_map

DEAD_SLOPE = 0.15
"""A heater that moves less than this part of its nominal phase counts as dead."""


class Unknowns(NamedTuple):
    """Values, or anything else that there is one of for each unknown."""

    offset: Reals
    """For each of the design's `offset_segments`."""
    slope: Reals
    """Over the nominal."""
    curvature: Reals
    """Of each heater's law, per radian."""
    pair: Reals
    kernel: Reals
    common: Reals
    """In a step, what is added to every slope and to every curvature. Then the ground's resistance, over that
    of all heaters in parallel."""
    angle: Reals
    gain: Reals
    """As the columns of `gain_map`."""

    def joined(self) -> Reals:
        return np.concatenate(self)

    def split(self, vector: Reals) -> "Unknowns":
        """Views into a vector of the same layout."""
        ends = np.cumsum([len(part) for part in self]).tolist()
        return Unknowns(*(vector[first:last] for first, last in zip([0, *ends], ends, strict=False)))


SLOPE, CURVATURE, GROUND = range(3)


class Design:
    """What a fit knows of a chip before any reading."""

    def __init__(self, chip: Chip) -> None:
        self.chip = chip
        self.circuit = circuit = chip.geometry
        self.nominal = chip.nominal_law()
        self.heater_segments = chip.heater_segments
        count = len(self.heater_segments)
        self.own = csr_array(
            (np.ones(count, dtype=np.float32), (self.heater_segments, np.arange(count))),
            (circuit.segments, count),
        )
        """[segment, heater]"""
        self.basis = KernelBasis(Distances(circuit, chip.heater_slots))
        self.gain_map = gain_map(circuit)
        conductance = 1 / chip.heater_values("resistance_ohm")
        self.conductance_share: Reals = conductance / conductance.sum() * (chip.heaters.drive == "voltage")
        self._gauge = Gauge(circuit, self.heater_segments, FreePhases.of_sides(circuit.ports))
        ports = [*circuit.input_segment, *circuit.output_segment]
        self.offset_segments: Indices = np.union1d(np.flatnonzero(~self._gauge.cleared), ports)
        """Offsets on these can stand for those on all."""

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
        """Views: the cells, their arms, the inputs, the outputs, and a crossing."""
        cells = self.circuit.cells
        ports = self.circuit.ports
        return np.split(gain, np.cumsum([cells, cells, ports, ports]))


class Prediction(NamedTuple):
    factors: SingleComplexes
    """[setting, segment]"""
    fields: Complexes
    """[setting, read, output]"""


@dataclass(frozen=True, eq=False)
class Estimate:
    design: Design
    values: Unknowns
    pairs: Pairs
    alive: Flags
    """A dead heater takes no current and warms nothing."""

    @classmethod
    def nominal(cls, design: Design) -> "Estimate":
        heaters = len(design.heater_segments)
        values = Unknowns(
            offset=np.zeros(len(design.offset_segments)),
            slope=np.ones(heaters),
            curvature=design.nominal.curvature / design.nominal.slope,
            pair=np.zeros(0),
            kernel=np.zeros(design.basis.terms),
            common=np.zeros(3),
            angle=np.zeros(len(design.circuit.couplers)),
            gain=np.zeros(design.gain_map.shape[1]),
        )
        none = np.zeros(0, dtype=np.int64)
        return cls(design, values, Pairs(design.basis, none, none), np.ones(heaters, dtype=np.bool_))

    def with_values(self, **parts: Reals) -> "Estimate":
        return replace(self, values=self.values._replace(**parts))

    def without_pairs(self) -> "Estimate":
        return replace(self.with_values(pair=np.zeros(0)), pairs=Estimate.nominal(self.design).pairs)

    def moved(self, step: Reals) -> "Estimate":
        values = self.values.split(self.values.joined() + step)
        values.slope[self.alive] += values.common[SLOPE]
        values.curvature[:] += values.common[CURVATURE]
        values.common[[SLOPE, CURVATURE]] = 0.0
        return replace(self, values=values)

    @cached_property
    def law(self) -> HeaterLaw:
        """Its phase is q."""
        nominal = self.design.nominal
        return HeaterLaw(nominal.drive, nominal.slope, self.values.curvature * nominal.slope)

    @property
    def ground_share(self) -> Reals:
        return np.asarray(self.values.common[GROUND] * self.design.conductance_share * self.alive)

    def heater_drives(self, drives: Reals) -> Reals:
        return heater_drives(self.law, self.ground_share, drives)

    def heat(self, drives: Reals) -> Reals:
        """q: [setting, heater]"""
        return self.law.phase_rad(self.heater_drives(drives))

    @cached_property
    def couplers(self) -> Couplers:
        return Couplers(self.design.circuit, self.values.angle)

    @cached_property
    def crosstalk(self) -> Singles:
        """W"""
        matrix = self.design.basis.matrix(self.values.kernel)
        matrix[self.pairs.places] = self.values.pair
        matrix[:, ~self.alive] = 0
        return matrix

    def heat_to_phases(self, heat: Reals) -> Reals:
        """[setting, segment], without the offsets."""
        own_rad = self.design.own @ (self.values.slope * heat).T
        return np.asarray(own_rad.T + heat.astype(np.float32) @ self.crosstalk.T)

    def predict(self, survey: Survey) -> Prediction:
        design = self.design
        cold = design.gain_map @ self.values.gain + 1j * design.on_segments(self.values.offset)
        phases_rad = self.heat_to_phases(self.heat(survey.drives))
        factors = np.empty(phases_rad.shape, dtype=np.complex64)
        fields = np.empty(survey.values.shape, dtype=np.complex128)
        for setting, inputs in enumerate(survey.inputs):
            factors[setting] = exact = np.exp(cold + 1j * phases_rad[setting])
            fields[setting] = self.couplers.matrix(exact, inputs).T
        fields[~survey.taken] = 0
        return Prediction(factors, fields)

    def model(self) -> ChipModel:
        design = self.design
        values = self.values
        law = replace(self.law, slope=design.nominal.slope * values.slope * self.alive)
        per_heat = self.alive / np.where(self.alive, values.slope, 1.0)
        beyond = (values.pair - self.pairs.from_kernel @ values.kernel) * per_heat[self.pairs.heaters]
        distances = design.basis.distances
        pairs = csr_array((beyond, self.pairs.places), shape=distances.matrix_shape)
        crosstalk = Crosstalk(distances, design.basis.kernel(values.kernel), per_heat, pairs)
        offset_rad = design.on_segments(values.offset)
        heaters = HeaterMap(
            design.circuit, design.heater_segments, law, offset_rad, self.ground_share, crosstalk
        )
        cells, arms, inputs, outputs, crossing = design.split_gains(values.gain)
        return ChipModel(heaters, values.angle, cells, arms, inputs, outputs, crossing)
