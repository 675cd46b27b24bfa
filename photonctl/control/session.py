"""One chip, its bench and its store, and the life of a run on them: record, stop, make safe."""

import hashlib
import json
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from functools import partial
from typing import Any

import structlog

from photonctl import __version__
from photonctl.calibration.measuring.journal import Journal, readings
from photonctl.calibration.measuring.recorder import Progress, Recorder
from photonctl.config.benches import open_bench
from photonctl.config.chip_file import ChipFile, file_of
from photonctl.core.arrays import Reals
from photonctl.core.bench.guard import GuardedBench
from photonctl.core.bench.protocol import Bench
from photonctl.core.bench.role_bench import RoleBench
from photonctl.core.chip.description import Chip
from photonctl.core.errors import CancelledError, InputError, LimitError, StoreError
from photonctl.core.mesh.families import build_mesh
from photonctl.core.signals import interrupts_deferred, termination_interrupts
from photonctl.runs.run import Run, RunKind
from photonctl.runs.store import Store
from photonctl.sim_backend.spec import SimulatedSpec

_log = structlog.get_logger()


def chip_key(file: ChipFile, own_bench: bool) -> str:
    """Names one physical chip. Limits, nominal values and wiring may change without making it another."""
    chip = file.chip
    identity: list[object] = [
        chip.name,
        chip.mesh,
        chip.ports,
        chip.heaters.drive,
        chip.heater_slots.tolist(),
    ]
    if chip.mzi_mesh is None:
        identity.append(
            [part.model_dump(include={"coupler", "crossing", "waveguide"}) for part in chip.circuit or ()]
        )
    elif (
        chip.geometry.slot_segment.tolist() != build_mesh(chip.mesh, chip.ports).circuit.slot_segment.tolist()
    ):
        identity.append(chip.geometry.slot_segment.tolist())
    if own_bench and isinstance(file.bench, SimulatedSpec):
        # The simulator makes its chip from these, so other values are another chip.
        nominal = [chip.heater_values(key).tolist() for key in ("resistance_ohm", "p_pi_mw", "gamma_per_mw")]
        identity += [file.bench.model_dump(mode="json", exclude_defaults=True), nominal]
    return hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()[:16]


class Session:
    """`cancel` and `emergency_stop` may be called from any thread; the rest belongs to one."""

    def __init__(
        self, chip: Chip, bench: Bench | None, store: Store, on_progress: Callable[[Progress], None]
    ) -> None:
        self.chip, self.file, self.store, self.limits = chip, file_of(chip), store, chip.limits()
        self.key = chip_key(self.file, own_bench=bench is None)
        self.on_progress = on_progress
        self._description = self.file.model_dump_json()
        self._owned: RoleBench | None = None
        self._guard = None if bench is None else GuardedBench(bench, self.limits)
        self._cancelled = threading.Event()
        self._halted = False

    def bench(self) -> GuardedBench:
        """Opens the chip file's bench on first use."""
        if self._guard is None:
            self._owned = open_bench(self.file)
            self._guard = GuardedBench(self._owned, self.limits)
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
            owned, self._owned, self._guard = self._owned, None, None
            owned.close()

    def programmed_run(self) -> Run | None:
        """The run whose drives are on the chip, as far as the store knows."""
        setting = self.store.setting(self.key)
        return self.store.run(setting.run_id) if setting and setting.powered else None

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
        """Raises once after a cancel, and always during an emergency stop."""
        if self._halted:
            raise CancelledError("stopped by the emergency stop")
        if self._cancelled.is_set():
            self._cancelled.clear()
            raise CancelledError("cancelled")

    def make_safe(self) -> None:
        with interrupts_deferred():
            bench = self.bench()
            try:
                bench.make_safe()
            finally:
                self._store_quietly(self.store.set_unprogrammed, self.key)

    @contextmanager
    def recording(self, run: Run) -> Iterator[None]:
        """Store the run as it starts, and again however it ends."""
        started_s = time.perf_counter()
        self.store.add_run(run, self.key, self._description)
        _log.info("run_started", run=run.id, kind=run.kind, chip=run.chip_name)
        try:
            yield
            run.state, run.seconds = "done", time.perf_counter() - started_s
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
            run.message, run.seconds = str(failure) or type(failure).__name__, time.perf_counter() - started_s
            failure.add_note(f"What was read is stored as run {run.id}.")
            self._store_quietly(self.store.update_run, run)
            raise
        finally:
            _log.info("run_ended", run=run.id, state=run.state, error=run.error, reads=run.reads)

    @contextmanager
    def running(self, run: Run, resume: Run | None = None, moves_heaters: bool = True) -> Iterator[Recorder]:
        """A run on the bench. A fault or an interrupt makes the chip safe; a cancel puts it back."""
        with termination_interrupts(), self.guarding(), self.recording(run):
            bench = self.bench()
            run.bench = getattr(bench.inner, "snapshot", dict)()
            started_s = bench.clock.now_s()
            heaters = len(self.chip.heater_names)
            earlier = readings(self.store.reading_chunks(resume.id), heaters) if resume else None
            journal = Journal(partial(self.store.add_readings, run.id))
            recorder = Recorder(self.chip, bench, bench.present_drives(), journal, self._report, earlier)
            if moves_heaters:
                self.store.set_unprogrammed(self.key)
            try:
                self.checkpoint()
                yield recorder
                journal.flush()
            except BaseException:
                self._store_quietly(journal.flush)
                raise
            finally:
                run.reads, run.settings = recorder.reads, recorder.settings
                run.bench_seconds = bench.clock.now_s() - started_s
                if resume is not None:
                    run.notes.append(f"{recorder.replayed} readings were taken over from run {resume.id}")
            if run.drives is not None:
                run.power_mw = float(self.limits.power_mw(run.drives).sum())

    @contextmanager
    def guarding(self) -> Iterator[None]:
        """Leave the chip safe if the block fails, or as it was if the block is cancelled."""
        before = self.store.setting(self.key)
        try:
            yield
        except BaseException as failure:
            if self.is_open:
                back_to = before.run_id if before and before.powered and not self._halted else None
                self.recover(failure, back_to if isinstance(failure, CancelledError) else None)
            raise

    def _put_back(self, run_id: int) -> None:
        drives: Reals | None = self.store.run(run_id).drives
        assert drives is not None
        self.bench().set_drives(drives)
        self.store.set_programmed(self.key, run_id)

    def recover(self, failure: BaseException, run_id: int | None = None) -> None:
        """Go back to that run's drives, or else to safety. What fails on the way is noted on `failure`."""
        if run_id is not None:
            try:
                return self._put_back(run_id)
            except Exception as another:
                failure.add_note(f"The last good setting could not be restored: {another}")
        try:
            self.make_safe()
        except Exception as another:
            _log.error("make_safe_failed", reason=str(another))
            failure.add_note(f"NOT EVERY OUTPUT COULD BE MADE SAFE: {another}")

    def _report(self, progress: Progress) -> None:
        self.checkpoint()
        self.on_progress(progress)

    def _store_quietly(self, write: Callable[..., None], *arguments: object) -> None:
        """On the way out of a failure, which a second one must not hide."""
        try:
            write(*arguments)
        except StoreError as error:
            _log.error("store_failed", reason=str(error))
