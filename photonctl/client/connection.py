"""The HTTP to one daemon: requests, their retries, and the wait for a job."""

import json
import os
import secrets
import ssl
import time
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, Any, TypeAlias

import httpx
import numpy as np

from photonctl.core import errors
from photonctl.core.arrays import Readouts
from photonctl.core.errors import CancelledError, HardwareError, InputError, PhotonctlError, StoreError
from photonctl.protocol.refusals import RefusedError
from photonctl.protocol.requests import Matrix
from photonctl.protocol.tokens import checked_token, client_token, is_loopback
from photonctl.runs.run import Run

if TYPE_CHECKING:
    from photonctl.calibration.measuring.recorder import Progress

Json: TypeAlias = dict[str, Any]
ANSWER_TIMEOUT_S = 30.0
LAST_POLL_S = 0.25
_RETRY_WAITS_S = (0.1, 0.5, 2.0)
_FIRST_POLL_S = 0.005


class Connection:
    def __init__(
        self,
        url: str,
        token: str | None,
        on_progress: Callable[["Progress"], None] | None,
        timeout_s: float,
        ca_file: str | os.PathLike[str] | None,
    ) -> None:
        self._url = url
        self._on_progress = on_progress
        self._timeout_s = timeout_s
        host = _host_of(url)
        token = client_token(host) if token is None else checked_token(token, "token")
        try:
            trusted = ssl.create_default_context(cafile=ca_file)
        except OSError as error:
            raise InputError(f"cannot use the certificate {ca_file}: {error}") from None
        self._http = httpx.Client(
            base_url=url,
            headers={"Authorization": f"Bearer {token}"},
            timeout=ANSWER_TIMEOUT_S,
            verify=trusted,
            # A proxy would be handed the token, and could not reach this machine's loopback anyway.
            trust_env=not is_loopback(host),
        )

    def close(self) -> None:
        self._http.close()

    def perform(self, request: Json) -> Json:
        """Queue a job, and give it once it is done. Raises what it raised."""
        job = self._submit(request, until="ended")
        if job["state"] != "done":
            raise error_of(job)
        return job

    def start(self, request: Json) -> Json:
        """Queue a job, and give it once it runs."""
        job = self._submit(request, until="started")
        if job["ended"]:
            raise error_of(job)
        return job

    def call(self, job_id: int, call: Json, timeout_s: float | None = None) -> Json:
        """To a running sequence. Each call is safe to repeat, and by default may take as long as a job."""
        path = f"jobs/{job_id}/calls"
        return self._send("POST", path, call, {}, repeatable=True, timeout_s=timeout_s or self._timeout_s)

    def run(self, run_id: int) -> Run:
        answer = self.ask("GET", f"runs/{run_id}")
        run = Run.from_summary(answer["summary"])
        run.target, run.matrix = (
            answer[key] and Matrix(**answer[key]).array() for key in ("target", "matrix")
        )
        run.drives = answer["drives"] and np.array(answer["drives"], dtype=np.float64)
        run.powers = answer.get("powers") and np.array(answer["powers"], dtype=np.float64)
        if answer.get("sweep_readings"):
            run.sweep_drives = np.array(answer["sweep_drives"], dtype=np.float64)
            run.sweep_readings = readouts_of(answer["sweep_readings"])
        return run

    def ask(self, method: str, path: str, body: Json | None = None) -> Json:
        return self._send(method, path, body, {}, repeatable=method == "GET" or path == "stop")

    def _submit(self, request: Json, until: str) -> Json:
        # With the key, a retry after a lost answer makes no second job.
        job = self._send("POST", "jobs", request, {"Idempotency-Key": secrets.token_hex(16)}, repeatable=True)
        try:
            return self._wait(job, until)
        except BaseException as failure:
            with suppress(PhotonctlError):
                self.ask("POST", f"jobs/{job['id']}/cancel")
                failure.add_note(f"Job {job['id']} was cancelled.")
            raise

    def _wait(self, job: Json, until: str) -> Json:
        deadline_s = time.monotonic() + self._timeout_s
        poll_s = _FIRST_POLL_S
        while not (job[until] or job["ended"]):
            if time.monotonic() > deadline_s:
                raise HardwareError(f"job {job['id']} is still {job['state']} after {self._timeout_s:g} s")
            time.sleep(poll_s)
            poll_s = min(1.5 * poll_s, LAST_POLL_S)
            # Asked first, so that a pause which this very job causes is not taken for its reason to wait.
            halted = job["state"] == "queued" and self.ask("GET", "status")["message"]
            job = self.ask("GET", f"jobs/{job['id']}")
            if halted and job["state"] == "queued":
                raise HardwareError(
                    f"the daemon's queue is halted ({halted}): use `photonctl resume`, or Client.resume"
                )
            if job["progress"] and self._on_progress is not None:
                # Imported late, because its module needs numba and scipy.
                from photonctl.calibration.measuring.recorder import Progress

                self._on_progress(Progress(**job["progress"]))
        return job

    def _send(
        self,
        method: str,
        path: str,
        body: Json | None,
        headers: Json,
        repeatable: bool,
        timeout_s: float = ANSWER_TIMEOUT_S,
    ) -> Json:
        content = None if body is None else json.dumps(body, default=_plain)
        sent = {"Content-Type": "application/json", **headers}
        timeout = httpx.Timeout(ANSWER_TIMEOUT_S, read=timeout_s)
        waits_s = list(_RETRY_WAITS_S if repeatable else ())
        while True:
            try:
                url = f"api/v1/{path}"
                return self._read(
                    self._http.request(method, url, content=content, headers=sent, timeout=timeout)
                )
            except httpx.TransportError as error:
                if not waits_s:
                    raise HardwareError(f"the daemon at {self._url} does not answer: {error}") from None
                time.sleep(waits_s.pop(0))

    def _read(self, answer: httpx.Response) -> Json:
        try:
            body: Json = {} if answer.status_code == 204 else dict(answer.json())
        except (ValueError, TypeError):
            raise HardwareError(
                f"{self._url} did not answer as a photonctl daemon does (HTTP {answer.status_code})"
            ) from None
        if answer.is_success:
            return body
        known: dict[int, type[PhotonctlError]] = {409: RefusedError, 507: StoreError}
        raised = known.get(answer.status_code, InputError if answer.is_client_error else HardwareError)
        raise raised(f"the daemon refused: {body.get('detail', answer.reason_phrase)}")


def error_of(ended: Json) -> PhotonctlError:
    """Of a job or a call that failed."""
    raised: type[PhotonctlError] = getattr(
        errors, ended["failure"] or CancelledError.__name__, PhotonctlError
    )
    return raised(ended["message"] or "it has ended already")


def readouts_of(sent: Json) -> Readouts:
    if "real" not in sent:
        return np.array(sent["powers"], dtype=np.float64)
    return np.asarray(np.array(sent["real"]) + 1j * np.array(sent["imag"]))


def _host_of(url: str) -> str:
    with suppress(httpx.InvalidURL):
        if (parsed := httpx.URL(url)).scheme in ("http", "https") and parsed.host:
            return parsed.host
    raise InputError(f"'{url}' is not a daemon's URL, such as http://127.0.0.1:8642")


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic | range):
        return np.asarray(value).tolist()
    raise InputError(f"cannot send {value!r} to the daemon")
