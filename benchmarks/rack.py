"""The Ratio method through pyserial and pyvisa on the emulated rack, against the same chip in process."""

import os
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from statistics import fmean
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple, cast
from unittest import mock

import numpy as np

from benchmarks.figure import Figure
from photonctl.config.chip_file import LoadedChip, chip_from_dict
from photonctl.control.controller import Controller
from photonctl.core.arrays import Complexes
from photonctl.core.mesh.metrics import compare
from photonctl.sim_backend.bench import SimulatedBench, open_simulated
from photonctl.sim_backend.emulators.equipment import Equipment
from photonctl.sim_backend.emulators.rack import EmulatedRack
from photonctl.sim_backend.spec import SimulatedSpec
from photonctl.targets import load_target
from tests.support.labs import NOMINAL_HEATERS

TARGET = "haar:3"
# Noise alone moves the error of one run on a small mesh by a fifth, so means of three are compared.
_TARGETS = (TARGET, "haar:4", "haar:5")
_BARE_READS = 50
_RECEIVER_FAULTS = {"iq_dark_offset": 0.02, "iq_gain_imbalance": 0.08, "iq_quadrature_error_rad": 0.06}


@dataclass(frozen=True)
class Setup:
    """A chip with the `lab` profile, and the instruments around it."""

    mesh: str
    source: str
    equipment: dict[str, Any] = field(default_factory=dict)
    drive: str = "voltage"
    removed_effects: dict[str, float] = field(default_factory=dict)
    """Only on the rack, whose drivers must take them out. The chip in process is spared them."""

    def chip(self, ports: int, seed: int = 1) -> LoadedChip:
        heaters = NOMINAL_HEATERS | {"drive": self.drive}
        chip = {"name": "rack", "mesh": self.mesh, "ports": ports, "heaters": heaters}
        bench = {"kind": "simulated", "seed": seed, "source": self.source, "heater_settle_s": 0}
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


class Comparison(NamedTuple):
    """Errors are means over the targets. The first two are of the simulator's hidden truth."""

    rack_error: float
    in_process_error: float
    reported_error: float
    reads: int
    own_ms_a_read: float
    """Processor time of the calling thread: calibration, store, drivers, pyvisa and pyserial."""
    own_ms_a_bare_read: float
    """The same for a read of the outputs with no setting before it."""
    wall_ms_a_read: float
    drives_past_limit: int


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


def true_error(matrix: Complexes, target: str = TARGET) -> float:
    return compare(matrix, load_target(target, len(matrix)).matrix).error


def errors_in_process(setup: Setup, ports: int, targets: Sequence[str], seed: int = 1) -> list[float]:
    bench, errors = setup.bench_in_process(ports, seed), []
    with scratch_folder() as store, Controller(setup.chip(ports, seed), bench, store) as controller:
        for target in targets:
            controller.calibrate(target)
            errors.append(true_error(bench.true_matrix(), target))
    return errors


def compare_with_in_process(setup: Setup, ports: int, seed: int = 1) -> Comparison:
    runs, errors, own_s, wall_s = [], [], 0.0, 0.0
    with setup.rack(ports, seed, timeout_s=30) as rack, scratch_folder() as store:
        with Controller(chip_from_dict(config_without_ramps(rack)), store=store) as controller:
            controller.characterize()
            for target in _TARGETS:
                own_start_s, wall_start_s = time.thread_time(), time.perf_counter()
                runs.append(controller.calibrate(target))
                own_s += time.thread_time() - own_start_s
                wall_s += time.perf_counter() - wall_start_s
                errors.append(true_error(rack.true_matrix(), target))
            bench, bare_start_s = controller.session.bench(), time.thread_time()
            for _ in range(_BARE_READS):
                bench.read_outputs()
            bare_s = time.thread_time() - bare_start_s
        reads = sum(run.reads for run in runs)
        return Comparison(
            rack_error=fmean(errors),
            in_process_error=fmean(errors_in_process(setup, ports, _TARGETS, seed)),
            reported_error=fmean(cast(float, run.error) for run in runs),
            reads=reads,
            own_ms_a_read=1e3 * own_s / reads,
            own_ms_a_bare_read=1e3 * bare_s / _BARE_READS,
            wall_ms_a_read=1e3 * wall_s / reads,
            drives_past_limit=rack.drive_log.count_past_limit,
        )


def commands_to_set_one_heater(dac: Any, ports: int) -> tuple[int, int]:
    """To all instruments together, the most over all heaters: commands that are answered, and all."""
    most = (0, 0)
    with Setup("reck", "one-port").rack(ports, dac=dac, timeout_s=30) as rack, scratch_folder() as store:
        config = config_without_ramps(rack)
        # The interlock asks for the temperature by the clock, whatever else is done.
        config["bench"]["temperature"]["interval_s"] = 600
        with Controller(chip_from_dict(config), store=store) as controller:
            bench, drives = controller.session.bench(), np.ones(ports * ports)
            bench.set_drives(drives)
            for heater in range(len(drives)):
                before, drives[heater] = len(rack.exchanges()), 2.0
                bench.set_drives(drives)
                sent = rack.exchanges()[before:]
                most = max(most, (sum(bool(exchange.reply) for exchange in sent), len(sent)))
            assert np.allclose(rack.drives(), 2.0, atol=1e-3)
    return most


def figures() -> Iterator[Figure]:
    for name, setup in SETUPS.items():
        results = [compare_with_in_process(setup, ports=8, seed=seed) for seed in (1, 2)]
        worst = max(results, key=lambda result: result.rack_error / result.in_process_error)
        yield Figure(
            f"Error on the rack ÷ in process, N = 8: {name}",
            worst.rack_error / worst.in_process_error,
            at_most=1.2,
            detail=f"worse of 2 chips, mean of 3 targets: "
            f"{worst.rack_error:.4f} against {worst.in_process_error:.4f}",
        )
        slower = max(results, key=lambda result: result.own_ms_a_read)
        yield Figure(
            f"Own work a read in ms, N = 8: {name}",
            slower.own_ms_a_read,
            at_most=2,
            detail=f"slower of 2 chips; {slower.reads} reads with their settings; "
            f"{slower.own_ms_a_bare_read:.2f} ms for a read alone; "
            f"{slower.wall_ms_a_read:.2f} ms on the clock, with the emulators' work and all waits",
        )
    for dac in ("qontrol", "qdac2"):
        exchanges, commands = commands_to_set_one_heater(dac, ports=8)
        detail = f"the most over 64 heaters, for a step that needs no ramp; commands sent: {commands}"
        yield Figure(f"Exchanges to set one heater: {dac}", exchanges, at_most=1, at_least=1, detail=detail)
