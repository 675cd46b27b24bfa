"""The verbs of `Controller`, carried out by a daemon."""

import json
import os
import secrets
import ssl
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import TYPE_CHECKING, Any, Self, TypeAlias

import httpx
import numpy as np
import structlog
from numpy.typing import ArrayLike

from photonctl.core import errors
from photonctl.core.arrays import Readouts
from photonctl.core.errors import CancelledError, HardwareError, InputError, PhotonctlError, StoreError
from photonctl.core.logs import quiet_unless_configured
from photonctl.protocol.refusals import RefusedError
from photonctl.protocol.requests import Matrix, as_given
from photonctl.protocol.tokens import checked_token, client_token, is_loopback
from photonctl.runs.run import Run
from photonctl.targets import TargetLike, load_target, load_targets
from photonctl.targets.loading import is_stack

if TYPE_CHECKING:
    from photonctl.calibration.measuring.recorder import Progress
    from photonctl.control.wishes import ByHeater

Json: TypeAlias = dict[str, Any]
_ANSWER_TIMEOUT_S = 30.0
_RETRY_WAITS_S = (0.1, 0.5, 2.0)
_FIRST_POLL_S = 0.005
_LAST_POLL_S = 0.25
_LONGEST_RENEWAL_S = 2.0
"""Between renewals of a lease, which are also how its loss is noticed."""
_log = structlog.get_logger()


