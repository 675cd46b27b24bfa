"""The daemon without its HTTP: the parts put together, and what a request can ask of them."""

import threading
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Self

import structlog

from photonctl import __version__
from photonctl.config.hold_spec import HoldSpec
from photonctl.control import takeover
from photonctl.control.controller import Controller
from photonctl.core.bench.protocol import Bench
from photonctl.core.chip.description import Chip
from photonctl.core.clock import Clock, SystemClock
from photonctl.core.errors import HardwareError, StoreError
from photonctl.daemon.store_lock import owning
from photonctl.daemon.work.arbiter import Arbiter
from photonctl.daemon.work.job_store import JobStore
from photonctl.daemon.work.jobs import JobRequest
from photonctl.daemon.work.queue import JobQueue
from photonctl.daemon.work.worker import Worker
from photonctl.protocol.refusals import RefusedError
from photonctl.protocol.responses import Access, Job, Status

_CONNECT_WAIT_S = 10.0
_STOP_WAIT_S = 2.0
_SHUTDOWN_WAIT_S = 60.0
_log = structlog.get_logger()


class Service:
    """No instrument is used until `start`, or `worker.step`. Any thread may call it."""

    def __init__(
        self, chip: Chip, store: Path, bench: Bench | None = None, clock: Clock | None = None
    ) -> None:
        self.chip = chip
        clock = clock or SystemClock()
        with ExitStack() as opened:
            opened.enter_context(owning(store))
            self.controller = Controller(chip, bench, store)
            opened.callback(self.controller.close)
            session = self.controller.session
            takeover.forbid(session.bench)
            # This takes the instruments' lock, and speaks to none of them.
            session.bench.open()
            self.job_store = JobStore(store, session.records.key)
            opened.callback(self.job_store.close)
            self.queue = JobQueue(self.job_store)
            self.arbiter = Arbiter(self.queue, session.runner, clock)
            hold = session.file.hold or HoldSpec(enabled=False)
            self.worker = Worker(self.controller, self.job_store, self.queue, self.arbiter, hold, clock)
            self._opened = opened.pop_all()
        if waiting := self.queue.in_state("queued"):
            self.arbiter.pause(
                f"the daemon has restarted with {len(waiting)} queued, and starts none by itself"
            )
        self._thread = threading.Thread(target=self.worker.run, name="worker", daemon=True)
        self._stopping = threading.Lock()
        self._stopper: threading.Thread | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: object) -> None:
        self.close()

    def start(self) -> None:
        """Returns once the bench is connected, has failed to be, or has taken too long."""
        self._thread.start()
        self.arbiter.wait_until(lambda: self.worker.monitor.state != "connecting", _CONNECT_WAIT_S)

    def shut_down(self) -> None:
        """Stop, and wait for the worker to end."""
        if self._thread.is_alive() and not self.worker.closing:
            self.worker.closing = True
            self.stop("the daemon is shutting down").join(_SHUTDOWN_WAIT_S)
            self._thread.join(_SHUTDOWN_WAIT_S)

    def close(self) -> None:
        """Shut down and let go. Raises `HardwareError` unless the heaters are known to be off."""
        self.shut_down()
        if self._thread.is_alive():
            raise HardwareError(f"an instrument is stuck, and the heaters are {self.worker.monitor.heaters}")
        with self._opened:
            if not self.worker.closing:
                return
            if self.worker.monitor.heaters != "off":
                raise HardwareError("THE HEATERS COULD NOT BE TURNED OFF: the bench does not answer")
            try:
                self.queue.save_ended()
                self.job_store.note_safe_end()
            except StoreError as error:
                _log.error("store_failed", reason=str(error))

    def status(self, access: Access = "full") -> Status:
        """From memory: it waits for no lock, disk or instrument."""
        arbiter = self.arbiter
        shown = self.worker.shown
        user = self.arbiter.user
        return Status(
            version=__version__,
            chip_name=self.chip.name,
            access=access,
            revision=arbiter.revision,
            state=arbiter.state,
            message=arbiter.stopped or arbiter.paused,
            job_id=user if isinstance(user, int) else None,
            progress=arbiter.progress,
            queued=len(self.queue.in_state("queued")),
            target_label=shown.target_label if shown else None,
            error=shown.error if shown else None,
            bench=self.worker.monitor.status(),
            hold=self.worker.hold.status(),
            lease=arbiter.lease,
            run_id=shown.id if shown else None,
            predicted=bool(shown and shown.predicted),
            model=self.worker.model.status,
        )

    def submit(self, request: JobRequest, idempotency_key: str | None = None) -> Job:
        job = self.queue.add(request, request.check(self.chip), idempotency_key)
        self.arbiter.wake()
        return job

    def stop(self, reason: str = "emergency stop") -> threading.Thread:
        """Never waits. The thread that it gives is turning the heaters off."""
        with self._stopping:
            self.arbiter.stop(reason)
            if self._stopper is None or not self._stopper.is_alive():
                self._stopper = threading.Thread(target=self._halt, name="stop", daemon=True)
                self._stopper.start()
            stopper = self._stopper
        _log.warning("stopped", reason=reason)
        return stopper

    def stand_in(self) -> None:
        """Watch the temperature while the worker cannot, as when a disk hangs. Call it every second or so."""
        monitor = self.worker.monitor
        if monitor.state != "ok" or not monitor.unwatched or self.arbiter.stopped:
            return
        check_temperature = self.controller.session.bench.open().offers.check_temperature
        try:
            if check_temperature is not None:
                check_temperature()
        except HardwareError as failure:
            self.stop(f"hardware fault: {failure}")

    def resume(self) -> None:
        deadline_s = time.monotonic() + _STOP_WAIT_S
        worker = self.worker
        if (stopper := self._stopper) is not None:
            stopper.join(_STOP_WAIT_S)
        self.arbiter.wait_until(
            lambda: worker.stops_done == self.arbiter.stops, deadline_s - time.monotonic()
        )
        with self._stopping:
            if worker.closing:
                raise RefusedError("the daemon is shutting down")
            if (bench := worker.monitor.status()).state != "ok":
                raise RefusedError(f"the bench is not back yet: {bench.message or 'it is being connected'}")
            if self._stopper is not None and self._stopper.is_alive():
                raise RefusedError("the heaters are still being turned off; an instrument may be stuck")
            self.arbiter.resume(worker.stops_done)

    def set_hold(self, spec: HoldSpec) -> None:
        """Until the daemon ends; the chip's file is not changed."""
        self.worker.hold.spec = spec
        if not spec.enabled:
            self.arbiter.cancel_hold()
        _log.info("hold_changed", **spec.model_dump())
        self.arbiter.wake()

    def _halt(self) -> None:
        self.worker.monitor.emergency_stop()
        self.arbiter.note_change()
