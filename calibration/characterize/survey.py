"""The readings that a model is fitted to, and how they are stored."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from photonctl.calibration.measuring.powers import as_powers
from photonctl.calibration.model.history import History, Timing
from photonctl.core.arrays import Flags, Indices, Readouts, Reals

NO_READ = -1
_ALWAYS_STORED = ("drives", "inputs", "values", "held_out", "repeats", "round_ends")
_STORED_IF_KNOWN = ("read_s", "together", "dark")


@dataclass(frozen=True, eq=False)
class Survey:
    """Settings of the heaters, in the order that they were taken, with one or more reads at each."""

    drives: Reals
    """[setting, heater]"""
    inputs: Indices
    """[setting, read]: the port that was lit, or `NO_READ`."""
    values: Readouts
    """[setting, read, output]"""
    held_out: int
    """How many of the last settings judge the fit, and are not part of it."""
    repeats: Readouts
    """[pair, 2, output]: reads that were taken twice, which show the noise. There may be none."""
    round_ends: Indices
    """How many settings there were after each round."""
    history: History | None = None
    """Every change of the drives up to the last read, also those at which nothing was read."""
    read_s: Reals | None = None
    """[setting, read]: when each was taken, on the history's clock. A survey has both of these or neither."""
    together: Flags | None = None
    """[setting, read, input]: all that were lit, if some read lit several. `inputs` then has the lowest."""
    dark: Reals | None = None
    """[read, output]: powers that were read with no light, as they were logged."""
    divided: bool = False
    """Whether inputs that are lit together share the power that one alone gets. Else each gets all of it."""
    unread: tuple[int, ...] = ()
    """The outputs with no meter, whose values are zero. A fit takes them from the chip."""

    def __post_init__(self) -> None:
        # Sums round by the order in memory, which must not differ between a survey and its stored copy.
        for name in ("drives", "values", "repeats"):
            object.__setattr__(self, name, np.ascontiguousarray(getattr(self, name)))

    @property
    def has_fields(self) -> bool:
        return bool(np.iscomplexobj(self.values))

    @property
    def fitted(self) -> int:
        return len(self.drives) - self.held_out

    @property
    def is_swept(self) -> bool:
        """Whether the heaters that moved kept one drive in most settings."""
        drives = self.drives[:, np.ptp(self.drives, axis=0) > 0]
        return bool(drives.size and np.mean(drives == np.median(drives, axis=0)) > 0.5)

    @cached_property
    def taken(self) -> Flags:
        return np.not_equal(self.inputs, NO_READ)

    @cached_property
    def powers(self) -> Reals:
        return as_powers(self.values)

    @cached_property
    def launched(self) -> Flags:
        """[setting, read, input]: which ports were lit."""
        if self.together is not None:
            return self.together
        return np.equal(self.inputs[..., None], np.arange(self.values.shape[-1]))

    @cached_property
    def timing(self) -> Timing | None:
        if self.history is None or self.read_s is None:
            return None
        return Timing(self.history, self.read_s, self.taken)

    @cached_property
    def launch(self) -> Reals:
        """[setting, read, input]: the amplitudes. A read is the chip's matrix times these."""
        count = self.launched.sum(axis=-1, keepdims=True) if self.divided else 1
        return np.asarray(self.launched / np.sqrt(np.maximum(count, 1)))

    @cached_property
    def seen(self) -> Flags:
        """Of each output."""
        return ~np.isin(np.arange(self.values.shape[-1]), self.unread)

    def part(self, settings: slice) -> "Survey":
        """As one round, with nothing held out."""
        drives = self.drives[settings]
        return replace(
            self,
            drives=drives,
            inputs=self.inputs[settings],
            values=self.values[settings],
            held_out=0,
            round_ends=np.array([len(drives)]),
            read_s=None if self.read_s is None else self.read_s[settings],
            together=None if self.together is None else self.together[settings],
        )

    def up_to(self, end: int) -> "Survey":
        """As it was after the round that ended there."""
        ends = self.round_ends[self.round_ends <= end]
        return replace(self.part(slice(end)), held_out=self.held_out, round_ends=ends)

    def without_phases(self) -> "Survey":
        if not self.has_fields:
            return self
        return replace(self, values=self.powers, repeats=np.abs(self.repeats) ** 2)

    def less_dark(self) -> "Survey":
        """With each meter's mean reading in the dark taken off."""
        if self.dark is None or self.has_fields:
            return self
        level = self.dark.mean(axis=0)
        values = (self.values - level) * self.taken[..., None]
        return replace(self, values=values, repeats=self.repeats - level, dark=self.dark - level)

    def in_units_of(self, field: float) -> "Survey":
        unit = field if self.has_fields else field**2
        dark = None if self.dark is None else self.dark / field**2
        return replace(self, values=self.values / unit, repeats=self.repeats / unit, dark=dark)

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        parts = {name: getattr(self, name) for name in (*_ALWAYS_STORED, *_STORED_IF_KNOWN)}
        arrays = {f"survey_{name}": np.asarray(part) for name, part in parts.items() if part is not None}
        if self.history is not None:
            arrays["survey_history_s"], arrays["survey_history_drives"] = self.history
        if self.divided:
            arrays["survey_divided"] = np.array(True)
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, NDArray[Any]]) -> "Survey":
        drives = arrays["survey_drives"]
        held_out = int(arrays["survey_held_out"])
        if "survey_values" in arrays:
            stored: dict[str, Any] = {
                name: arrays[f"survey_{name}"] for name in ("inputs", "values", "repeats", "round_ends")
            }
            history = None
            if "survey_history_s" in arrays:
                history = History(arrays["survey_history_s"], arrays["survey_history_drives"])
            if_known: dict[str, Any] = {name: arrays.get(f"survey_{name}") for name in _STORED_IF_KNOWN}
            if_known["divided"] = "survey_divided" in arrays
            return cls(drives=drives, held_out=held_out, history=history, **(stored | if_known))
        # Format 1 holds whole matrices. Of its one repeated read it kept only the noise, as the rms of an I
        # or Q channel, so a pair with just that difference stands for it.
        values = arrays["survey_matrices"].swapaxes(1, 2)
        ports = values.shape[1]
        difference = 2 * float(arrays["survey_noise"]) * np.exp(2j * np.pi * np.arange(ports) / ports)
        repeats = np.array([[values[0, 0], values[0, 0] + difference]])
        return cls(
            drives,
            np.tile(np.arange(ports), (len(drives), 1)),
            values,
            held_out,
            repeats,
            np.array([len(drives)]),
        )
