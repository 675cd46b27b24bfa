"""A day of drift on the virtual clock, with the daemon's hold and without."""

import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

import photonctl
from photonctl.core.arrays import Reals
from photonctl.daemon.service import Service
from photonctl.protocol.requests import JOB_REQUEST
from tests.support.labs import NOMINAL_HEATERS

_SAMPLE_S = 10.0
# Slower than the simulator's defaults, and nearer to instruments on a network.
_TIMING = {"read_time_s": 0.02, "heater_settle_s": 0.1}


class Day(NamedTuple):
    errors: Reals
    """The true error, from the end of the job on."""
    busy_part: float
    """Of the time, with hold's computing counted in."""
    corrections: int


def simulate(mesh: str, kind: str, ports: int, hours: float, drift: float, hold: bool, seed: int = 1) -> Day:
    """Set the chip by a job of this `kind`, then step the daemon's worker with hold's default settings."""
    heaters = NOMINAL_HEATERS
    section = {"name": "held", "mesh": mesh, "ports": ports, "heaters": heaters}
    chip = photonctl.chip_from_dict({"chip": section, "hold": {"enabled": hold}})
    bench = photonctl.simulated_bench(chip, "lab", seed, drift_rad_per_sqrt_h=drift, **_TIMING)
    clock, target = bench.clock, photonctl.load_target(f"haar:{seed}", ports).matrix
    with tempfile.TemporaryDirectory() as store, Service(chip, Path(store), bench, clock) as service:
        refine = {"refine": 1} if kind == "program" else {}
        job = service.submit(JOB_REQUEST.validate_python({"kind": kind, "target": f"haar:{seed}", **refine}))
        service.worker.step()
        assert service.queue.get(job.id).state == "done"
        errors, busy_s, start_s = [], 0.0, clock.now_s()
        for sample_s in start_s + np.arange(0, 3600 * hours, _SAMPLE_S):
            clock.sleep(sample_s - clock.now_s())
            errors.append(photonctl.compare(bench.true_matrix(), target).error)
            bench_s, computer_s = clock.now_s(), time.perf_counter()
            service.worker.step()
            busy_s += clock.now_s() - bench_s + time.perf_counter() - computer_s
        return Day(np.array(errors), busy_s / (3600 * hours), service.worker.hold.corrections)
