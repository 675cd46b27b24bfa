"""Ways to see the vector that a diagonal makes, with the port levels divided out."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from photonctl.calibration.measuring.recorder import Recorder
from photonctl.calibration.self_configure.phase_setter import PhaseSetter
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

    def _read(self) -> Complexes:
        self.setter.commit()
        fields = self.recorder.read_outputs(self.repeats)
        if (undo := self.setter.undo_port_turns()) is None:
            return fields
        # Where several inputs are lit, the chip has a screen, and they turn together.
        inputs, outputs = undo
        return np.asarray(fields * outputs * inputs[np.argmax(np.abs(self.recorder.field))])


class ColumnProbe(Probe):
    """The outputs for the input that is lit: one read."""

    def vector(self) -> Complexes:
        return self._read() * self.levels

    def element(self, port: int) -> complex:
        return complex(self.vector()[port])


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
        self.recorder.light_port(port)
        return complex(self._read()[self.output] * self.levels[port])
