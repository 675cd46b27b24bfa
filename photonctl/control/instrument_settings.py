"""Tells the user of the instruments' settings that were changed: on the run, or else in the log."""

from contextlib import suppress

import structlog

from photonctl.control.bench_handle import BenchHandle
from photonctl.core.bench.capabilities import SettingsWatch
from photonctl.core.errors import CancelledError, HardwareError, InstrumentError
from photonctl.core.notes import Note
from photonctl.runs.run import Run

_log = structlog.get_logger()


def begin_run(handle: BenchHandle) -> None:
    if watch := _watch_of(handle):
        watch.begin_run()


def end_run(handle: BenchHandle) -> None:
    if watch := _watch_of(handle):
        watch.end_run()


def look_for_cause(handle: BenchHandle, failure: BaseException) -> None:
    """A turned knob may be why a fit or a reading made no sense. A stop or a broken link is not held up."""
    if isinstance(failure, Exception) and not isinstance(failure, CancelledError | InstrumentError):
        with suppress(HardwareError, CancelledError):
            end_run(handle)


def note_on(run: Run, handle: BenchHandle) -> None:
    for note in take_notes(handle):
        run.note(note.code, note)


def log_the_rest(handle: BenchHandle) -> None:
    """`light` and `read` are no runs."""
    for note in take_notes(handle):
        _log.warning(note.code.replace("-", "_"), what=str(note))


def take_notes(handle: BenchHandle) -> list[Note]:
    watch = _watch_of(handle)
    return watch.take_notes() if watch else []


def _watch_of(handle: BenchHandle) -> SettingsWatch | None:
    return handle.open().offers.settings_watch if handle.is_open else None
