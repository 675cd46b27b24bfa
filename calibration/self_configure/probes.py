"""Ways to see the vector that a diagonal makes, with the port levels divided out."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from photonctl.calibration.measuring.recorder import Recorder
from photonctl.calibration.self_configure.phase_setter import PhaseSetter, Steps
from photonctl.core.arrays import Complexes, Reals


@dataclass(frozen=True, eq=False)
class Probe(ABC):
    recorder: Recorder
    setter: PhaseSetter
    levels: Reals
    repeats: int

    @abstractmethod
    def vector(self) -> Complexes: ...

    @abstractmethod
    def element(self, port: int) -> complex: ...

    def vectors(self, steps: Steps) -> Complexes:
        """A row for each step."""
        seen = []
        for step in steps:
            for slot, phase_rad in step:
                self.setter.turn(slot, phase_rad)
            seen.append(self.vector())
        return np.array(seen)


class ColumnProbe(Probe):
    """The outputs for the input that is lit: one read."""

    def vector(self) -> Complexes:
        self.setter.commit()
        return self.recorder.read_outputs(self.repeats) * self.levels

    def element(self, port: int) -> complex:
        return complex(self.vector()[port])

    def vectors(self, steps: Steps) -> Complexes:
        fields = self.setter.sweep(steps) if self.repeats == 1 else None
        return super().vectors(steps) if fields is None else fields * self.levels


@dataclass(frozen=True, eq=False)
class RowProbe(Probe):
    """One output for each input in turn: a read for each input that can reach it."""

    output: int
    inputs: range

    def vector(self) -> Complexes:
        row = np.zeros(self.recorder.ports, dtype=np.complex128)
        row[self.inputs] = [self.element(port) for port in self.inputs]
        return row

    def element(self, port: int) -> complex:
        self.setter.commit()
        self.recorder.light_port(port)
        return complex(self.recorder.read_outputs(self.repeats)[self.output] * self.levels[port])
