"""What a chip is asked to do, and how near a matrix comes to it."""

from dataclasses import dataclass

import numpy as np

from photonctl.core.arrays import Complexes, Indices
from photonctl.core.mesh.metrics import FreePhases, Metrics, compare, levelled


@dataclass(frozen=True, eq=False)
class Goal:
    target: Complexes
    """One column for each of `inputs`."""
    inputs: Indices
    free: FreePhases

    def metrics(self, matrix: Complexes) -> Metrics:
        return compare(matrix, self.target, self.free, self.inputs)

    def levelled(self, matrix: Complexes) -> Complexes:
        """The part of the matrix that the target speaks of, with all that a mesh cannot set removed."""
        return levelled(matrix, self.target, self.free, self.inputs)

    def completed(self) -> Complexes:
        """A unitary with the given columns. The others stay near a dense matrix, which a mesh sets well."""
        ports, count = self.target.shape
        if count == ports and (self.inputs == np.arange(ports)).all():
            return self.target
        others = np.setdiff1d(np.arange(ports), self.inputs)
        filler = np.random.default_rng(0).standard_normal((ports, len(others), 2)) @ np.array([1, 1j])
        unitary = np.empty((ports, ports), dtype=np.complex128)
        unitary[:, self.inputs] = self.target
        unitary[:, others] = np.linalg.qr(np.column_stack([self.target, filler]))[0][:, count:]
        return unitary
