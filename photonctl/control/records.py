"""One chip's part of a store."""

from collections.abc import Callable
from datetime import UTC, datetime
from typing import Any

import numpy as np
import structlog

from photonctl import __version__
from photonctl.config.chip_file import ChipFile
from photonctl.control.chip_key import key_in
from photonctl.control.run_kinds import setting_kinds
from photonctl.core.errors import InputError, StoreError
from photonctl.runs.run import Run
from photonctl.runs.store import Store

_RESUMABLE_RUNS = 20
"""`resume` looks this far back."""
_log = structlog.get_logger()


class Records:
    def __init__(self, store: Store, file: ChipFile, own_bench: bool) -> None:
        self.store = store
        self.own_bench = own_bench
        """Whether the bench is the one in the chip's file."""
        self.key = key_in(store, file, own_bench)
        self._chip_name = file.chip.name
        self._description = file.model_dump_json()
        self._unstored: list[Run] = []
        """Runs whose end a full disk did not take. They would be `running` for as long as this program is."""

    def new_run(self, kind: str, **fields: Any) -> Run:
        return Run(kind=kind, chip_name=self._chip_name, started=_now(), version=__version__, **fields)

    def add(self, run: Run) -> None:
        """It starts now: it may have been planned before a survey, or with a whole stack."""
        run.started = _now()
        while self._unstored:
            self.store.update_run(self._unstored[0])
            del self._unstored[0]
        self.store.add_run(run, self.key, self._description)

    def own_run(self, run_id: int) -> Run:
        run = self.store.run(run_id)
        if self.store.chip_key_of(run_id) != self.key:
            raise InputError(
                f"run {run_id} was made on another chip ('{run.chip_name}'), or another simulation"
            )
        return run

    def programmed_run(self) -> Run | None:
        """The run whose drives are on the chip, as far as the store knows."""
        return self.store.programmed_run(self.key)

    def last_good_run_id(self) -> int | None:
        return self.store.last_good_run_id(self.key, setting_kinds())

    def set_programmed(self, run: Run) -> None:
        self.store.set_programmed(self.key, run.id)

    def set_unprogrammed(self) -> None:
        self.store.set_unprogrammed(self.key)

    def lit_input(self) -> int | None:
        """That was last asked for, unless the chip has been turned off since."""
        port: int | None = self.store.fact(self.key, "lit_input")
        return port

    def set_lit_input(self, port: int | None) -> None:
        if port != self.lit_input():
            self.store.set_fact(self.key, "lit_input", port)

    def unfinished(self, run: Run) -> Run | None:
        """Of the runs like this one since the last that finished, the one that read most."""
        candidates = []
        for listed in self.store.runs(self.key, limit=_RESUMABLE_RUNS):
            if listed.state == "done" and listed.kind in (run.kind, "characterize"):
                break
            if (listed.kind, listed.options) == (run.kind, run.options):
                earlier = self.store.run(listed.id)
                if run.target is None or np.array_equal(earlier.target, run.target):  # type: ignore[arg-type]
                    candidates.append(earlier)
        if not candidates:
            run.note(
                "not-resumed", "there was no unfinished run like this one to resume, so it started afresh"
            )
        return max(candidates, key=lambda earlier: self.store.reading_count(earlier.id), default=None)

    def keep_unfinished(self, run: Run) -> str:
        """Says what the store really has of it."""
        if not quietly(self.store.update_run, run):
            self._unstored.append(run)
        try:
            stored = self.store.reading_count(run.id)
            # A lab's own table is stored whole, as a survey, and not read by read.
            if "from" in run.options and self.store.survey(run.id) is not None:
                stored = run.reads
        except StoreError:
            return f"The readings of run {run.id} may be lost: the store does not answer."
        if stored < run.reads:
            return f"Only {stored} of the {run.reads} readings of run {run.id} could be stored."
        return f"What was read is stored as run {run.id}."


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


def quietly(write: Callable[..., None], *arguments: object) -> bool:
    """A write to the store on the way out of a failure, which a second one must not hide. True if made."""
    try:
        write(*arguments)
    except StoreError as error:
        _log.error("store_failed", reason=str(error))
        return False
    return True
