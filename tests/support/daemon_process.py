"""A real daemon process on a free port, for tests and benchmarks."""

import json
import os
import subprocess
import sys
import time

import httpx

TOKEN, READ_TOKEN = "full-token-0123456789", "read-token-0123456789"


def chip_document(name="example", mesh="reck", ports=4, bench=None, hold=None, heaters=None):
    values = {"resistance_ohm": 1500, "p_pi_mw": 20, "max_v": 10, **(heaters or {})}
    return {
        "chip": {"name": name, "mesh": mesh, "ports": ports, "heaters": values},
        "bench": {"kind": "simulated", "profile": "lab", "seed": 1, **(bench or {})},
        **({} if hold is None else {"hold": hold}),
    }


def write_chip(folder, **changes):
    path = folder / "chip.yaml"
    path.write_text(json.dumps(chip_document(**changes)), encoding="utf-8")
    return path


def connect(url, token=TOKEN):
    headers = {"Authorization": f"Bearer {token}"} if token else {}
    # No test uses TLS through this, and loading the authorities' certificates is slow.
    return httpx.Client(base_url=url, headers=headers, timeout=60, trust_env=False, verify=False)


def until(condition, timeout_s=120):
    """The condition's first true value."""
    deadline_s = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline_s, "timed out"
        time.sleep(0.01)
    return value


def submit(http, kind, **fields):
    return http.post("/api/v1/jobs", json={"kind": kind, **fields}).raise_for_status().json()["id"]


def ended(http, job_id):
    return until(lambda: (job := http.get(f"/api/v1/jobs/{job_id}").json())["ended"] and job)


class DaemonProcess:
    """Has `url`, `http` (with the full token), `process`, and `log` (the path of its standard error)."""

    def __init__(self, chip_path, store, *arguments, log=None):
        self.log = log or store.with_name(f"{store.name}.log")
        command = [sys.executable, "-m", "photonctl", "serve", chip_path, "--port", "0", "--store", store]
        environment = {"PHOTONCTL_TOKEN": TOKEN, "PHOTONCTL_READ_TOKEN": READ_TOKEN}
        with self.log.open("ab") as errors:
            self.process = subprocess.Popen(
                [*command, *arguments], env=os.environ | environment, stdout=subprocess.PIPE, stderr=errors
            )
        try:
            with self.process.stdout as output:
                self.url = output.readline().decode().strip()
            assert self.url, self.log.is_file() and self.log.read_text(encoding="utf-8")
        except BaseException:
            self.kill()
            raise
        self.http = connect(self.url)

    def __enter__(self):
        return self

    def __exit__(self, *details):
        self.http.close()
        self.process.terminate()
        try:
            self.process.wait(60)
        finally:
            self.kill()

    def kill(self):
        self.process.kill()
        self.process.wait(60)
