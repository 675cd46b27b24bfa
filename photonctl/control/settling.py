"""Heat that is still arriving: how long it takes, and what a run is told of it."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np

from photonctl.calibration.measuring.recorder import Recorder
from photonctl.calibration.model.history import LONG_AGO_S
from photonctl.calibration.model.warmth import Warmth
from photonctl.control.bench_handle import BenchHandle
from photonctl.control.model_keeper import WARMING, ModelKeeper
from photonctl.control.records import Records, quietly
from photonctl.core.arrays import Reals
from photonctl.core.clock import SystemClock
from photonctl.runs.run import Run

_FACT = "warmth"
_STEPS_JUDGED = 24
"""Of a sequence, evenly spread. Each costs some thirty matrices."""


class Settling:
    """With no slow heat in the model, none of this costs or says anything."""

    def __init__(self, records: Records, bench: BenchHandle, models: ModelKeeper) -> None:
        self._records = records
        self._bench = bench
        self._models = models

    def warmth(self) -> Warmth | None:
        """After every drive that the open bench has had. None if there is nothing to allow for."""
        model = self._models.model
        if model is None or not model.heaters.lags_s or not self._bench.is_open:
            return None
        guard = self._bench.open()
        guard.present_drives()
        found = np.zeros(len(model.dead)) if guard.trail.found is None else np.nan_to_num(guard.trail.found)
        warmth = Warmth(model, found, LONG_AGO_S)
        before = self._inherited
        if before and self._keeps_real_time and before["lags_s"] == list(model.heaters.lags_s):
            warmth.arrived_rad = np.array(before["arrived_rad"])
            warmth.time_s = guard.clock.now_s() - max(time.time() - before["unix_s"], 0.0)
        for time_s, drives in guard.trail.rows():
            warmth.note(time_s, drives)
        return warmth

    def left_s(self) -> float:
        warmth = self.warmth()
        return warmth.left_s(self._now_s()) if warmth else 0.0

    @contextmanager
    def allowed_for(self, run: Run, recorder: Recorder) -> Iterator[None]:
        """Within this, the recorder's `settle` waits. The run says how long that was."""
        recorder.warmth = self.warmth()
        yield
        recorder.warmth = None
        if recorder.waited_s:
            run.note("waited", f"it waited {recorder.waited_s:.0f} s for heat that was still arriving")

    def note_if_warming(self, run: Run) -> None:
        """For a run that is about to read the chip as it is."""
        if (warmth := self.warmth()) and (left_s := warmth.left_s(self._now_s())):
            run.note(
                WARMING,
                f"heat was still arriving: by the model the matrix was {warmth.error(self._now_s()):.2g} "
                f"from where it settles, {left_s:.0f} s later",
            )

    def finish(self, run: Run) -> None:
        """Say when the run's drives will have settled, and leave word for the next program."""
        if (warmth := self.warmth()) is None:
            return
        now_s = self._now_s()
        if run.drives is not None:
            run.settle_s = warmth.left_s(now_s)
        if run.settings and self._keeps_real_time:
            fact = {
                "unix_s": time.time(),
                "lags_s": list(warmth.model.heaters.lags_s),
                "arrived_rad": warmth.arrived_at(now_s).round(4).tolist(),
            }
            quietly(self._records.store.set_fact, self._records.key, _FACT, fact)

    @cached_property
    def _inherited(self) -> Any:
        """What the program before this one knew of the chip's heat."""
        return self._records.store.fact(self._records.key, _FACT)

    @property
    def _keeps_real_time(self) -> bool:
        return isinstance(self._bench.open().clock, SystemClock)

    def _now_s(self) -> float:
        return self._bench.open().clock.now_s()


def note_pace(run: Run, warmth: Warmth, steps: Reals, times_s: list[float]) -> None:
    """What a sequence's pace has cost. `times_s` are those of its steps, and last that of its end."""
    judged = set(np.linspace(0, len(steps) - 1, _STEPS_JUDGED).round().astype(int).tolist())
    errors = []
    needed_s = []
    for index, drives in enumerate(steps):
        warmth.note(times_s[index], drives)
        if index in judged:
            errors.append([warmth.error(time_s) for time_s in times_s[index : index + 2]])
            needed_s.append(warmth.left_s(times_s[index]))
    if not errors or np.max(errors) <= warmth.settled_error:
        return
    begun, ended = np.sqrt(np.mean(np.square(errors), axis=0))
    run.note(
        "pace",
        f"at {np.median(np.diff(times_s)):.3g} s a step, heat that was still arriving added an error of "
        f"{begun:.2g} as a step began and {ended:.2g} as it ended, rms by the model. To settle, a step "
        f"takes up to {max(needed_s):.0f} s",
    )
