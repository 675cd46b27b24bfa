"""One chip, its bench and its store, and the life of a run on them: record, stop, make safe."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import structlog

from photonctl import __version__
from photonctl.calibration.measuring.journal import Journal, readings
from photonctl.calibration.measuring.recorder import Progress, Recorder
from photonctl.config.benches import open_bench
from photonctl.config.chip_file import file_of, path_of
from photonctl.control.agreement import NotDriftError
from photonctl.control.chip_key import chip_key
from photonctl.control.found_setting import Found, allowed, identify
from photonctl.control.rack_memory import RackMemory
from photonctl.core.bench.guard import GuardedBench
from photonctl.core.bench.protocol import Bench
from photonctl.core.bench.rewired import rewired_bench
from photonctl.core.bench.role_bench import RoleBench
from photonctl.core.chip.description import Chip
from photonctl.core.errors import CancelledError, InputError, LimitError, StoreError
from photonctl.core.signals import interrupts_deferred, termination_interrupts
from photonctl.instruments.rack.bench import Rack
from photonctl.runs.run import Run, RunKind
from photonctl.runs.store import Store
from photonctl.sim_backend.spec import SimulatedSpec

_WATCH_INTERVAL_S = 2.0
_log = structlog.get_logger()


class Session:
    """`cancel` and `emergency_stop` may be called from any thread; the rest belongs to one."""

    def __init__(
        self, chip: Chip, bench: Bench | None, store: Store, on_progress: Callable[[Progress], None]
    ) -> None:
        self.chip = chip
        self.file = file_of(chip)
        self.store = store
        self.limits = chip.limits()
        self.own_bench = bench is None
        self.key = chip_key(self.file, self.own_bench)
        self.on_progress = on_progress
        self.on_finish: Callable[[Run], None] = lambda run: None
        """Given each run on the bench whose work is done, before it is stored."""
        self.on_watch: Callable[[float | None], None] = lambda celsius: None
        """Given the temperature, each time that `watch` passes."""
        self.found = Found()
        """What was on the chip when the latest run began."""
        self.lit_input: int | None = None
        """The input that is lit again after every run."""
        self.memory: RackMemory | None = None
        self._description = self.file.model_dump_json()
        self._owned: RoleBench | None = None
        self._guard = None if bench is None else self._guarded(bench)
        self._cancelled = threading.Event()
        self._halted = False
        self._watch_due_s = math.inf
        self._recovered: BaseException | None = None

    def bench(self) -> GuardedBench:
        """Opens the chip file's bench on first use."""
        if self._guard is None:
            self._owned = open_bench(self.file)
            self._guard = self._guarded(self._owned)
            if isinstance(self._owned, Rack):
                self.memory = RackMemory(self._owned, self.chip.name, path_of(self.chip))
            # A real DAC holds its outputs between programs; a simulated one is told what they were.
            if isinstance(self.file.bench, SimulatedSpec) and (run := self.programmed_run()):
                assert run.drives is not None
                try:
                    self._guard.set_drives(run.drives)
                except LimitError as error:
                    _log.warning("simulated_chip_starts_off", reason=str(error))
                    self._store_quietly(self.store.set_unprogrammed, self.key)
        if self._halted:
            self._guard.halt()
        return self._guard

    @property
    def is_open(self) -> bool:
        return self._guard is not None

    def disconnect(self) -> None:
        """Let go of the chip file's bench, with its outputs as they are. The next use opens it again."""
        if self._owned is not None:
            owned = self._owned
            self._owned = None
            self._guard = None
            self.memory = None
            self._watch_due_s = math.inf
            owned.close()

    def programmed_run(self) -> Run | None:
        """The run whose drives are on the chip, as far as the store knows."""
        setting = self.store.setting(self.key)
        return self.store.run(setting.run_id) if setting and setting.powered else None

    def other_store(self) -> Path | None:
        """The store from which an open rack's heaters were last set, if that is not this one."""
        latest = self.memory.latest if self.memory else None
        if latest is None or latest.store == self.store.folder.resolve():
            return None
        return latest.store

    def look(self) -> Found:
        """What is on the chip now."""
        self.found = identify(self, self.bench().present_drives())
        return self.found

    def begin_use(self, moves_heaters: bool) -> None:
        """Before anything is turned on, note what `off` must turn off."""
        self._watch_due_s = time.monotonic() + _WATCH_INTERVAL_S
        if self.memory is not None:
            self.memory.note_use(self.store.folder.resolve() if moves_heaters else None)
        if moves_heaters:
            self.store.set_unprogrammed(self.key)

    def note_put_back(self, run: Run | None) -> None:
        """The drives that were found are on again: those of this store's `run`, or another store's."""
        if run is not None:
            self.store.set_programmed(self.key, run.id)
        if self.memory is not None and self.found.other_store is not None:
            self.memory.note_use(self.found.other_store)

    def put_back(self, found: Found) -> bool:
        """False, with nothing written, if the heaters were off or the limits now forbid their drives."""
        if (drives := allowed(found.drives, self.limits)) is None:
            return False
        self.bench().set_drives(drives)
        self.note_put_back(found.own_run)
        self.relight()
        return True

    def relight(self) -> None:
        if self.lit_input is not None:
            if self.chip.has_diagonal:
                self.bench().set_drop_ports(np.zeros(self.chip.ports, dtype=np.bool_))
            self.bench().set_input(np.eye(self.chip.ports, dtype=np.complex128)[self.lit_input])

    def watch(self) -> None:
        """Check the interlock. The caller makes the chip safe if this raises."""
        self._watch_due_s = time.monotonic() + _WATCH_INTERVAL_S
        bench = self.bench()
        bench.check_interlock()
        self.on_watch(bench.read_celsius())

    def on_since(self, run: Run | None) -> str | None:
        """The start of the `run` whose drives are on; without one, of the rack's use since it was off."""
        if run is not None:
            return run.started
        return self.memory.latest.on_since if self.memory and self.memory.latest else None

    def own_run(self, run_id: int) -> Run:
        run = self.store.run(run_id)
        if self.store.chip_key_of(run_id) != self.key:
            raise InputError(
                f"run {run_id} was made on another chip ('{run.chip_name}'), or another simulation"
            )
        return run

    def new_run(self, kind: RunKind, **fields: Any) -> Run:
        started = datetime.now(UTC).isoformat(timespec="seconds")
        return Run(kind=kind, chip_name=self.chip.name, started=started, version=__version__, **fields)

    def cancel(self) -> None:
        self._cancelled.set()

    def emergency_stop(self) -> None:
        self._halted = True
        if (guard := self._guard) is not None:
            guard.halt()
            self.make_safe()

    def release(self) -> None:
        """Forget a cancel that came too late, and lift an emergency stop."""
        self._halted = False
        self._cancelled.clear()
        if self._guard is not None:
            self._guard.release()

    def checkpoint(self) -> None:
        """Raises once after a cancel, and always during an emergency stop.

        A fit or a long plan reads nothing while the heaters are on, so this also watches the interlock.
        """
        if self._halted:
            raise CancelledError("stopped by the emergency stop")
        if self._cancelled.is_set():
            self._cancelled.clear()
            raise CancelledError("cancelled")
        if time.monotonic() >= self._watch_due_s:
            try:
                self.watch()
            except Exception as failure:
                self.recover(failure)
                raise

    def make_safe(self) -> None:
        """The hardware first. No disk is touched until it is off."""
        with interrupts_deferred():
            self.lit_input = None
            self._watch_due_s = math.inf
            try:
                try:
                    self.bench().make_safe()
                finally:
                    if self.memory is not None:
                        self.memory.turn_off_the_rest()
                if self.memory is not None:
                    self.memory.note_off()
            finally:
                if self.is_open:
                    self._store_quietly(self.store.set_unprogrammed, self.key)

    @contextmanager
    def recording(
        self, run: Run, recover: Callable[[BaseException], None] = lambda failure: None
    ) -> Iterator[None]:
        """Store the run as it starts, and again however it ends."""
        started_s = time.perf_counter()
        self.store.add_run(run, self.key, self._description)
        _log.info("run_started", run=run.id, kind=run.kind, chip=run.chip_name)
        try:
            yield
            run.state = "done"
            run.seconds = time.perf_counter() - started_s
            with self.store.transaction():
                # Inside the transaction, so that a stop from now on marks the chip as off after this.
                if self._halted:
                    self.checkpoint()
                self.store.update_run(run)
                if run.drives is not None:
                    self.store.set_programmed(self.key, run.id)
        except BaseException as failure:
            stopped = "cancelled" if isinstance(failure, CancelledError) else "interrupted"
            faulted = isinstance(failure, Exception) and not isinstance(failure, CancelledError)
            run.state = "failed" if faulted else stopped  # type: ignore[assignment]
            run.message = str(failure) or type(failure).__name__
            run.seconds = time.perf_counter() - started_s
            # Before the store, which may keep us waiting.
            with interrupts_deferred():
                recover(failure)
                failure.add_note(self._keep_unfinished(run))
            raise
        finally:
            _log.info("run_ended", run=run.id, state=run.state, error=run.error, reads=run.reads)

    @contextmanager
    def running(self, run: Run, resume: Run | None = None, moves_heaters: bool = True) -> Iterator[Recorder]:
        """A run on the bench. A fault or an interrupt makes the chip safe; a cancel puts it back."""
        with termination_interrupts(), self.guarding() as recover, self.recording(run, recover):
            bench = self.bench()
            run.bench = getattr(bench.inner, "snapshot", dict)()
            started_s = bench.clock.now_s()
            heaters = len(self.chip.heater_names)
            earlier = readings(self.store.reading_chunks(resume.id), heaters) if resume else None
            journal = Journal(partial(self.store.add_readings, run.id))
            recorder = Recorder(self.chip, bench, bench.present_drives(), journal, self._report, earlier)
            if self.look().other_store and (notice := self.found.notice):
                run.notes.append(notice)
            self.begin_use(moves_heaters)
            try:
                self.checkpoint()
                yield recorder
                journal.flush()
            except BaseException as failure:
                # A second Ctrl-C must not cost the readings either.
                with interrupts_deferred():
                    recover(failure)
                    self._store_quietly(journal.flush)
                raise
            finally:
                run.reads = recorder.reads
                run.settings = recorder.settings
                run.bench_seconds = bench.clock.now_s() - started_s
                if resume is not None:
                    run.notes.append(f"{recorder.replayed} readings were taken over from run {resume.id}")
            if run.drives is not None:
                run.power_mw = float(self.limits.power_mw(run.drives).sum())
            if run.reads:
                self.relight()
            self.on_finish(run)

    @contextmanager
    def guarding(self) -> Iterator[Callable[[BaseException], None]]:
        """Leave the chip safe if the block fails, or as it was found if that is no fault of the bench's.

        It gives the function that does so, for a block that has more to do on its way out.
        """
        self.found = Found()
        writes = self._guard.writes if self._guard else 0

        def recover(failure: BaseException) -> None:
            if self._guard is None or failure is self._recovered:
                return
            moved = self._guard.writes > writes
            called_off = isinstance(failure, CancelledError | NotDriftError) and not self._halted
            if not moved and (called_off or isinstance(failure, InputError | StoreError)):
                self._recovered = failure
                if self.found.drives is not None:
                    self._store_quietly(self.note_put_back, self.found.own_run)
                if called_off:
                    self._go_back(failure, self.relight)
            elif called_off:
                self._go_back(failure, self._leave_as_found)
            else:
                self.recover(failure)

        try:
            yield recover
        except BaseException as failure:
            recover(failure)
            raise

    @contextmanager
    def interruptible(self) -> Iterator[None]:
        """An interrupt makes the chip safe, even one that comes before the bench has been opened."""
        with termination_interrupts():
            try:
                yield
            except KeyboardInterrupt as interrupt:
                if self.is_open or self.file.bench is not None:
                    self.recover(interrupt)
                raise

    def recover(self, failure: BaseException) -> None:
        """Make the chip safe, once for each failure. What fails on the way is noted on it."""
        if failure is self._recovered:
            return
        with interrupts_deferred():
            self._recovered = failure
            try:
                self.make_safe()
            except Exception as another:
                _log.error("make_safe_failed", reason=str(another))
                failure.add_note(f"NOT EVERY OUTPUT COULD BE MADE SAFE: {another}")

    def _guarded(self, bench: Bench) -> GuardedBench:
        return GuardedBench(rewired_bench(bench, self.chip, self.chip.rewired), self.limits)

    def _leave_as_found(self) -> None:
        if not self.put_back(self.found):
            self.make_safe()

    def _go_back(self, failure: BaseException, step: Callable[[], object]) -> None:
        try:
            step()
            self._recovered = failure
        except Exception as another:
            failure.add_note(f"The last good setting could not be restored: {another}")
            self.recover(failure)

    def _keep_unfinished(self, run: Run) -> str:
        """Says what the store really has of it."""
        self._store_quietly(self.store.update_run, run)
        try:
            stored = self.store.reading_count(run.id)
        except StoreError:
            return f"The readings of run {run.id} may be lost: the store does not answer."
        if stored < run.reads:
            return f"Only {stored} of the {run.reads} readings of run {run.id} could be stored."
        return f"What was read is stored as run {run.id}."

    def _report(self, progress: Progress) -> None:
        self.checkpoint()
        # A progress line that cannot be shown is no reason to end a run, and turn the chip off.
        with suppress(BrokenPipeError):
            self.on_progress(progress)

    def _store_quietly(self, write: Callable[..., None], *arguments: object) -> None:
        """On the way out of a failure, which a second one must not hide."""
        try:
            write(*arguments)
        except StoreError as error:
            _log.error("store_failed", reason=str(error))
