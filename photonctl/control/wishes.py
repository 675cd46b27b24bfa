"""What a user asks of single heaters, by name or by pattern, checked against the chip's description."""

import math
from collections.abc import Mapping
from contextlib import suppress
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from photonctl.core.arrays import Flags
from photonctl.core.chip.description import Chip, match_heaters
from photonctl.core.errors import InputError
from photonctl.core.mesh.arms import arm_cells
from photonctl.core.spelling import did_you_mean, shown

ByHeater: TypeAlias = Mapping[str, float] | ArrayLike
"""Values by the heaters' names, which may hold `*`; or one for every heater, in order."""


class Wish(NamedTuple):
    value: float
    by_name: bool
    """False if a pattern took the heater in. One that cannot be driven is then passed over, and no error."""


class Wishes(NamedTuple):
    """By the heater's number. Each heater is in one of the three at most."""

    drives: dict[int, Wish]
    phases_rad: dict[int, Wish]
    splits: dict[int, Wish]

    @property
    def need_model(self) -> bool:
        return bool(self.phases_rad or self.splits)


def wishes_of(
    chip: Chip, drives: ByHeater | None, phases_rad: ByHeater | None, splits: ByHeater | None
) -> Wishes:
    """A later entry wins over an earlier one, a drive over a phase, and a phase over a split."""
    every = np.ones(len(chip.heater_names), dtype=np.bool_)
    of_drives = _by_heater(chip, "drives", drives, every)
    of_phases = _by_heater(chip, "phases_rad", phases_rad, every)
    of_splits = _by_heater(chip, "splits", splits, inner_heaters(chip))
    if not (of_drives or of_phases or of_splits):
        raise InputError("there is nothing to set: give drives, phases_rad or splits")
    for heater, wish in of_splits.items():
        if not 0 <= wish.value <= 1:
            raise InputError(
                f"the split of {chip.heater_names[heater]} is the part of the power that crosses, "
                f"from 0 to 1, not {wish.value:g}"
            )
    of_splits = {heater: wish for heater, wish in of_splits.items() if heater not in of_drives | of_phases}
    of_phases = {heater: wish for heater, wish in of_phases.items() if heater not in of_drives}
    return Wishes(of_drives, of_phases, of_splits)


def inner_heaters(chip: Chip) -> Flags:
    """Those on an arm of an MZI."""
    return np.asarray(arm_cells(chip.geometry)[chip.heater_segments] >= 0)


def heater_named(chip: Chip, name: object) -> int:
    if not isinstance(name, str) or name.strip().lower() not in chip.heater_index:
        raise InputError(f"this chip has no heater {shown(name)}{did_you_mean(str(name), chip.heater_names)}")
    return chip.heater_index[name.strip().lower()]


def as_json(given: ByHeater | None) -> Any:
    """For a run's record. It must have passed `wishes_of`."""
    if isinstance(given, Mapping):
        return {name: float(value) for name, value in given.items()}
    return None if given is None else np.asarray(given, dtype=np.float64).tolist()


def _by_heater(chip: Chip, what: str, given: ByHeater | None, eligible: Flags) -> dict[int, Wish]:
    """In the order in which the entries that won were given."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        return _from_array(chip, what, given, eligible)
    wishes: dict[int, Wish] = {}
    for pattern, value in given.items():
        heaters, by_name = _matching(chip, what, pattern, eligible)
        wish = Wish(_number(value, f"{what}[{shown(pattern)}]"), by_name)
        # Backwards, so that of the two arms of an MZI that one pattern names, the first has the last word.
        for heater in reversed(heaters):
            wishes.pop(heater, None)
            wishes[heater] = wish
    return wishes


def _from_array(chip: Chip, what: str, given: Any, eligible: Flags) -> dict[int, Wish]:
    heaters = np.flatnonzero(eligible).tolist()
    kind = "heater" if eligible.all() else "inner heater"
    if isinstance(given, str | bytes) or not np.iterable(given) or len(values := list(given)) != len(heaters):
        raise InputError(
            f"{what} must be a dictionary by the heaters' names, or {len(heaters)} numbers: one for each "
            f"{kind}, in the order of chip.heater_names"
        )
    # A drive in a whole array is as deliberate as one by name. A phase is there only to fill the array.
    return {
        heater: Wish(_number(value, f"{what} of {chip.heater_names[heater]}"), what == "drives")
        for heater, value in zip(heaters, values, strict=True)
    }


def _matching(chip: Chip, what: str, pattern: object, eligible: Flags) -> tuple[list[int], bool]:
    if not isinstance(pattern, str):
        raise InputError(f"the keys of {what} are heaters' names, and {shown(pattern)} is no text")
    matched = sorted(chip.heater_index[name.lower()] for name in match_heaters([pattern], chip.heater_names))
    if not matched:
        raise InputError(f"no heater matches {shown(pattern)}{did_you_mean(pattern, chip.heater_names)}")
    if not eligible[matched].any():
        inner = np.array(chip.heater_names)[eligible].tolist()
        raise InputError(
            f"a split is named by a heater inside an MZI, and {shown(pattern)} is none"
            f"{did_you_mean(pattern, inner)}"
        )
    return [heater for heater in matched if eligible[heater]], pattern.strip().lower() in chip.heater_index


def _number(value: object, place: str) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    with suppress(OverflowError):
        if isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value):
            return float(value)
    raise InputError(f"{place} must be a finite real number, not {shown(value)}")
