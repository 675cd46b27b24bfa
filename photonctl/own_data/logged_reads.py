"""The rows of a lab's tables, as numbers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from photonctl.core.arrays import Flags, Indices, Readouts, Reals
from photonctl.core.chip.routes import Routes
from photonctl.core.errors import InputError
from photonctl.core.spelling import name_some
from photonctl.formats.headed_table import Places


@dataclass(frozen=True, eq=False)
class LoggedReads:
    """One read a row: in the order of their times if they have any, and else in that of the files."""

    files: tuple[Places, ...]
    origin: Indices
    """[row, 2]: the file, and the row in it."""
    drives: Reals
    """[row, heater], in volts or amperes. Those of a dark read may be NaN."""
    lit: Flags
    """[row, input]. A dark read has none."""
    outputs: Readouts
    """[row, output]: linear powers, or fields. Zero where there is no meter."""
    times_s: Reals | None = None
    notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.origin)

    @property
    def name(self) -> str:
        return name_some([file.name for file in self.files])

    def error(self, row: int, problem: str) -> InputError:
        file, row_in_file = self.origin[row]
        return InputError(f"{self.files[file].of(row_in_file)}: {problem}")

    def rows(self, which: Indices | Flags) -> "LoggedReads":
        if which.dtype == np.bool_ and which.all():
            return self
        return replace(
            self,
            origin=self.origin[which],
            drives=self.drives[which],
            lit=self.lit[which],
            outputs=self.outputs[which],
            times_s=None if self.times_s is None else self.times_s[which],
        )

    def rerouted(self, routes: Routes) -> "LoggedReads":
        """Labelled by the chip's heaters and ports, and no longer by the bench's channels."""
        outputs = self.outputs[:, list(routes.outputs)]
        return replace(
            self,
            drives=self.drives[:, list(routes.heaters)],
            lit=self.lit[:, list(routes.inputs)],
            outputs=outputs.conj() if routes.conjugate else outputs,
        )

    @property
    def is_dark(self) -> Flags:
        return np.asarray(~self.lit.any(axis=1))

    @cached_property
    def with_light(self) -> "LoggedReads":
        return self.rows(~self.is_dark)

    @cached_property
    def setting_of(self) -> Indices:
        """For each row. Rows with the same drives are one setting, wherever they stand."""
        numbers: dict[bytes, int] = {}
        # Adding zero turns −0 into 0, whose bytes differ.
        return np.array([numbers.setdefault((row + 0.0).tobytes(), len(numbers)) for row in self.drives], int)

    @property
    def setting_count(self) -> int:
        return int(self.setting_of.max(initial=-1)) + 1

    @cached_property
    def visit_of(self) -> Indices:
        """For each row: how often the drives have changed before it."""
        return np.cumsum(np.diff(self.setting_of, prepend=self.setting_of[:1]) != 0)

    @cached_property
    def takes(self) -> list[list[int]]:
        """The rows of each pair of a setting and its lit inputs."""
        takes: dict[tuple[int, bytes], list[int]] = {}
        for row, (setting, lit) in enumerate(zip(self.setting_of.tolist(), self.lit, strict=True)):
            takes.setdefault((setting, lit.tobytes()), []).append(row)
        return list(takes.values())


def joined(parts: Sequence[LoggedReads]) -> LoggedReads:
    """One file after another, with no times."""
    if len(parts) == 1:
        return parts[0]
    origins = [part.origin + np.array([number, 0]) for number, part in enumerate(parts)]
    return LoggedReads(
        files=tuple(file for part in parts for file in part.files),
        origin=np.concatenate(origins),
        drives=np.concatenate([part.drives for part in parts]),
        lit=np.concatenate([part.lit for part in parts]),
        outputs=np.concatenate([part.outputs for part in parts]),
        notes=tuple(dict.fromkeys(note for part in parts for note in part.notes)),
    )
