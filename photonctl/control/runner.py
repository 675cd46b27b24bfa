"""The life of a verb and of its runs: signals, stopping, recording, and recovery from a failure.

From the outside in: `attending` a whole verb, `using_bench` for as long as it has the hardware, and
`recording` each run. `running` is the last two together, and gives the run's `Recorder`.
"""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

import structlog

from photonctl.calibration.measuring.journal import Journal, readings
from photonctl.calibration.measuring.recorder import Progress, Recorder
from photonctl.control import instrument_settings
from photonctl.control.bench_handle import BenchHandle
from photonctl.control.conditions import note_conditions
from photonctl.control.found_setting import Found
from photonctl.control.notebook import NotebookProgress
from photonctl.control.records import Records, quietly
from photonctl.control.recovery import Recovery, after_bench_failure, after_leaving_block
from photonctl.control.run_kinds import run_kinds
from photonctl.core.chip.description import Chip
from photonctl.core.console import Stop
from photonctl.core.errors import CancelledError
from photonctl.core.signals import interrupts_deferred, termination_interrupts
from photonctl.core.streams import NO_READER
from photonctl.runs.run import Run, RunState

_log = structlog.get_logger()


class Runner:
    """`cancel` and `emergency_stop` may be called from any thread; the rest belongs to one."""

    def __init__(
        self, chip: Chip, records: Records, handle: BenchHandle, on_finish: Callable[[Run, Found], None]
    ) -> None:
        self._chip = chip
        self._limits = chip.limits()
        self._records = records
        self._handle = handle
        self.on_finish = on_finish
        """Given each run on the bench whose work is done, and what it found there, before it is stored."""
        self.on_progress: Callable[[Progress], None] = lambda progress: None
        self.notebook = NotebookProgress()
        self._cancelled = threading.Event()
        self._console_stop = Stop(self.emergency_stop, handle.release)
        self._recovered: BaseException | None = None
        """The latest failure that has been dealt with. It passes several blocks on its way out."""

    def cancel(self) -> None:
        self._cancelled.set()

    def emergency_stop(self) -> None:
        self._handle.halt()
        if self._handle.is_open:
            self._handle.make_safe()

    def release(self) -> None:
        """Forget a cancel that came too late, and lift an emergency stop."""
        self._cancelled.clear()
        self._handle.release()

    def checkpoint(self) -> None:
        """Raises once after a cancel, and always during an emergency stop.

        A fit or a long plan reads nothing while the heaters are on, so this also watches the interlock.
        """
        self._refuse_if_halted()
        if self._cancelled.is_set():
            self._cancelled.clear()
            raise CancelledError("cancelled")
        self.notebook.draw_if_due()
        if self._handle.is_watch_due:
            try:
                self._handle.watch()
            except Exception as failure:
                self._recover(failure, Recovery.MAKE_SAFE)
                raise

    def report(self, progress: Progress) -> None:
        """Tell of progress. Like `checkpoint`, it may raise to stop the work."""
        self.notebook.note(progress)
        self.checkpoint()
        try:
            self.on_progress(progress)
        except OSError as error:
            # A progress line that cannot be shown is no reason to end a run, and turn the chip off.
            if not isinstance(error, BrokenPipeError) and error.errno not in NO_READER:
                raise

    @contextmanager
    def users_block(self) -> Iterator[None]:
        """Around the user's own code. Signals act as Ctrl-C, and an exception makes an open bench safe."""
        with termination_interrupts(self._console_stop):
            try:
                yield
            except BaseException as failure:
                if self._handle.is_open or self._handle.is_lent:
                    self._recover(failure, after_leaving_block(failure))
                raise

    @contextmanager
    def attending(self) -> Iterator[None]:
        """Around a verb that drives. An interrupt makes the chip safe even while it plans, before any run."""
        with termination_interrupts(self._console_stop):
            try:
                yield
            except KeyboardInterrupt as interrupt:
                if self._handle.exists:
                    self._recover(interrupt, Recovery.MAKE_SAFE)
                raise

    @contextmanager
    def using_bench(self) -> Iterator[Callable[[BaseException], None]]:
        """If the block fails, the chip is left as `after_bench_failure` says.

        It gives the function that sees to that, for a block that has more to do on its way out.
        """
        handle = self._handle
        writes = handle.writes

        def recover(failure: BaseException) -> None:
            if handle.is_open:
                self._recover(failure, after_bench_failure(failure, handle.writes > writes, handle.halted))

        with handle.in_use():
            try:
                with termination_interrupts(self._console_stop):
                    yield recover
            except BaseException as failure:
                recover(failure)
                raise
            finally:
                instrument_settings.log_the_rest(handle)

    @contextmanager
    def recording(
        self, run: Run, recover: Callable[[BaseException], None] = lambda failure: None
    ) -> Iterator[None]:
        """Store the run as it starts, and again however it ends."""
        records = self._records
        started_s = time.perf_counter()
        records.add(run)
        _log.info("run_started", run=run.id, kind=run.kind, chip=run.chip_name)
        try:
            yield
            run.state = "done"
            run.seconds = time.perf_counter() - started_s
            with records.store.transaction():
                # Inside the transaction, so that a stop from now on marks the chip as off after this.
                self._refuse_if_halted()
                records.store.update_run(run)
                if run.drives is not None:
                    records.set_programmed(run)
        except BaseException as failure:
            run.state = _state_after(failure)
            run.message = str(failure) or type(failure).__name__
            run.seconds = time.perf_counter() - started_s
            # Before the store, which may keep us waiting.
            with interrupts_deferred():
                recover(failure)
                failure.add_note(records.keep_unfinished(run))
            raise
        finally:
            _log.info("run_ended", run=run.id, state=run.state, error=run.error, reads=run.reads)

    @contextmanager
    def running(self, run: Run, resume: Run | None = None) -> Iterator[Recorder]:
        """A run on the bench. With `resume`, that run's readings are played again before any is taken."""
        handle = self._handle
        kind = run_kinds()[run.kind]
        if kind.needs_light:
            handle.require_light_described(f"`{run.kind}`")
        with self.using_bench() as recover, self.recording(run, recover):
            bench = handle.open()
            if kind.needs_light:
                handle.require_light(f"`{run.kind}`")
            run.bench = bench.offers.facts()
            note_conditions(run, handle)
            started_s = bench.clock.now_s()
            self._look(run)
            recorder = self._recorder(run, resume)
            times_made_safe = handle.times_made_safe
            handle.begin_use(kind.moves_heaters)
            instrument_settings.begin_run(handle)
            try:
                self.checkpoint()
                yield recorder
                if handle.times_made_safe == times_made_safe:
                    handle.confirm()
                instrument_settings.end_run(handle)
                recorder.journal.flush()
            except BaseException as failure:
                # A second Ctrl-C must not cost the readings either.
                with interrupts_deferred():
                    recover(failure)
                    quietly(recorder.journal.flush)
                instrument_settings.look_for_cause(handle, failure)
                raise
            finally:
                instrument_settings.note_on(run, handle)
                run.reads = recorder.reads
                run.settings = recorder.settings
                run.bench_seconds = bench.clock.now_s() - started_s
                if resume is not None:
                    run.note("resumed", f"{recorder.replayed} readings were taken over from run {resume.id}")
            if run.drives is not None:
                run.power_mw = float(self._limits.power_mw(run.drives).sum())
            if run.reads:
                handle.relight()
            if run.reads or run.settings > 1:
                note_conditions(run, handle)
            if run.reads and not kind.needs_light:
                # The optics had not yet given their identities.
                run.bench = bench.offers.facts()
            self.on_finish(run, handle.found)

    def _look(self, run: Run) -> None:
        found = self._handle.look()
        if surprise := self._handle.surprise(found):
            run.note("drives-changed", surprise)
        if found.other_store and found.notice:
            run.note("found-on", found.notice)

    def _recorder(self, run: Run, resume: Run | None) -> Recorder:
        store = self._records.store
        bench = self._handle.open()
        earlier = readings(store.reading_chunks(resume.id), len(self._chip.heater_names)) if resume else None
        journal = Journal(partial(store.add_readings, run.id))
        recorder = Recorder(self._chip, bench, bench.present_drives(), journal, self.report, earlier)
        if not bench.is_confirmed:
            recorder.doubt_drives()
        return recorder

    def _refuse_if_halted(self) -> None:
        if self._handle.halted:
            raise CancelledError("stopped by the emergency stop")

    def _recover(self, failure: BaseException, recovery: Recovery) -> None:
        """Once for each failure. What fails on the way is noted on it."""
        if failure is self._recovered:
            return
        if recovery is not Recovery.MAKE_SAFE:
            try:
                self._go_back(recovery)
                self._recovered = failure
                return
            except Exception as another:
                failure.add_note(f"The last good setting could not be restored: {another}")
        with interrupts_deferred():
            self._recovered = failure
            try:
                self._handle.make_safe()
            except Exception as another:
                _log.error("make_safe_failed", reason=str(another))
                failure.add_note(f"NOT EVERY OUTPUT COULD BE MADE SAFE: {another}")

    def _go_back(self, recovery: Recovery) -> None:
        handle = self._handle
        if recovery is Recovery.PUT_BACK:
            if not handle.put_back():
                handle.make_safe()
            return
        # Nothing has moved, but the store was told that it would.
        if handle.found.drives is not None:
            quietly(handle.note_put_back, handle.found.own_run)
        if recovery is Recovery.RELIGHT:
            handle.relight()


def _state_after(failure: BaseException) -> RunState:
    if isinstance(failure, CancelledError):
        return "cancelled"
    return "failed" if isinstance(failure, Exception) else "interrupted"
