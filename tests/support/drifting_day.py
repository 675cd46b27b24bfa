"""A day of drift on the virtual clock, with the daemon's hold and without."""

import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

import photonctl
from photonctl.core.arrays import Reals
from photonctl.daemon.service import Service
from photonctl.daemon.work.jobs import JOB_REQUEST
from tests.support.labs import NOMINAL_HEATERS
from tests.support.power_labs import all_ports

_SAMPLE_S = 10.0
# Slower than the simulator's defaults, and nearer to instruments on a network.
_TIMING = {"read_time_s": 0.02, "heater_settle_s": 0.1}


class Day(NamedTuple):
    errors: Reals
    """The true error, from the end of the job on."""
    busy_part: float
    """Of the time, with hold's computing counted in."""
    corrections: int
    reported_error: float
    """What the daemon shows at the end."""
    alarm: bool
    """At the end."""


def simulate(
    mesh: str,
    kind: str,
    ports: int,
    hours: float,
    drift: float,
    hold: bool,
    seed: int = 1,
    target_name: str | None = None,
    by_powers: bool = False,
) -> Day:
    """Set the chip by a job of this `kind`, then step the daemon's worker with hold's default settings.

    `by_powers` takes the profile `packaged` with power meters, and leaves the port phases out of the errors.
    """
    heaters = NOMINAL_HEATERS
    section = {"name": "held", "mesh": mesh, "ports": ports, "heaters": heaters}
    chip = photonctl.chip_from_dict({"chip": section, "hold": {"enabled": hold}})
    kind_of_bench = {"profile": "packaged", "receiver": "power"} if by_powers else {"profile": "lab"}
    bench = photonctl.simulated_bench(chip, seed=seed, drift_rad_per_sqrt_h=drift, **kind_of_bench, **_TIMING)
    clock = bench.clock
    target_name = target_name or f"haar:{seed}"
    target = photonctl.load_target(target_name, ports).matrix
    free = all_ports(ports) if by_powers else None
    with tempfile.TemporaryDirectory() as store, Service(chip, Path(store), bench, clock) as service:
        refine = {"refine": 1} if kind == "program" else {}
        job = service.submit(JOB_REQUEST.validate_python({"kind": kind, "target": target_name, **refine}))
        service.worker.step()
        assert service.queue.get(job.id).state == "done"
        errors, busy_s, start_s = [], 0.0, clock.now_s()
        for sample_s in start_s + np.arange(0, 3600 * hours, _SAMPLE_S):
            clock.sleep(sample_s - clock.now_s())
            errors.append(photonctl.compare(bench.true_matrix(), target, free).error)
            bench_s, computer_s = clock.now_s(), time.perf_counter()
            service.worker.step()
            busy_s += clock.now_s() - bench_s + time.perf_counter() - computer_s
        status = service.worker.hold.status()
        return Day(
            np.array(errors),
            busy_s / (3600 * hours),
            status.corrections,
            service.worker.shown.error,
            status.state == "alarm",
        )
