"""Emulated racks that between them hold every driver, and the same chips in process."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from tempfile import TemporaryDirectory
from typing import Any
from unittest import mock

from photonctl.config.chip_file import LoadedChip, chip_from_dict
from photonctl.control.controller import Controller
from photonctl.core.arrays import Complexes
from photonctl.core.mesh.metrics import FreePhases, compare
from photonctl.sim_backend.bench import SimulatedBench, open_simulated
from photonctl.sim_backend.emulators.equipment import Equipment
from photonctl.sim_backend.emulators.rack import EmulatedRack
from photonctl.sim_backend.spec import SimulatedSpec
from photonctl.targets import load_target
from tests.support.labs import NOMINAL_HEATERS

TARGET = "haar:3"
_RECEIVER_FAULTS = {"iq_dark_offset": 0.02, "iq_gain_imbalance": 0.08, "iq_quadrature_error_rad": 0.06}


@dataclass(frozen=True)
class Setup:
    """A chip with the `lab` profile, or on a power bench `packaged`, and the instruments around it."""

    mesh: str
    source: str
    equipment: dict[str, Any] = field(default_factory=dict)
    drive: str = "voltage"
    removed_effects: dict[str, float] = field(default_factory=dict)
    """Only on the rack, whose drivers must take them out. The chip in process is spared them."""
    receiver: str = "iq"
    heaters: dict[str, Any] = field(default_factory=dict)

    @property
    def verb(self) -> str:
        return "calibrate" if self.receiver == "iq" else "program"

    def true_error(self, matrix: Complexes, target: str = TARGET) -> float:
        """Power meters see no port's phase."""
        unseen = self.receiver == "power"
        free = FreePhases.of_sides(len(matrix), inputs=unseen, outputs=unseen)
        return true_error(matrix, target, free)

    def chip(self, ports: int, seed: int = 1) -> LoadedChip:
        heaters = NOMINAL_HEATERS | {"drive": self.drive} | self.heaters
        chip = {"name": "rack", "mesh": self.mesh, "ports": ports, "heaters": heaters}
        bench = {"kind": "simulated", "seed": seed, "source": self.source, "heater_settle_s": 0}
        bench |= {"receiver": "power", "profile": "packaged"} if self.receiver == "power" else {}
        return chip_from_dict({"chip": chip, "bench": bench})

    def rack(self, ports: int, seed: int = 1, **equipment: Any) -> EmulatedRack:
        file = self.chip(ports, seed).file
        assert isinstance(file.bench, SimulatedSpec)
        spec = file.bench.model_copy(update=self.removed_effects)
        return EmulatedRack(file.chip, spec, Equipment(**{**self.equipment, **equipment}))

    def bench_in_process(self, ports: int, seed: int = 1) -> SimulatedBench:
        file = self.chip(ports, seed).file
        assert isinstance(file.bench, SimulatedSpec)
        return open_simulated(file.chip, file.bench)


SETUPS = {
    "reck, modulators, Qontrol, 34970A": Setup("reck", "vector", removed_effects=_RECEIVER_FAULTS),
    "reck, switch, Qontrol in current mode, SR830": Setup(
        "reck", "one-port", {"receiver": "sr830", "laser": "keysight-n777x"}, drive="current"
    ),
    "clements-diagonal, modulators, QDAC-II, relays, N774x": Setup(
        "clements-diagonal", "vector", {"dac": "qdac2", "laser": "keysight-816x"}
    ),
    "clements-diagonal, switch, SCPI DAC, SR860": Setup(
        "clements-diagonal", "one-port", {"dac": "scpi-dac", "receiver": "sr860", "drop_ports": "dac"}
    ),
    "clements-diagonal, all on Qontrol and 34970A, TCP only": Setup(
        "clements-diagonal",
        "vector",
        {"bias_dac": "qontrol", "drop_ports": "dac", "diagonal": "keysight-34970a", "tcp_only": True},
        removed_effects={"lo_drift_rad_per_sqrt_s": 1.0},
    ),
}

TYPICAL_LAB = Setup(
    "clements",
    "one-port",
    {"laser": "always-on", "switch": "efef", "output_switch": "lfiber", "receiver": "thorlabs-pm100d"},
    drive="current",
    receiver="power",
    heaters={"max_v": None, "max_ma": 5.54, "absent": ["screen*"]},
)
"""As configs/typical-lab.yaml."""
POWER_SETUPS = {
    "the typical lab": TYPICAL_LAB,
    "Sercalo switch, MPM-210H with a reference": Setup(
        "reck",
        "one-port",
        {"switch": "sercalo-rsc", "receiver": "santec-mpm", "power_reference": True},
        receiver="power",
    ),
    "NI outputs and photodiodes": Setup(
        "clements",
        "one-port",
        {"dac": "nidaqmx", "switch": "lfiber", "receiver": "nidaqmx"},
        receiver="power",
    ),
    "laser and power modules in one 8164": Setup(
        "reck", "one-port", {"laser": "keysight-816x", "receiver": "keysight-816x"}, receiver="power"
    ),
    "a home-made DAC, power modules in an 8164": Setup(
        "reck", "one-port", {"dac": "text-dac", "receiver": "keysight-816x"}, receiver="power"
    ),
}
ALL_SETUPS = SETUPS | POWER_SETUPS


def config_without_ramps(rack: EmulatedRack) -> dict[str, Any]:
    """Their steps would be most of the time and of the exchanges."""
    config = rack.config()
    config["bench"]["heaters"]["max_slew_v_per_s"] = 1e6
    return config


@contextmanager
def scratch_folder() -> Iterator[str]:
    """For a store and the bench's locks."""
    with TemporaryDirectory() as folder, mock.patch.dict(os.environ, PHOTONCTL_LOCK_DIR=folder):
        yield folder


def true_error(matrix: Complexes, target: str = TARGET, free: FreePhases | None = None) -> float:
    return compare(matrix, load_target(target, len(matrix)).matrix, free).error


def errors_in_process(setup: Setup, ports: int, targets: Sequence[str], seed: int = 1) -> list[float]:
    bench, errors = setup.bench_in_process(ports, seed), []
    with scratch_folder() as store, Controller(setup.chip(ports, seed), bench, store) as controller:
        for target in targets:
            getattr(controller, setup.verb)(target)
            errors.append(setup.true_error(bench.true_matrix(), target))
    return errors
