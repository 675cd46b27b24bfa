"""`Client`, a flat front as `Controller` is."""

import os
import time
from base64 import b64decode, b64encode
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from types import TracebackType
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from photonctl.client.connection import LAST_POLL_S, Connection, Json, readouts_of
from photonctl.client.playback import RemotePlayback, Stage
from photonctl.client.renewing import renewing
from photonctl.control.steps import Steps
from photonctl.core.arrays import Readouts
from photonctl.core.errors import InputError, PhotonctlError, StoreError
from photonctl.core.logs import quiet_unless_configured
from photonctl.protocol.refusals import RefusedError
from photonctl.protocol.requests import as_given
from photonctl.runs.run import Run
from photonctl.targets import TargetLike, load_target, load_targets
from photonctl.targets.loading import is_stack

if TYPE_CHECKING:
    from photonctl.calibration.measuring.recorder import Progress
    from photonctl.control.model import Model
    from photonctl.control.step_list import Settings
    from photonctl.control.wishes import ByHeater

_WITHIN_SEQUENCE = ("read", "light", "measure")
"""The jobs that move no heater, and so do not end a sequence."""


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
        sequence_lease_s: float = 60.0,
    ) -> None:
        """`token` is by default PHOTONCTL_TOKEN, or the file that a daemon of this user and machine made.

        `timeout_s` is for a whole job, with its time in the queue. `ca_file` vouches for an HTTPS daemon.
        A sequence outlives this program by at most `sequence_lease_s`.
        """
        quiet_unless_configured()
        self._connection = Connection(url, token, on_progress, timeout_s, ca_file)
        self._ask = self._connection.ask
        self._stage = Stage(self._connection, sequence_lease_s)
        self._lease_id: str | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, failure: BaseException | None, trace: TracebackType | None
    ) -> None:
        self._stage.clear("the client was closed", failure)
        self.close()

    def close(self) -> None:
        """The chip stays as it is."""
        self._stage.clear("the client was closed")
        self._connection.close()

    @property
    def model(self) -> "Model | None":
        """Fetched at each use, so keep it if you predict often."""
        # Imported late, because its module needs numba and scipy.
        from photonctl.control.model import model_from_bytes

        file = self._ask("GET", "model")["file"]
        return None if file is None else model_from_bytes(b64decode(file), "the daemon's answer")

    def use_model(self, model: "Model") -> Run:
        from photonctl.control.model import model_bytes
        from photonctl.control.verbs.use_model import require_model

        require_model(model)
        return self._run("import", file=b64encode(model_bytes(model)).decode())

    def characterize(
        self,
        resume: bool = False,
        max_reads: int | None = None,
        accept: float | None = None,
        warm: bool = False,
    ) -> Run:
        return self._run("characterize", resume=resume, max_reads=max_reads, accept=accept, warm=warm)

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
        return readouts_of(self._job("read", input=input))

    def sweep(
        self,
        heater: str,
        drives: ArrayLike | None = None,
        phases_rad: ArrayLike | None = None,
        input: int | None = None,
    ) -> Run:
        return self._run("sweep", heater=heater, drives=drives, phases_rad=phases_rad, input=input)

    def sequence(self, settings: "Settings") -> Steps:
        """It is one job, which has the bench from the first step until the loop is left."""
        # Imported late, so that `off` through a daemon starts quickly.
        from photonctl.config.chip_file import chip_from_dict
        from photonctl.control.step_list import checked_steps

        self._refuse_if_leasing()
        chip = chip_from_dict({"chip": self.description()["chip"]})
        return Steps(RemotePlayback(self._stage, chip.name, *checked_steps(chip, chip.limits(), settings)))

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
        self._stage.clear("the chip was turned off")
        # What ended a sequence must not keep the heaters on. The next verb raises it.
        self._refuse_if_leasing()
        try:
            self._connection.perform({"kind": "off"})
        except StoreError as failure:
            # A job needs the disk, and making safe must not.
            self.stop()
            failure.add_note("An emergency stop is turning the heaters off instead; `resume` lifts it.")
            raise

    def run(self, run_id: int) -> Run:
        """A stored run, with its arrays."""
        return self._connection.run(run_id)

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
                time.sleep(LAST_POLL_S)
        ask = partial(self._ask, path=f"lease/{self._lease_id}")

        def renew() -> None:
            ask("PUT", body=term)

        try:
            with renewing(renew, duration_s, on_lost):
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
        with self._stage.turn():
            return as_given(load_target(given, self.chip()["ports"]))

    def _run(self, kind: str, **fields: object) -> Run:
        return self.run(self._job(kind, **fields)["id"])

    def _job(self, kind: str, **fields: object) -> Json:
        """Its result."""
        self._refuse_if_leasing()
        with self._stage.turn():
            if (playing := self._stage.playing) is not None and kind in _WITHIN_SEQUENCE:
                return playing.call(kind, **fields)
            self._stage.clear("another verb took the heaters")
        with self._stage.turn():
            result: Json = self._connection.perform({"kind": kind, **fields})["result"]
        return result

    def _refuse_if_leasing(self) -> None:
        if self._lease_id is not None:
            raise InputError("no job runs during a lease, and this client holds one: leave its block first")
