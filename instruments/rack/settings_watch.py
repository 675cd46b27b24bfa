"""Looks at the instruments' settings while light is read, sets them right, and tells what they were."""

import math
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from photonctl.core.clock import Clock
from photonctl.core.errors import NoLightError, SaturationError
from photonctl.core.notes import Note
from photonctl.instruments.driver import Driver
from photonctl.instruments.faults import BelowDarkError
from photonctl.instruments.kinds import PowerMeter
from photonctl.instruments.panel import in_words

_Reading = TypeVar("_Reading")
LOOK_INTERVAL_S = 2.0
_READING_PER_LOOKING = 20
"""On slow links the looks are further apart, so that they take at most a twentieth of the time."""


class RackSettingsWatch:
    """It looks only where light is read, so work in the dark leaves a hand-tuned laser as it is."""

    def __init__(
        self, drivers: Mapping[str, Driver[Any]], clock: Clock, on_disturbance: Callable[[], None]
    ) -> None:
        """`on_disturbance` is called before the first read after a setting was found changed by somebody."""
        self._drivers = drivers
        self._clock = clock
        self._on_disturbance = on_disturbance
        self._due_s = -math.inf
        self._reads = 0
        """Since the last look."""
        self._is_disturbed = False
        self._notes: list[Note] = []
        self._cautioned = False

    def begin_run(self) -> None:
        self._due_s = -math.inf
        self._reads = 0
        self._cautioned = False

    def read(self, take: Callable[[], _Reading]) -> _Reading:
        """A reading that a changed setting has made impossible is taken again, once that is set right."""
        self._collect()
        if self._clock.now_s() >= self._due_s:
            self._look()
        self._recover()
        try:
            reading = take()
        except (SaturationError, NoLightError, BelowDarkError):
            self._look()
            if not self._is_disturbed:
                raise
            self._recover()
            reading = take()
        self._reads += 1
        if not self._cautioned:
            self._note_cautions()
        return reading

    def end_run(self) -> None:
        if self._reads:
            self._look()

    def take_notes(self) -> list[Note]:
        self._collect()
        notes, self._notes = self._notes, []
        return notes

    def _look(self) -> None:
        looking_s = 0.0
        for driver in self._drivers.values():
            started_s = self._clock.now_s()
            is_as_left = driver.are_settings_as_left()
            looking_s += self._clock.now_s() - started_s
            if not is_as_left:
                driver.restore_settings()
        self._collect()
        self._reads = 0
        self._due_s = self._clock.now_s() + max(LOOK_INTERVAL_S, _READING_PER_LOOKING * looking_s)

    def _note_cautions(self) -> None:
        """Once a run, since `check` is not always run first. A DAC's do not bear on what is read."""
        self._cautioned = True
        for name, driver in self._drivers.items():
            if isinstance(driver, PowerMeter):
                self._notes += [
                    Note("meter-caution", f"{name}: {': '.join(one)}") for one in driver.cautions()
                ]

    def _recover(self) -> None:
        if self._is_disturbed:
            self._is_disturbed = False
            self._on_disturbance()

    def _collect(self) -> None:
        """Makes notes of the drivers' changes."""
        for name, driver in self._drivers.items():
            if not (changes := driver.panel.take_changes()):
                continue
            by_another = any(change.by_another for change in changes)
            self._is_disturbed |= by_another
            text = f"{name}: {in_words(changes)}"
            if by_another and self._reads:
                doubt = f"Up to {self._reads} read{'s' * (self._reads > 1)} before that may be wrong"
                self._notes.append(Note("setting-disturbed", f"{text}. {doubt}"))
            else:
                self._notes.append(Note("setting-changed", text))
