"""Simulated chips on benches that hide the port phases, and their true errors."""

import numpy as np

from photonctl.core.arrays import Complexes
from photonctl.core.mesh.metrics import FreePhases, compare
from photonctl.sim_backend.bench import SimulatedBench


def all_ports(ports: int) -> FreePhases:
    return FreePhases.of_sides(ports, inputs=True, outputs=True)


def error_without_ports(bench: SimulatedBench, target: Complexes) -> float:
    """On the connected inputs, and up to every port's phase."""
    lit = np.array(bench.truth.description.lit_inputs)
    return compare(bench.true_matrix(), target[:, lit], all_ports(len(target)), lit).error
