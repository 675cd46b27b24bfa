"""The one thread that uses the bench."""

import math
import time
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import structlog

from photonctl.calibration.measuring.recorder import Progress
from photonctl.config.hold_spec import HoldSpec
from photonctl.control.controller import Controller
from photonctl.control.found_setting import Found
from photonctl.core import errors
from photonctl.core.arrays import Reals
from photonctl.core.clock import Clock
from photonctl.daemon.work.arbiter import Arbiter
from photonctl.daemon.work.bench_monitor import BenchMonitor
from photonctl.daemon.work.calls import Calls, Waiting
from photonctl.daemon.work.failures import public_name, reason_of
from photonctl.daemon.work.hold import Hold
from photonctl.daemon.work.job_store import JobStore
from photonctl.daemon.work.jobs import Light, Measure, Read, Sequence, Verb
from photonctl.daemon.work.last_read import LastRead
from photonctl.daemon.work.model_watch import ModelWatch
from photonctl.daemon.work.queue import JobQueue
from photonctl.daemon.work.sequence_job import SequenceJob
from photonctl.daemon.work.served_file import ServedFile
from photonctl.protocol.responses import Gap, Job, JobState, Point, Stage, timestamp
from photonctl.runs.run import Run

_Result: TypeAlias = Run | dict[str, object] | None
_REPORT_INTERVAL_S = 0.2
_LONGEST_REST_S = 1.0
_log = structlog.get_logger()


