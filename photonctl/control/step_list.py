"""The settings of a sequence, gathered into one array, and each checked against the limits."""

from collections.abc import Iterable, Iterator, Mapping, Sized
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from photonctl.core.arrays import Reals
from photonctl.core.chip.description import Chip
from photonctl.core.chip.limits import Limits
from photonctl.core.errors import InputError, LimitError
from photonctl.runs.run import Run

Settings: TypeAlias = Iterable[Run | ArrayLike]
"""Runs that have drives, such as those of `plan`; or rows of drives."""


def checked_steps(chip: Chip, limits: Limits, settings: Settings) -> tuple[Reals, dict[int, Run]]:
    """The drives as [step, heater], which cannot be written to, and the runs among the settings by step."""
    if isinstance(settings, str | bytes | Mapping) or not np.iterable(settings):
        raise InputError("a sequence takes the runs that `plan` gives, or rows of drives")
    planned: dict[int, Run] = {}

    def rows() -> Iterator[Reals]:
        for index, setting in enumerate(settings):
            if isinstance(setting, Run):
                planned[index] = setting
            yield _checked_row(chip, limits, index, setting)

    # With a count the array is made once, at its final size.
    count = len(settings) if isinstance(settings, Sized) else -1
    row_type: Any = np.dtype((np.float64, len(chip.heater_names)))
    drives: Reals = np.fromiter(rows(), row_type, count)
    if not len(drives):
        raise InputError("a sequence needs at least one setting")
    drives.flags.writeable = False
    return drives, planned


def _checked_row(chip: Chip, limits: Limits, index: int, setting: Any) -> Reals:
    if isinstance(setting, Run):
        if setting.chip_name != chip.name or setting.drives is None:
            raise InputError(f"step {index} is a run with no drives for chip '{chip.name}'")
        setting = setting.drives
    try:
        row = np.asarray(setting)
    except ValueError:
        row = np.asarray(None)
    if row.dtype.kind not in "fiu" or row.shape != limits.highest.shape:
        raise InputError(
            f"step {index} is neither a run from `plan` nor a row of {len(chip.heater_names)} real numbers, "
            f"one for each heater in {chip.drive_unit}"
        )
    row = row.astype(np.float64, copy=False)
    try:
        limits.check(row)
    except LimitError as error:
        raise LimitError(f"step {index}: {error}") from None
    return row
