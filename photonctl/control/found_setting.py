"""The setting that a run finds on the chip, and puts back when it has moved the heaters for its own ends."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from photonctl.calibration.measuring.recorder import Recorder
from photonctl.core.arrays import Reals
from photonctl.core.chip.limits import Limits
from photonctl.core.errors import LimitError, PhotonctlError
from photonctl.core.spelling import name_some
from photonctl.runs.run import Run
from photonctl.runs.store import Store

_OFF_LEVEL = 0.03
"""A drive that reads back below this part of the highest limit counts as off. An idle Qontrol reads 2 %."""


class Found(NamedTuple):
    drives: Reals | None = None
    """None if the heaters are off, or nothing is known of them."""
    run: Run | None = None
    """That set them. Without one the drives are read back, and so not exact."""
    other_store: Path | None = None
    """From which they were set, if not from this one."""
    change: str | None = None
    """How they differ from the run that the store believes to be on."""

    @property
    def own_run(self) -> Run | None:
        return None if self.other_store else self.run

    def to_keep(self, limits: Limits) -> Reals:
        """The drives to start from, when only some change. A heater that reads back near zero is off."""
        if self.drives is None:
            return np.zeros_like(limits.highest)
        return self.drives * (self.run is not None or self.drives > _OFF_LEVEL * limits.highest.max())

    @property
    def notice(self) -> str | None:
        """For heaters that are on, though this store did not set them."""
        if self.drives is None or self.own_run:
            return None
        if self.other_store is None:
            return (
                self.change
                or "the heaters were found on, at drives that no finished run in this store has set"
            )
        run = f" by run {self.run.id}" if self.run else ""
        return f"the heaters were found on, set{run} from the store '{self.other_store}'"


def heats(drives: Reals, limits: Limits) -> bool:
    return bool(np.abs(drives).max() > _OFF_LEVEL * limits.highest.max())


def are_on(drives: Reals, present: Reals) -> bool:
    """Read-back is noisy, and wrong for a broken heater. Heaters at zero say little: they agree when off."""
    agree = np.isclose(present, drives, rtol=0, atol=0.02 * drives.max())
    return bool(agree.mean() >= 0.75 and present.max() >= 0.25 * drives.max())


def identify(
    run: Run | None,
    other_store: Path | None,
    present: Reals | None,
    limits: Limits,
    slack: float | None = None,
) -> Found:
    """What is on the chip, given the `run` that a store believes to be on, and the read-back.

    A store cannot know of a DAC turned off by hand. A read-back with a known `slack` shows a single heater.
    """
    if run is None or run.drives is None:
        return _unexplained(other_store, present, limits)
    if present is None:
        return Found(run.drives, run, other_store)
    strays = np.flatnonzero(np.abs(present - run.drives) > (np.inf if slack is None else slack))
    if are_on(run.drives, present) and not strays.size:
        return Found(run.drives, run, other_store)
    found = _unexplained(other_store, present, limits)
    change = f"the heaters are no longer at the drives of run {run.id}"
    if found.drives is None:
        return found._replace(change=f"{change}: they are off") if heats(run.drives, limits) else found
    if strays.size:
        change += f": {name_some([limits.names[heater] for heater in strays])} moved"
    return found._replace(change=change)


def _unexplained(other_store: Path | None, present: Reals | None, limits: Limits) -> Found:
    if present is None or not heats(present, limits):
        return Found()
    # A heater at its limit, or at zero, may read back a little past it.
    slack = _OFF_LEVEL * limits.highest.max()
    inside = np.clip(present, 0, limits.highest)
    return Found(np.where(np.abs(inside - present) <= slack, inside, present), None, other_store)


def if_on(run: Run | None, recorder: Recorder) -> Run | None:
    """The run, if the bench confirms its drives."""
    if run is None or run.drives is None:
        return None
    return run if are_on(run.drives, recorder.drives) else None


def allowed(drives: Reals | None, limits: Limits) -> Reals | None:
    """The drives, unless the limits have been lowered since they were set."""
    try:
        if drives is not None:
            limits.check(drives)
    except LimitError:
        return None
    return drives


def programmed_in(folder: Path, chip_key: str) -> Run | None:
    try:
        with Store(folder, create=False) as store:
            return store.programmed_run(chip_key)
    except PhotonctlError:
        return None
