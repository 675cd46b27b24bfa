"""Custom circuits for tests and benchmarks."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from photonctl.control.controller import Controller
from photonctl.control.goals import goal_of
from photonctl.core.arrays import Complexes
from photonctl.core.chip.description import Chip
from photonctl.core.mesh.known_circuits import named_circuit
from photonctl.core.mesh.propagation import Couplers
from photonctl.pytest_plugin import SimulatedLab
from photonctl.runs.run import Run
from photonctl.sim_backend.bench import simulated_bench
from tests.support.chips import make_chip


def circuit_list(name: str, ports: int) -> list[dict[str, Any]]:
    """For `circuit:`. The name is `bell`, `three-coupler`, `butterfly`, or that of a built-in mesh."""
    return [part.model_dump(exclude_none=True) for part in named_circuit(name, ports)]


def custom_chip(name: str, ports: int, **keys: Any) -> Chip:
    return make_chip("custom", ports, circuit=circuit_list(name, ports), **keys)


def multiport_layers(layers: int, ports: int = 4, **keys: Any) -> Chip:
    """Multiports across the whole chip, with a heater on each waveguide between them."""
    circuit: list[dict[str, Any]] = [{"multiport": list(range(ports))}]
    for layer in range(1, layers):
        circuit += [{"heater": f"L{layer}w{w}", "waveguide": w} for w in range(ports)]
        circuit.append(circuit[0])
    return make_chip("custom", ports, circuit=circuit, **keys)


@contextmanager
def lab_of(chip: Chip, profile: str = "packaged", seed: int = 0, **effects: object) -> Iterator[SimulatedLab]:
    bench = simulated_bench(chip, profile, seed, **effects)
    with tempfile.TemporaryDirectory() as store, Controller(chip, bench, store) as controller:
        yield SimulatedLab(chip, bench, controller)


def true_error(lab: SimulatedLab, run: Run) -> float:
    """Of the chip as it is now, against the run's target, placement and free phases."""
    return goal_of(lab.chip, run).metrics(lab.bench.true_matrix()).error


def reachable_target(chip: Chip, seed: int) -> Complexes:
    """What the circuit does at random phases, with perfect couplers and no loss."""
    circuit = chip.geometry
    turns = np.exp(2j * np.pi * np.random.default_rng(seed).random(circuit.segments))
    return Couplers(circuit, np.zeros(len(circuit.couplers))).matrix(turns)