class Worker:
    """Other threads may read its attributes."""

    def __init__(
        self,
        controller: Controller,
        job_store: JobStore,
        queue: JobQueue,
        arbiter: Arbiter,
        hold: HoldSpec,
        clock: Clock,
    ) -> None:
        self._controller = controller
        self._job_store = job_store
        self._queue = queue
        self._arbiter = arbiter
        self._clock = clock
        session = controller.session
        # A command that died while it set the heaters has left them at random drives.
        newest = controller.store.runs(session.records.key, limit=1)
        cut_short = any(run.state in ("running", "interrupted") for run in newest)
        died = job_store.note_start() or (cut_short and session.records.programmed_run() is None)
        controller.store.mark_interrupted(session.records.key)
        # What was set from another store since then is not ours to turn off.
        adopt = not died or session.bench.other_store() is not None
        self.monitor = BenchMonitor(session, clock, self._pause_for_fault, adopt)
        self.file = ServedFile(controller.chip)
        self.hold = Hold(controller, hold, clock, self._note_result, self._note_gap, self.file)
        self.model = ModelWatch(session)
        self.last_read = LastRead(session, lambda: self.drives)
        self.shown: Run | None = None
        """What is on the chip, with its latest measurement."""
        self.calls = Calls(clock)
        self._step_name: str | None = None
        """Of the sequence that is playing. It stands for the stage of what is read within it."""
        self.stops_done = 0
        self.closing = False
        self._reported_s = -math.inf
        self._upset: str | None = None
        """What had happened to the DAC when stock was last taken."""
        session.runner.on_progress = self._note_progress

    @property
    def drives(self) -> Reals | None:
        """To show. What an idle DAC reads back is its own noise."""
        drives = self.monitor.drives
        idle = drives is not None and self.shown is None and self.monitor.heaters == "off"
        return np.zeros_like(drives) if idle else drives

    def run(self) -> None:
        """Until `closing` is set and the last stop is carried out."""
        while not (self.closing and self._arbiter.stopped and self.stops_done == self._arbiter.stops):
            try:
                if (rest_s := self.step()) > 0 and not self.closing:
                    with self.monitor.idling():
                        self._arbiter.wait_for_work(min(rest_s, _LONGEST_REST_S))
            except Exception as failure:
                # Nothing else watches the heaters, so this thread must live.
                self._deal_with(failure)
                self._arbiter.wait_for_work(_LONGEST_REST_S)

    def step(self) -> float:
        """Do the most urgent thing. Gives the seconds until there is more to do, if no request comes."""
        arbiter = self._arbiter
        monitor = self.monitor
        if (stops := arbiter.stops) != self.stops_done:
            self._finish_stop(stops)
            return 0.0
        if self._clock.now_s() >= monitor.due_s:
            self._tend_link()
        if monitor.state == "ok" and (self._tend_hold() | self._run_next_job()):
            return 0.0
        now_s = self._clock.now_s()
        lease = arbiter.lease
        if lease is not None:
            return min(monitor.due_s - now_s, lease.remaining_s)
        return (
            min(monitor.due_s, self.hold.due_s if monitor.state == "ok" and not arbiter.stopped else math.inf)
            - now_s
        )

    def perform(self, request: Read | Light | Measure) -> dict[str, object]:
        """Within a sequence."""
        return _as_json(self._perform(request))

    def await_call(self, take: Callable[[], Waiting | None]) -> Waiting | None:
        """Within a sequence, which may last for hours: the bench is checked as it is between jobs."""
        monitor = self.monitor
        if self._clock.now_s() >= monitor.due_s:
            self._poll()
        if monitor.state != "ok":
            raise errors.HardwareError(monitor.status().message)
        with monitor.idling():
            return take()

    def note_step(self, run: Run, stage: str) -> None:
        self.shown = run
        self._step_name = stage
        self.monitor.look()
        self._note_progress(Progress(stage, 0, 0))

    def _perform(self, request: Verb) -> _Result:
        result = request.perform(self._controller)
        if isinstance(request, Read) and isinstance(result, dict):
            self.last_read.note(result)
        return result

    def _poll(self) -> None:
        with self._controller.session.turns.taken():
            self.monitor.tend()
            if self.monitor.state != "ok":
                return
            try:
                self.model.compare()
            except errors.StoreError as failure:
                _log.error("store_failed", reason=str(failure))
            except Exception as failure:
                self.monitor.fault(failure)

    def _finish_stop(self, stops: int) -> None:
        """The stop's own thread may have failed, or been overtaken by the last write of a job."""
        try:
            self.monitor.make_safe()
        except errors.HardwareError as failure:
            self.monitor.fault(failure)
        finally:
            self.stops_done = stops
            self._forget_setting()

    def _tend_link(self) -> None:
        before = self.monitor.state
        self._poll()
        if self.monitor.state != "ok":
            # No disk may come between a fault and the next step, which makes the bench safe.
            return self._forget_setting()
        if before != "ok" or self._controller.session.bench.upset != self._upset:
            self._take_stock()
        self._queue.save_ended()

    def _tend_hold(self) -> bool:
        if self._clock.now_s() < self.hold.due_s:
            return False
        with self._arbiter.turn_for_hold() as allowed:
            if allowed:
                try:
                    with self._controller.session.turns.taken():
                        self.hold.tend()
                except errors.CancelledError:
                    _log.info("hold_cancelled")
                except Exception as failure:
                    self._deal_with(failure)
                    # No job failed with it, so this is where the user will see why.
                    self._arbiter.pause(f"hold failed: {reason_of(failure)}")
                    if self.monitor.state == "fault":
                        self._tend_link()
                self._take_stock()
        return allowed

    def _run_next_job(self) -> bool:
        with self._arbiter.turn_for_job() as job:
            if job is not None:
                self._run(job)
        return job is not None

    def _run(self, job: Job) -> None:
        state: JobState = "done"
        ending: dict[str, object]
        try:
            self._queue.save(job.id)
            _log.info("job_started", job=job.id, kind=job.kind)
            request = self._queue.request_of(job.id)
            if request.moves_heaters():
                self.file.require_unchanged()
            result: _Result
            if isinstance(request, Sequence):
                result = SequenceJob(self._controller.session, request, self).play(job.id, self.calls)
            else:
                result = self._perform(request)
            run = result if isinstance(result, Run) else None
            ending = {"result": _as_json(result)}
        except Exception as failure:
            run = None
            state = "cancelled" if isinstance(failure, errors.CancelledError) else "failed"
            ending = {"message": reason_of(failure), "failure": public_name(failure)}
            if state == "cancelled" and self.closing:
                state = "interrupted"
                ending = {"message": "the daemon was shut down while this job ran"}
            self._deal_with(failure)
        self._step_name = None
        try:
            # First, so that a client who sees the job end sees the chip as the job left it.
            self._take_stock(run)
        finally:
            self._queue.end(job.id, state, **ending)

    def _deal_with(self, failure: Exception) -> None:
        if isinstance(failure, errors.NoLightError | errors.SaturationError | errors.DrivesChangedError):
            self._pause_for_fault(str(failure))
        elif isinstance(failure, errors.OpticsUnreachableError):
            self.monitor.note_problem(failure)
        elif isinstance(failure, errors.HardwareError):
            self.monitor.fault(failure)
        elif isinstance(failure, errors.StoreError):
            self._arbiter.pause(str(failure))
        elif not isinstance(failure, errors.PhotonctlError):
            # A lab's own bench may raise anything, and after a bug nothing is known of the heaters.
            self.monitor.fault(failure)
            _log.error("unexpected_failure", exc_info=failure)

    def _pause_for_fault(self, reason: str) -> None:
        self._arbiter.pause(f"hardware fault: {reason}", ends_lease=True)

    def _take_stock(self, run: Run | None = None) -> None:
        """See what is on the chip after something has used it. `run` is the one that just finished."""
        controller = self._controller
        self.monitor.look()
        self._upset = controller.session.bench.upset
        try:
            found = controller.session.bench.identify(self.monitor.drives)
            programmed = controller.session.records.programmed_run()
            self.model.refresh()
            if programmed and found.change:
                # The DAC has been reset, or the disk was too full to note that it was made safe.
                controller.store.set_unprogrammed(controller.session.records.key)
                programmed = None
            self.hold.follow(programmed, self._upset)
            self._note_origin(programmed, found)
        except errors.StoreError as failure:
            self._forget_setting()
            self._deal_with(failure)
            return
        if programmed is None or self.shown is None or self.shown.id != programmed.id:
            self.shown = programmed
        if run is not None and programmed is not None and _aims_alike(run, programmed):
            for name in ("matrix", "metrics", "predicted", "powers", "power_metrics"):
                setattr(programmed, name, getattr(run, name))
            self._note_result(programmed, run.kind)
        self._arbiter.note_change()

    def _note_origin(self, programmed: Run | None, found: Found) -> None:
        """Since when the heaters are on, and who set them."""
        session = self._controller.session
        notice = found.notice if programmed is None else None
        if notice is not None and self._upset is None and notice != self.monitor.notice:
            _log.warning("heaters_found_on", reason=f"{notice}; they stay as they are")
        self.monitor.notice = self._upset or notice
        self.monitor.on_since = session.bench.on_since(programmed)

    def _forget_setting(self) -> None:
        self.shown = None
        self.hold.follow(None)
        self._arbiter.note_change()

    def _note_result(self, run: Run, source: str) -> None:
        self.shown = run
        point = Point(
            time=timestamp(),
            error=run.error or 0.0,
            source=source,
            predicted=run.predicted,
            target_label=run.target_label,
            temperature_c=self.monitor.temperature_c,
        )
        self._add_to_history(point)

    def _note_gap(self, reason: str) -> None:
        self._add_to_history(Gap(time=timestamp(), reason=reason))

    def _add_to_history(self, point: Point | Gap) -> None:
        try:
            self._job_store.add_point(point)
        except errors.StoreError as failure:
            _log.error("store_failed", reason=str(failure))

    def _note_progress(self, progress: Progress) -> None:
        arbiter = self._arbiter
        now_s = time.monotonic()
        progress = progress._replace(stage=self._step_name or progress.stage)
        same_stage = arbiter.progress is not None and arbiter.progress.stage == progress.stage
        if same_stage and now_s < self._reported_s + _REPORT_INTERVAL_S:
            return
        self._reported_s = now_s
        arbiter.progress = Stage(**progress._asdict())
        if isinstance(arbiter.user, int):
            self._queue.change(arbiter.user, progress=arbiter.progress)
        self.monitor.look()
        arbiter.note_change()


def _as_json(result: _Result) -> dict[str, object]:
    values = result.summary() if isinstance(result, Run) else result or {}
    return {"error": None, "reads": 0, **values}


def _aims_alike(run: Run, other: Run) -> bool:
    if run.metrics is None or run.target is None or other.target is None:
        return False
    same_ports = (run.inputs, run.outputs, run.scale) == (other.inputs, other.outputs, other.scale)
    return same_ports and run.aim == other.aim and np.array_equal(run.target, other.target)
