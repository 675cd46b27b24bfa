"""Ways to see the vector that a chain makes, with the port levels divided out."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from photonctl.calibration.meter import Meter
from photonctl.calibration.phase_panel import PhasePanel
from photonctl.core.arrays import Complexes, Reals


class Probe(Protocol):
    def vector(self) -> Complexes: ...

    def element(self, port: int) -> complex: ...


@dataclass(frozen=True, eq=False)
class ColumnProbe:
    """The outputs for the input that is lit: one read."""

    meter: Meter
    panel: PhasePanel
    levels: Reals
    repeats: int

    def vector(self) -> Complexes:
        self.panel.commit()
        return self.meter.read_outputs(self.repeats) * self.levels

    def element(self, port: int) -> complex:
        return complex(self.vector()[port])


@dataclass(frozen=True, eq=False)
class RowProbe:
    """One output for each input in turn: a read for each input that can reach it."""

    meter: Meter
    panel: PhasePanel
    levels: Reals
    repeats: int
    output: int
    inputs: range

    def vector(self) -> Complexes:
        row = np.zeros(self.meter.ports, dtype=np.complex128)
        row[self.inputs] = [self.element(port) for port in self.inputs]
        return row

    def element(self, port: int) -> complex:
        self.panel.commit()
        self.meter.light_port(port)
        return complex(self.meter.read_outputs(self.repeats)[self.output] * self.levels[port])
