"""A run's access to the bench: it counts, records and checks reads, and can replay an earlier run."""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import NamedTuple

import numpy as np

from photonctl.calibration.measuring.journal import Journal, Reading
from photonctl.calibration.measuring.moves import Moves
from photonctl.calibration.measuring.timeline import Timeline
from photonctl.calibration.model.history import LONG_AGO_S
from photonctl.calibration.model.warmth import Warmth
from photonctl.core.arrays import Complexes, Flags, Readouts, Reals
from photonctl.core.bench.capabilities import capabilities_of
from photonctl.core.bench.protocol import Bench
from photonctl.core.chip.description import Chip
from photonctl.core.clock import SystemClock
from photonctl.core.errors import HardwareError

_WAIT_SLICE_S = 0.25
"""A wait can be stopped this often."""


class Progress(NamedTuple):
    stage: str
    reads: int
    expected_reads: int


class Recorder:
    """Settings wait until a read needs them, so a replay moves nothing until its readings run out.

    `on_progress` is called before every read and may raise to stop the run.
    """

    def __init__(
        self,
        chip: Chip,
        bench: Bench,
        drives: Reals | None = None,
        journal: Journal | None = None,
        on_progress: Callable[[Progress], None] = lambda progress: None,
        replay: Iterator[Reading] | None = None,
    ) -> None:
        """`drives` are those that are on already, if known."""
        self.chip, self.ports = chip, chip.ports
        self.vector_source = bool(bench.vector_source)
        self.offers = capabilities_of(bench)
        self.power_bench = self.offers.power_bench
        self.inputs = list(chip.lit_inputs)
        self.outputs = list(chip.seen_outputs)
        self._unread = np.flatnonzero(~chip.is_seen)
        self.reports_overload = self.offers.reports_overload
        self.reads = self.replayed = self.settings = self.expected_reads = 0
        self.stage = "starting"
        self.brightest: Reading | None = None
        """The reading of the outputs that came nearest to saturation, on a bench that cannot report it."""
        self.journal = journal or Journal()
        self._bench, self._on_progress, self._replay = bench, on_progress, replay
        self._port_fields = list(np.eye(chip.ports, dtype=np.complex128))
        self.drives = np.full(len(chip.heater_names), np.nan)
        self._wanted: Reals | None = None
        self.field = self._port_fields[self.inputs[0]]
        self._dropped = np.zeros(chip.ports, dtype=np.bool_)
        self._drives_due, self._field_due = False, True
        self._doubted = False
        self._dropped_due = chip.has_diagonal
        self._peak = 0.0
        self._single_powers = 0
        self.clock = self.offers.clock or SystemClock()
        self.timeline = Timeline(self.clock)
        self.warmth: Warmth | None = None
        """Given by a run that allows for slow heat, and then told of every setting."""
        self.waited_s = 0.0
        if drives is not None:
            self._note_drives(drives)
        self._found_drives = self.drives.copy()
        if replay is None:
            self._note_setting(LONG_AGO_S)

    @property
    def is_replaying(self) -> bool:
        return self._replay is not None

    @cached_property
    def moves(self) -> Moves:
        """As the bench states them. A caller that has timed them may put its own here."""
        return Moves.stated_by(self.offers, self.chip)

    def report(self, stage: str | None = None) -> None:
        """Tell of progress. Long computations call this too, so that they can be stopped."""
        self.stage = stage or self.stage
        done = self.reads + self.replayed
        self._on_progress(Progress(self.stage, done, max(self.expected_reads, done)))

    def set_drives(self, drives: Reals) -> None:
        self._wanted = drives

    def doubt_drives(self) -> None:
        """The first setting is sent even if it seems to be on already."""
        self._doubted = True

    def set_input(self, field: Complexes) -> None:
        if field is not self.field:
            self.field, self._field_due = field, True

    def light_port(self, port: int) -> None:
        self.set_input(self._port_fields[port])

    def adopt(self, drives: Reals | None, port: int | None) -> None:
        """Take the next reads at what the bench has already, and set neither. None is for not known."""
        if drives is not None:
            self._note_drives(drives)
        self.field = np.full(self.ports, np.nan + 0j) if port is None else self._port_fields[port]
        self._field_due = False

    def set_dropped(self, dropped: Flags) -> None:
        if not np.array_equal(dropped, self._dropped):
            self._dropped, self._dropped_due = dropped, True

    @contextmanager
    def detour(self) -> Iterator[None]:
        """Come back to the present input and drop ports afterwards."""
        field, dropped = self.field, self._dropped
        yield
        self.set_input(field)
        self.set_dropped(dropped)

    def apply_drives(self) -> None:
        """Set the heaters now, without waiting for a read."""
        self._take_wanted()
        if self._drives_due:
            set_s = self.timeline.now_s()
            self._bench.set_drives(self.drives)
            self._note_setting(set_s)
            self.settings += 1
            self._drives_due = False

    def settle(self) -> None:
        """Set the heaters, and wait until their slow heat has arrived. A replay has waited already."""
        if self.warmth is None or self.is_replaying:
            return
        self.apply_drives()
        left_s = self.warmth.left_s(self.timeline.now_s())
        stage = self.stage
        for _ in range(math.ceil(left_s / _WAIT_SLICE_S)):
            self.report(f"waiting {left_s:.0f} s for the heat to arrive")
            self.clock.sleep(_WAIT_SLICE_S)
            self.waited_s += _WAIT_SLICE_S
        self.stage = stage

    def _apply(self) -> None:
        if self._field_due and self.offers.require_movable_input:
            # A fibre that nobody is there to move must end the run before the heaters are set for it.
            self.offers.require_movable_input()
        self.apply_drives()
        if self._dropped_due:
            self._bench.set_drop_ports(self._dropped.copy())
        if self._field_due:
            self._bench.set_input(self.field.copy())
        self._dropped_due = self._field_due = False

    def read_outputs(self, repeats: int = 1) -> Readouts:
        """Complex fields, or real powers on a power bench. An output that is not connected gives zero."""
        values = self._read(on_diagonal=False)
        if repeats > 1:
            values = np.mean([values, *(self._read(on_diagonal=False) for _ in range(repeats - 1))], axis=0)
        return values.real if self.power_bench else values

    def read_power(self, output: int) -> float:
        """One output, on a bench with one meter behind a switch. One for each output make a read."""
        self.report()
        wanted = np.arange(self.ports) == output
        values = None if self._replay is None else self._replayed(self._replay, False, wanted)
        self._single_powers += 1
        counted = int(self._single_powers % len(self.outputs) == 0)
        if values is None:
            self._apply()
            assert self.offers.read_power is not None
            started_s = self.timeline.now_s()
            raw = self.offers.read_power(output)
            self._note_read_since(started_s)
            if np.ndim(raw) or np.iscomplexobj(raw) or not np.isfinite(raw):
                raise HardwareError(f"the bench's read_power must give one finite real number, not {raw}")
            values = np.where(wanted, complex(raw), np.nan)
            self.reads += counted
        else:
            self.replayed += counted
        self.journal.note_reading(False, values, self.field, self._dropped, self.timeline.read_s)
        power = float(values[output].real)
        if not self.reports_overload:
            self._note_peak(values, power)
        return power

    def read_diagonal(self, repeats: int = 1) -> Reals:
        return np.asarray(np.mean([self._read(on_diagonal=True).real for _ in range(repeats)], axis=0))

    def read_matrix(self, repeats: int = 1) -> Readouts:
        """One read for each connected input, with no port dropped. The other columns are zero."""
        self.set_dropped(np.zeros(self.ports, dtype=np.bool_))
        matrix = np.zeros((self.ports, self.ports), dtype=np.float64 if self.power_bench else np.complex128)
        for port in self.inputs:
            self.light_port(port)
            matrix[:, port] = self.read_outputs(repeats)
        return matrix

    def _take_wanted(self) -> None:
        if self._wanted is not None:
            self._drives_due |= self._note_drives(self._wanted) or self._doubted
            self._wanted = None
            self._doubted = False

    def _note_drives(self, drives: Reals) -> bool:
        changed = (drives != self.drives).nonzero()[0]
        values = self.drives[changed] = drives[changed]
        self.journal.note_drives(changed, values)
        return len(changed) > 0

    def _note_setting(self, time_s: float) -> None:
        self.journal.note_setting(time_s)
        self.timeline.note_set(time_s, self.drives)
        if self.warmth is not None:
            self.warmth.note(time_s, np.nan_to_num(self.drives))

    def _note_past(self, settings: Iterable[tuple[float, Reals]]) -> None:
        """Settings that an earlier run made. Afterwards the drives are those that are wanted, as before."""
        wanted = self.drives.copy()
        for time_s, drives in settings:
            self._note_drives(drives)
            self._note_setting(time_s)
        self._note_drives(wanted)

    def _note_read_since(self, started_s: float) -> None:
        self.timeline.note_read((started_s + self.timeline.now_s()) / 2)

    def _read(self, on_diagonal: bool) -> Complexes:
        self.report()
        values = None if self._replay is None else self._replayed(self._replay, on_diagonal)
        if values is None:
            self._apply()
            values = self._ask(on_diagonal)
        else:
            self.replayed += 1
        self.journal.note_reading(on_diagonal, values, self.field, self._dropped, self.timeline.read_s)
        if not (self.reports_overload or on_diagonal):
            self._note_peak(values, float(np.abs(values.view(np.float64)).max()))
        return values

    def _note_peak(self, values: Complexes, peak: float) -> None:
        # A reading at drives that were not known cannot be taken again once others have been set.
        lost = (
            self.brightest is not None and np.isnan(self.brightest.drives[0]) and not np.isnan(self.drives[0])
        )
        if peak > self._peak or lost:
            self._peak = peak
            self.brightest = Reading(False, values, self.drives.copy(), self.field, self._dropped)

    def _ask(self, on_diagonal: bool) -> Complexes:
        member = "read_diagonal" if on_diagonal else "read_powers" if self.power_bench else "read_outputs"
        started_s = self.timeline.now_s()
        raw = getattr(self._bench, member)()
        self._note_read_since(started_s)
        self.reads += 1
        values = np.array(raw, dtype=np.complex128)
        counts = str(self.ports)
        if len(self._unread) and not on_diagonal:
            counts = f"{len(self.outputs)} or {self.ports}"
            values = self.chip.on_every_output(values)
            if values.shape == (self.ports,):
                values[self._unread] = 0
        if values.shape != (self.ports,) or not np.isfinite(values).all():
            raise HardwareError(f"the bench's {member} must give {counts} finite numbers, not {raw}")
        if member == "read_powers" and values.imag.any():
            raise HardwareError(f"the bench's read_powers must give real numbers, not {raw}")
        return values

    def _replayed(
        self, replay: Iterator[Reading], on_diagonal: bool, outputs: Flags | bool = True
    ) -> Complexes | None:
        """The earlier run's next reading, if it was taken at the setting that is wanted now."""
        self._take_wanted()
        earlier = next(replay, None)
        if (
            earlier is not None
            and earlier.on_diagonal == on_diagonal
            and (np.isfinite(earlier.values) == outputs).all()
            and np.allclose(earlier.field, self.field, atol=1e-9)
            and np.array_equal(earlier.dropped, self._dropped)
            # Until this run sets drives of its own, it asks only whether there is light.
            and (not self._drives_due or np.allclose(earlier.drives, self.drives, rtol=1e-6, atol=1e-9))
        ):
            self._note_past(earlier.settings)
            self.timeline.note_read(earlier.time_s)
            return earlier.values
        self._replay = None
        # The heaters have been as they were found since the earlier run ended.
        self._note_past([(self.timeline.go_live(), self._found_drives)])
        self.settle()
        return None
