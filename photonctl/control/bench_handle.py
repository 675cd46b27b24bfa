"""A controller's hold on its bench: open it, know what is on it, halt it, make it safe, and let it go."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import structlog

from photonctl.calibration.measuring.recorder import Recorder
from photonctl.config.benches import open_bench
from photonctl.config.chip_file import file_of, path_of
from photonctl.control.drive_checks import DriveChecks
from photonctl.control.found_setting import Found, allowed, identify, programmed_in
from photonctl.control.rack_memory import RackMemory
from photonctl.control.records import Records, quietly
from photonctl.core import deferred_log
from photonctl.core.arrays import Reals
from photonctl.core.bench.capabilities import near_misses
from photonctl.core.bench.conditions import BenchConditions
from photonctl.core.bench.guard import GuardedBench
from photonctl.core.bench.protocol import Bench
from photonctl.core.bench.rewired import rewired_bench
from photonctl.core.bench.role_bench import RoleBench
from photonctl.core.chip.description import Chip
from photonctl.core.errors import DrivesChangedError, LimitError, OpticsUnreachableError
from photonctl.core.signals import interrupts_deferred
from photonctl.instruments.rack.bench import Rack
from photonctl.instruments.rack.spec import RackSpec
from photonctl.runs.run import Run
from photonctl.sim_backend.bench import SimulatedBench
from photonctl.sim_backend.spec import SimulatedSpec

WATCH_INTERVAL_S = 2.0
_log = structlog.get_logger()


class BenchHandle:
    """`halt` and `make_safe` may be called from any thread; the rest belongs to one."""

    def __init__(self, chip: Chip, bench: Bench | None, records: Records) -> None:
        self._chip = chip
        self._file = file_of(chip)
        self._limits = chip.limits()
        self._records = records
        self.on_watch: Callable[[float | None], None] = lambda celsius: None
        """Given the temperature, each time that `watch` passes."""
        self.before_opening: Callable[[BenchHandle], None] = lambda handle: None
        self.is_passed = bench is not None
        self.is_lent = False
        """Whether another controller has taken the rack over, with this one's drives still on."""
        self.found = Found()
        """What was on the chip when the present use of the bench began."""
        self.lit_input: int | None = None
        """The input that is lit again after every run."""
        self.halted = False
        self.times_made_safe = 0
        self.warnings = [] if bench is None else near_misses(bench)
        """Of members that a lab's own bench seems to have misspelt."""
        self._memory: RackMemory | None = None
        self._owned: RoleBench | None = None
        self._guard = None if bench is None else self._guarded(bench)
        self._rack_spec = (
            self._file.bench if bench is None and isinstance(self._file.bench, RackSpec) else None
        )
        self._checks = DriveChecks()
        self._uses = 0
        self._can_read = False
        """Whether the source and the detectors have answered within the present use."""
        self._watch_due_s = math.inf
        for warning in self.warnings:
            _log.warning("bench_member_not_used", reason=warning)

    @property
    def is_open(self) -> bool:
        return self._guard is not None

    @property
    def exists(self) -> bool:
        """Whether there is a bench, open or not."""
        return self.is_open or self._file.bench is not None

    @property
    def addresses(self) -> set[str]:
        """Of the rack's instruments, as its locks name them."""
        instruments = self._rack_spec.instruments.values() if self._rack_spec else ()
        return {instrument.address_key for instrument in instruments}

    @property
    def writes(self) -> int:
        return self._guard.writes if self._guard else 0

    def open(self) -> GuardedBench:
        """The chip file's bench is opened on first use."""
        if self._guard is None:
            self.before_opening(self)
            self._owned = open_bench(self._file)
            self.is_lent = False
            self._guard = self._guarded(self._owned)
            if isinstance(self._owned, Rack):
                self._memory = RackMemory(self._owned, self._chip.name, path_of(self._chip))
            if isinstance(self._file.bench, SimulatedSpec):
                self._resume_simulation(self._guard)
        if self.halted:
            self._guard.halt()
        return self._guard

    def disconnect(self) -> None:
        """Let go of the chip file's bench, with its outputs as they are. The next use opens it again."""
        self.is_lent = False
        if self._owned is not None:
            owned = self._owned
            self._owned = None
            self._guard = None
            self._memory = None
            self._watch_due_s = math.inf
            owned.close()

    def lend(self) -> None:
        """Let go of the rack for another controller, which then decides on the light too."""
        self.lit_input = None
        self.disconnect()
        self.is_lent = True

    def read_conditions(self) -> BenchConditions:
        """As they are now. It changes no setting, and does not open a bench that is not open."""
        read = self._guard.offers.read_conditions if self._guard else None
        return read() if read else BenchConditions()

    def other_store(self) -> Path | None:
        """The store from which an open rack's heaters were last set, if that is not this one."""
        latest = self._memory.latest if self._memory else None
        if latest is None or latest.store == self._records.store.folder.resolve():
            return None
        return latest.store

    def on_since(self, run: Run | None) -> str | None:
        """The start of the `run` whose drives are on; without one, of the rack's use since it was off."""
        if run is not None:
            return run.started
        return self._memory.latest.on_since if self._memory and self._memory.latest else None

    def identify(self, present: Reals | None) -> Found:
        """What is on the chip, given its read-back."""
        other = self.other_store()
        run = programmed_in(other, self._records.key) if other else self._records.programmed_run()
        watch = self.open().offers.drive_watch
        slack = watch.slack() if watch and present is not None else None
        return identify(run, other, present, self._limits, slack)

    def present_drives(self) -> Reals | None:
        """As last written or looked at. None unless all are known."""
        drives = self.open().present_drives()
        return drives if drives is not None and np.isfinite(drives).all() else None

    @property
    def upset(self) -> str | None:
        """What was last found to have happened to the DAC, until the heaters are next set or turned off."""
        return self._checks.upset

    def surprise(self, found: Found) -> str | None:
        """In words, what has changed behind our back."""
        return "; ".join(filter(None, [self.upset, found.change])) or None

    def look(self) -> Found:
        """What is on the chip now, as the DAC says. For the rest of this use, a change is a fault."""
        self._checks.look(self.open(), rely=self._uses > 0)
        self.found = self.identify(self.present_drives())
        return self.found

    def glance(self) -> None:
        """Raises `DrivesChangedError` if the DAC has been reset since it was last looked at."""
        self._checks.glance(self.open())

    def confirm(self) -> None:
        """Before work is called done. Raises `DrivesChangedError` unless the DACs are as they were left."""
        self._checks.confirm(self.open())
        if self._can_read and isinstance(self._owned, Rack) and (change := self._owned.look_at_other_dacs()):
            raise DrivesChangedError(change)

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """What is found out within this holds for that use of the bench alone."""
        found_outside = self.found
        self.found = Found()
        self._uses += 1
        try:
            yield
        finally:
            self.found = found_outside
            self._uses -= 1
            if not self._uses:
                self._can_read = False
                self._checks.stop_relying()

    def require_light_described(self, purpose: str, reading: bool = True) -> None:
        """Raises `InputError` if the rack has no source, or if asked no detectors. It opens nothing."""
        if (spec := self._rack_spec) is not None:
            spec.require_light(purpose, reading)

    def require_light(self, purpose: str, reading: bool = True) -> None:
        """As `require_light_described`, and `OpticsUnreachableError` if one of them does not answer."""
        self.require_light_described(purpose, reading)
        self.open()
        if isinstance(self._owned, Rack) and self._memory is not None and not self._can_read:
            try:
                self._owned.connect_light(reading)
            except OpticsUnreachableError as failure:
                failure.add_note(f"{purpose} needs light, so it was not begun.")
                raise
            self._memory.note_use(None, lights=True)
            self._can_read = reading and self._uses > 0

    def can_do_without(self, instrument: str) -> bool:
        """Whether the chip may stay on while that instrument does not answer."""
        return isinstance(self._owned, Rack) and self._owned.can_do_without(instrument)

    def begin_use(self, moves_heaters: bool) -> None:
        """Before anything is turned on, note what `off` must turn off."""
        self._watch_due_s = time.monotonic() + WATCH_INTERVAL_S
        if self._memory is not None:
            self._memory.note_use(self._records.store.folder.resolve() if moves_heaters else None)
        if moves_heaters:
            self._checks.upset = None
            self._records.set_unprogrammed()

    def note_put_back(self, run: Run | None) -> None:
        """The drives that were found are on again: those of this store's `run`, or another store's."""
        if run is not None:
            self._records.set_programmed(run)
        if self._memory is not None and self.found.other_store is not None:
            self._memory.note_use(self.found.other_store)

    def put_back(self) -> bool:
        """What was found. False, with nothing written, if that was off or the limits now forbid it."""
        if (drives := allowed(self.found.drives, self._limits)) is None:
            return False
        self.open().set_drives(drives)
        self.note_put_back(self.found.own_run)
        self.relight()
        return True

    def leave_as(self, before: Run | None, recorder: Recorder) -> None:
        """Within a run, put back that run; or else what another store or a hand had set; or zero."""
        found = self.found
        before = None if found.change else before
        drives = before.drives if before else found.drives if found.other_store or found.change else None
        drives = allowed(drives, self._limits)
        recorder.set_drives(np.zeros_like(self._limits.highest) if drives is None else drives)
        recorder.apply_drives()
        if drives is not None:
            self.note_put_back(before)

    def light(self, port: int | None) -> None:
        """One input, or none. It is lit again after every run that reads."""
        self.lit_input = port
        self.relight()
        if port is None:
            self.open().set_input(np.zeros(self._chip.ports, dtype=np.complex128))
        quietly(self._records.set_lit_input, port)

    def relight(self) -> None:
        if self.lit_input is not None:
            ports = self._chip.ports
            if self._chip.has_diagonal:
                self.open().set_drop_ports(np.zeros(ports, dtype=np.bool_))
            self.open().set_input(np.eye(ports, dtype=np.complex128)[self.lit_input])

    @property
    def is_watch_due(self) -> bool:
        return time.monotonic() >= self._watch_due_s

    def watch(self) -> None:
        """Check the interlock and the DAC. The caller makes the chip safe if this raises."""
        self._watch_due_s = time.monotonic() + WATCH_INTERVAL_S
        bench = self.open()
        bench.check_interlock()
        self._checks.look(bench)
        self.on_watch(bench.read_celsius())

    def halt(self) -> None:
        """Refuse every drive and input until `release`."""
        self.halted = True
        if (guard := self._guard) is not None:
            guard.halt()

    def release(self) -> None:
        self.halted = False
        if (guard := self._guard) is not None:
            guard.release()

    def make_safe(self) -> None:
        """The hardware first. No disk or log is touched until it is off."""
        with interrupts_deferred(), deferred_log.deferring():
            self.times_made_safe += 1
            self.lit_input = None
            self._checks.upset = None
            self._watch_due_s = math.inf
            try:
                try:
                    self.open().make_safe()
                finally:
                    if self._memory is not None:
                        self._memory.turn_off_the_rest()
                if self._memory is not None:
                    self._memory.note_off()
            finally:
                if self.is_open:
                    quietly(self._records.set_unprogrammed)
                    quietly(self._records.set_lit_input, None)

    def _guarded(self, bench: Bench) -> GuardedBench:
        return GuardedBench(rewired_bench(bench, self._chip, self._chip.rewired), self._limits)

    def _resume_simulation(self, guard: GuardedBench) -> None:
        """Real instruments hold their outputs between programs; simulated ones are told what they were."""
        if (port := self._records.lit_input()) is not None:
            guard.set_input(np.eye(self._chip.ports, dtype=np.complex128)[port])
        if run := self._records.programmed_run():
            assert run.drives is not None
            try:
                guard.set_drives(run.drives)
                if isinstance(self._owned, SimulatedBench):
                    self._owned.let_heat_arrive()
                    guard.trail.forget()
            except LimitError as error:
                _log.warning("simulated_chip_starts_off", reason=str(error))
                quietly(self._records.set_unprogrammed)
