"""Kills a working daemon again and again, and notes all that it had promised by then."""

import itertools
import threading
from contextlib import suppress
from typing import NamedTuple

import httpx

from photonctl.runs.store import Store
from tests.support.daemon_process import DaemonProcess, ended, write_chip

_KINDS = ("program", "calibrate", "measure", "program", "calibrate", "characterize")


class Audit(NamedTuple):
    lost_jobs: list
    lost_runs: list
    faults: list
    interrupted: int


class Ledger:
    def __init__(self, folder):
        self.chip, self.store = write_chip(folder), folder / "store"
        self.accepted, self.finished, self.faults = {}, {}, []
        self._numbers = itertools.count()
        self._unanswered = None

    def work_and_kill(self, after_s, warm):
        """If `warm`, the time counts from the end of a first job, which is slow to load its code."""
        daemon = self._restart()
        killer, earlier = threading.Timer(after_s, daemon.kill), None
        with daemon, suppress(httpx.TransportError):
            while True:
                listed = daemon.http.get("/api/v1/jobs").json()["jobs"]
                self.finished |= {job["id"]: job["result"] for job in listed if job["state"] == "done"}
                earlier = len(self.finished) if earlier is None else earlier
                if killer.ident is None and (not warm or len(self.finished) > earlier):
                    killer.start()
                assert all(job["state"] != "failed" for job in listed), listed
                if sum(job["state"] == "queued" for job in listed) < 4:
                    self._submit(daemon.http, next(self._numbers))
        killer.join()

    def audit(self):
        """Start once more, let the queue run out, and compare."""
        with self._restart() as daemon:
            answers = {job_id: daemon.http.get(f"/api/v1/jobs/{job_id}") for job_id in self.accepted}
            jobs = {job_id: ended(daemon.http, job_id) for job_id, one in answers.items() if one.is_success}
            if (extra := daemon.http.get("/api/v1/jobs").json()["jobs"][0]["id"]) != len(self.accepted):
                self.faults.append(f"{len(self.accepted)} jobs were asked for, and {extra} made")
        lost_jobs = [
            job_id
            for job_id, label in self.accepted.items()
            if job_id not in jobs
            or jobs[job_id]["target_label"] != label
            or jobs[job_id]["state"] not in ("done", "interrupted")
        ]
        with Store(self.store) as store:
            runs = {run.id: store.run(run.id).summary() for run in store.runs()}
            self.faults += [text for (text,) in store.rows("PRAGMA integrity_check") if text != "ok"]
        self.faults += [
            f"run {run_id} is running" for run_id, run in runs.items() if run["state"] == "running"
        ]
        lost_runs = [
            result["id"]
            for job_id, result in self.finished.items()
            if runs.get(result["id"]) != result or jobs.get(job_id, {}).get("result") != result
        ]
        interrupted = sum(job["state"] == "interrupted" for job in jobs.values())
        return Audit(lost_jobs, lost_runs, self.faults, interrupted)

    def _restart(self):
        daemon = DaemonProcess(self.chip, self.store)
        status = daemon.http.get("/api/v1/status").json()
        if status["bench"]["heaters"] != "off" or status["state"] != (
            "paused" if status["queued"] else "idle"
        ):
            self.faults.append(status)
        if self._unanswered is not None:
            self._submit(daemon.http, self._unanswered)
        daemon.http.post("/api/v1/resume").raise_for_status()
        return daemon

    def _submit(self, http, number):
        """A request that the kill left unanswered is sent again, with the same key."""
        kind, self._unanswered = _KINDS[number % len(_KINDS)], number
        label = None if kind == "characterize" else f"haar:{number}"
        body = {"kind": kind, **({"target": label} if label else {})}
        answer = http.post("/api/v1/jobs", json=body, headers={"Idempotency-Key": str(number)})
        self.accepted[answer.raise_for_status().json()["id"]], self._unanswered = label, None
