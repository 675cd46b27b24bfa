"""A real daemon process on a simulated bench: killed, polled during a fit, and worked for long."""

import http.client
import random
import tempfile
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
import psutil

from benchmarks.figure import Figure
from tests.support.daemon_kills import Ledger
from tests.support.daemon_process import TOKEN, DaemonProcess, ended, submit, until, write_chip

_CLIENTS = 20
_POLL_PAUSE_S = 0.05


def figures() -> Iterator[Figure]:
    for measure in (latency, memory, kills):
        with tempfile.TemporaryDirectory() as folder:
            yield from measure(Path(folder))


def latency(folder: Path) -> Iterator[Figure]:
    with DaemonProcess(write_chip(folder, mesh="clements", ports=32), folder / "store") as daemon:
        job = f"/api/v1/jobs/{submit(daemon.http, 'characterize')}"

        def fitting() -> bool:
            return "fitting" in (daemon.http.get(job).json()["progress"] or {}).get("stage", "")

        until(fitting)
        done, deadline_s = threading.Event(), time.monotonic() + 15
        with ThreadPoolExecutor(_CLIENTS) as pool:
            polls = [pool.submit(_poll, daemon.url, done) for _ in range(_CLIENTS)]
            try:
                while fitting() and time.monotonic() < deadline_s:
                    time.sleep(0.2)
            finally:
                done.set()
    times_ms = 1e3 * np.concatenate([poll.result() for poll in polls])
    yield Figure(
        f"Status during a fit at N = 32, {_CLIENTS} clients: 99th percentile (ms)",
        float(np.percentile(times_ms, 99)),
        at_most=100,
        detail=f"median {np.median(times_ms):.1f} ms, of {len(times_ms)}; each pauses {_POLL_PAUSE_S:g} s",
    )


def _poll(url: str, done: threading.Event) -> list[float]:
    """The times of those answers which say that the fit is going on."""
    times_s = []
    with closing(http.client.HTTPConnection(urlsplit(url).netloc, timeout=30)) as connection:
        while not done.wait(_POLL_PAUSE_S):
            start_s = time.perf_counter()
            connection.request("GET", "/api/v1/status", headers={"Authorization": f"Bearer {TOKEN}"})
            if b"fitting" in connection.getresponse().read():
                times_s.append(time.perf_counter() - start_s)
    return times_s


def memory(folder: Path) -> Iterator[Figure]:
    kinds = ("program", "measure", "calibrate", "restore", "program")
    with DaemonProcess(write_chip(folder, ports=8, hold={"interval_s": 0.5}), folder / "store") as daemon:
        sizes_mb, done = [], 0
        for batch in range(22):
            job_ids = [
                submit(daemon.http, kind, **({} if kind == "restore" else {"target": f"haar:{batch}{index}"}))
                for index, kind in enumerate(10 * kinds)
            ]
            done += sum(ended(daemon.http, job_id)["state"] == "done" for job_id in job_ids)
            sizes_mb.append(psutil.Process(daemon.process.pid).memory_info().rss / 1e6)
    yield Figure("Jobs done, of 1,100", done, at_least=1100)
    yield Figure(
        "Growth of resident memory over 1,000 jobs, after 100 to warm up (MB)",
        sizes_mb[-1] - sizes_mb[1],
        at_most=10,
        detail=f"{sizes_mb[1]:.1f} MB, then {sizes_mb[11]:.1f} halfway, then {sizes_mb[-1]:.1f}",
    )


def kills(folder: Path) -> Iterator[Figure]:
    ledger, chance = Ledger(folder), random.Random(0)
    for count in range(50):
        ledger.work_and_kill(chance.uniform(0.0, 0.5), warm=count % 5 > 0)
    audit = ledger.audit()
    detail = f"of {len(ledger.accepted)}; {audit.interrupted} were running, and are marked interrupted"
    yield Figure(
        "50 kills at random moments: accepted jobs lost", len(audit.lost_jobs), at_most=0, detail=detail
    )
    detail = f"of {len(ledger.finished)}"
    yield Figure("50 kills: finished runs lost or changed", len(audit.lost_runs), at_most=0, detail=detail)
    yield Figure("50 kills: faults in the store or at a restart", len(audit.faults), at_most=0)