class Client:
    """Each verb queues a job, waits for it, and returns its `Run` or raises what the job raised.

    Target files are read here, not by the daemon. If the wait fails or is interrupted, the job is cancelled.
    """

    def __init__(
        self,
        url: str,
        token: str | None = None,
        on_progress: Callable[["Progress"], None] | None = None,
        timeout_s: float = 86_400.0,
        ca_file: str | os.PathLike[str] | None = None,
    ) -> None:
        """`token` is by default PHOTONCTL_TOKEN, or the file that a daemon of this user and machine made.

        `timeout_s` is for a whole job, with its time in the queue. `ca_file` vouches for an HTTPS daemon.
        """
        self._url = url
        self._on_progress = on_progress
        self._timeout_s = timeout_s
        quiet_unless_configured()
        host = _host_of(url)
        token = client_token(host) if token is None else checked_token(token, "token")
        try:
            trusted = ssl.create_default_context(cafile=ca_file)
        except OSError as error:
            raise InputError(f"cannot use the certificate {ca_file}: {error}") from None
        self._http = httpx.Client(
            base_url=url,
            headers={"Authorization": f"Bearer {token}"},
            timeout=_ANSWER_TIMEOUT_S,
            verify=trusted,
            # A proxy would be handed the token, and could not reach this machine's loopback anyway.
            trust_env=not is_loopback(host),
        )
        self._lease_id: str | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: object) -> None:
        self.close()

    def close(self) -> None:
        """The chip stays as it is."""
        self._http.close()

    def characterize(
        self, resume: bool = False, max_reads: int | None = None, accept: float | None = None
    ) -> Run:
        return self._run("characterize", resume=resume, max_reads=max_reads, accept=accept)

    def refit(self, run_id: int, accept: float | None = None) -> Run:
        return self._run("characterize", refit=run_id, accept=accept)

    def update_model(self) -> Run:
        return self._run("characterize", update=True)

    def calibrate(self, target: TargetLike, method: str = "ratio", resume: bool = False) -> Run:
        return self._run("calibrate", target=self._target(target), method=method, resume=resume)

    def program(
        self,
        target: TargetLike | Sequence[TargetLike],
        refine: int = 0,
        inputs: Sequence[int] | None = None,
        outputs: Sequence[int] | None = None,
        embed: bool = False,
        as_detected: bool = False,
    ) -> Any:
        """A stack of targets makes a job of each in turn, and gives a list of runs."""
        rows = self.chip()["ports"] if outputs is None else int(np.size(outputs))
        targets = map(as_given, load_targets(target, rows, any_matrix=embed))
        options = {
            "refine": refine,
            "inputs": inputs,
            "outputs": outputs,
            "embed": embed,
            "as_detected": as_detected,
        }
        runs = [self._run("program", target=one, **options) for one in targets]
        return runs if len(runs) > 1 or is_stack(target) else runs[0]

    def set(
        self,
        drives: "ByHeater | None" = None,
        phases_rad: "ByHeater | None" = None,
        splits: "ByHeater | None" = None,
    ) -> Run:
        return self._run("set", drives=drives, phases_rad=phases_rad, splits=splits)

    def read(self, input: int | None = None) -> Readouts:
        return _readouts(self._job("read", input=input)["result"])

    def sweep(
        self,
        heater: str,
        drives: ArrayLike | None = None,
        phases_rad: ArrayLike | None = None,
        input: int | None = None,
    ) -> Run:
        return self._run("sweep", heater=heater, drives=drives, phases_rad=phases_rad, input=input)

    def measure(self) -> Readouts:
        matrix = self.verify().measured
        assert matrix is not None
        return matrix

    def verify(self, target: TargetLike | None = None) -> Run:
        return self._run("measure", target=None if target is None else self._target(target))

    def restore(self, run_id: int | None = None) -> Run:
        return self._run("restore", run_id=run_id)

    def correct(self) -> Run:
        return self._run("correct")

    def reject(self, run_id: int, reason: str) -> None:
        self._ask("POST", f"runs/{run_id}/reject", {"reason": reason})

    def light(self, port: int | None) -> None:
        self._job("light", input=port)

    def off(self) -> None:
        """In its turn, after the jobs before it. `stop` does not wait."""
        self._job("off")

    def run(self, run_id: int) -> Run:
        """A stored run, with its arrays."""
        answer = self._ask("GET", f"runs/{run_id}")
        run = Run.from_summary(answer["summary"])
        run.target, run.matrix = (
            answer[key] and Matrix(**answer[key]).array() for key in ("target", "matrix")
        )
        run.drives = answer["drives"] and np.array(answer["drives"], dtype=np.float64)
        run.powers = answer.get("powers") and np.array(answer["powers"], dtype=np.float64)
        if answer.get("sweep_readings"):
            run.sweep_drives = np.array(answer["sweep_drives"], dtype=np.float64)
            run.sweep_readings = _readouts(answer["sweep_readings"])
        return run

    def description(self) -> Json:
        """The chip's file as the daemon read it."""
        return self._ask("GET", "description")

    def chip(self) -> Json:
        return self._ask("GET", "chip")

    def status(self) -> Json:
        return self._ask("GET", "status")

    def cancel(self, job_id: int) -> Json:
        return self._ask("POST", f"jobs/{job_id}/cancel")

    def stop(self) -> Json:
        """The emergency stop. Gives the status, in which `bench.heaters` says whether they are off yet."""
        return self._ask("POST", "stop")

    def resume(self) -> Json:
        return self._ask("POST", "resume")

    def hold(self, enabled: bool = True, **settings: object) -> Json:
        """Change the keys of `hold:` that are given."""
        return self._ask("PUT", "hold", {**self.status()["hold"]["settings"], **settings, "enabled": enabled})

    @contextmanager
    def lease(
        self,
        duration_s: float,
        holder: str = "",
        wait_s: float = 60.0,
        on_lost: Callable[[PhotonctlError], None] | None = None,
    ) -> Iterator[Callable[[], None]]:
        """Within the block nothing touches the light or the heaters.

        A thread renews the lease, which outlives this program by at most `duration_s`. If a stop or a fault
        ends it, that thread logs it and calls `on_lost`. From then on the function that the block is given
        raises `InputError`, and so does leaving the block.
        """
        term = {"duration_s": duration_s}
        deadline_s = time.monotonic() + wait_s
        while True:
            try:
                self._lease_id = self._ask("POST", "lease", {**term, "holder": holder})["id"]
                break
            except RefusedError:
                if time.monotonic() >= deadline_s:
                    raise
                time.sleep(_LAST_POLL_S)
        ask = partial(self._ask, path=f"lease/{self._lease_id}")

        def renew() -> None:
            ask("PUT", body=term)

        try:
            with _renewing(renew, min(duration_s / 3, _LONGEST_RENEWAL_S), on_lost):
                yield renew
        except BaseException:
            with suppress(PhotonctlError):
                ask("DELETE")
            raise
        else:
            ask("DELETE")
        finally:
            self._lease_id = None

    def _target(self, given: TargetLike) -> str | Json:
        return as_given(load_target(given, self.chip()["ports"]))

    def _run(self, kind: str, **fields: object) -> Run:
        return self.run(self._job(kind, **fields)["result"]["id"])

    def _job(self, kind: str, **fields: object) -> Json:
        if self._lease_id is not None:
            raise InputError("no job runs during a lease, and this client holds one: leave its block first")
        # With the key, a retry after a lost answer makes no second job.
        job = self._ask("POST", "jobs", {"kind": kind, **fields}, {"Idempotency-Key": secrets.token_hex(16)})
        try:
            job = self._wait(job)
        except BaseException as failure:
            with suppress(PhotonctlError):
                self.cancel(job["id"])
                failure.add_note(f"Job {job['id']} was cancelled.")
            raise
        if job["state"] != "done":
            raised = getattr(errors, job["failure"] or CancelledError.__name__, PhotonctlError)
            raise raised(job["message"])
        return job

    def _wait(self, job: Json) -> Json:
        deadline_s = time.monotonic() + self._timeout_s
        poll_s = _FIRST_POLL_S
        while not job["ended"]:
            if time.monotonic() > deadline_s:
                raise HardwareError(f"job {job['id']} is still {job['state']} after {self._timeout_s:g} s")
            time.sleep(poll_s)
            poll_s = min(1.5 * poll_s, _LAST_POLL_S)
            # Asked first, so that a pause which this very job causes is not taken for its reason to wait.
            halted = job["state"] == "queued" and self.status()["message"]
            job = self._ask("GET", f"jobs/{job['id']}")
            if halted and job["state"] == "queued":
                raise HardwareError(
                    f"the daemon's queue is halted ({halted}): use `photonctl resume`, or Client.resume"
                )
            if job["progress"] and self._on_progress is not None:
                # Imported late, because its module needs numba and scipy.
                from photonctl.calibration.measuring.recorder import Progress

                self._on_progress(Progress(**job["progress"]))
        return job

    def _ask(self, method: str, path: str, body: Json | None = None, headers: Json | None = None) -> Json:
        content = None if body is None else json.dumps(body, default=_plain)
        sent = {"Content-Type": "application/json", **(headers or {})}
        repeatable = method == "GET" or path == "stop" or "Idempotency-Key" in sent
        waits_s = list(_RETRY_WAITS_S if repeatable else ())
        while True:
            try:
                return self._read(self._http.request(method, f"api/v1/{path}", content=content, headers=sent))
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


@contextmanager
def _renewing(
    renew: Callable[[], None], interval_s: float, on_lost: Callable[[PhotonctlError], None] | None
) -> Iterator[None]:
    ended = threading.Event()

    def keep() -> None:
        while not ended.wait(interval_s):
            try:
                renew()
            except HardwareError as error:
                # The daemon may answer again before the lease runs out.
                _log.warning("lease_not_renewed", reason=str(error))
            except PhotonctlError as error:
                if not ended.is_set():
                    _log.error("lease_lost", reason=str(error))
                    if on_lost is not None:
                        on_lost(error)
                return

    thread = threading.Thread(target=keep, name="lease", daemon=True)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join(_ANSWER_TIMEOUT_S)


def _readouts(sent: Json) -> Readouts:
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
