"""Fixtures for other projects' tests. pytest finds them wherever photonctl is installed."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any, NamedTuple

import pytest

if TYPE_CHECKING:
    from photonctl.control.controller import Controller
    from photonctl.core.chip.description import Chip
    from photonctl.sim_backend.bench import SimulatedBench


class SimulatedLab(NamedTuple):
    chip: Chip
    bench: SimulatedBench
    controller: Controller


@pytest.fixture
def simulated_lab(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Callable[..., SimulatedLab]]:
    """A factory: `simulated_lab(mesh, ports, profile, seed, heaters={...}, **effects)`.

    Each call gives a new chip on a simulated bench, with a controller and a store of its own.
    """
    from photonctl.config.chip_file import chip_from_dict
    from photonctl.control.controller import Controller
    from photonctl.sim_backend.bench import simulated_bench

    with ExitStack() as opened:

        def make(
            mesh: str = "reck",
            ports: int = 8,
            profile: str = "lab",
            seed: int = 0,
            heaters: dict[str, Any] | None = None,
            power_budget_mw: float | None = None,
            **effects: object,
        ) -> SimulatedLab:
            values = {"resistance_ohm": 1500, "p_pi_mw": 20, "max_v": 10, **(heaters or {})}
            section = {"name": "simulated", "mesh": mesh, "ports": ports, "heaters": values}
            chip = chip_from_dict({"chip": {**section, "power_budget_mw": power_budget_mw}})
            bench = simulated_bench(chip, profile, seed, **effects)
            controller = opened.enter_context(Controller(chip, bench, tmp_path_factory.mktemp("photonctl")))
            return SimulatedLab(chip, bench, controller)

        yield make
