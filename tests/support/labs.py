"""Simulated chips for the benchmarks, and their true errors."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from photonctl.config.chip_file import chip_from_dict
from photonctl.control.controller import Controller
from photonctl.core.arrays import Complexes, Reals
from photonctl.core.mesh.families import build_mesh
from photonctl.core.mesh.metrics import FreePhases, Metrics, compare
from photonctl.pytest_plugin import SimulatedLab
from photonctl.sim_backend.bench import simulated_bench
from photonctl.sim_backend.heat_spread import floor_plan_um
from photonctl.sim_backend.spec import SimulatedSpec
from tests.support.floor import floor_error

SEEDS = range(5)
NOMINAL_HEATERS = {"resistance_ohm": 1500, "p_pi_mw": 20, "max_v": 10}


@contextmanager
def lab(
    mesh: str,
    ports: int,
    profile: str,
    seed: int,
    heaters: dict[str, Any] | None = None,
    cell: dict[str, str] | None = None,
    positions_um: dict[str, tuple[float, float]] | None = None,
    **effects: object,
) -> Iterator[SimulatedLab]:
    section = {
        "name": "benchmark",
        "mesh": mesh,
        "ports": ports,
        "cell": cell,
        "positions_um": positions_um,
        "heaters": NOMINAL_HEATERS | (heaters or {}),
    }
    chip = chip_from_dict({"chip": section})
    bench = simulated_bench(chip, profile, seed, **effects)
    with tempfile.TemporaryDirectory() as store, Controller(chip, bench, store) as controller:
        yield SimulatedLab(chip, bench, controller)


def folded_positions_um(mesh: str, ports: int) -> tuple[dict[str, tuple[float, float]], Reals]:
    """Of the heaters, and of every stretch, on the simulator's folded floor plan."""
    circuit = build_mesh(mesh, ports).circuit
    stretches_um = floor_plan_um(circuit, SimulatedSpec(floor_plan="folded"))
    heaters_um = stretches_um[circuit.slot_x, circuit.slot_y].tolist()
    return {name: (x, y) for name, (x, y) in zip(circuit.slot_names, heaters_um, strict=True)}, stretches_um


def truth(simulated: SimulatedLab, target: Complexes) -> Metrics:
    """Once all the heat has arrived."""
    return compare(simulated.bench.true_matrix(settled=True), target, _unseen_phases(simulated))


def floor(simulated: SimulatedLab, target: Complexes) -> float:
    """The least that `truth` could be. The search also starts from the drives that are on."""
    chip = simulated.bench.truth
    return floor_error(chip, target, chip.phases_rad(settled=True), free=_unseen_phases(simulated))


def _unseen_phases(simulated: SimulatedLab) -> FreePhases:
    if simulated.bench.power_bench:
        return FreePhases.of_sides(simulated.chip.ports, inputs=True, outputs=True)
    return simulated.chip.free_phases()


def median(values: list[float]) -> float:
    return float(np.median(values))
