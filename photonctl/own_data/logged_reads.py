"""The rows of a lab's table, and the survey that they make."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from photonctl.calibration.characterize.survey import NO_READ, Survey
from photonctl.core.arrays import Indices, Readouts, Reals
from photonctl.core.chip.routes import Routes
from photonctl.core.errors import InputError

_FEWEST_HELD_OUT_SETTINGS = 3
_HELD_OUT_PART = 0.05
"""Of the reads, where that is more than the least that is asked for."""


@dataclass(frozen=True, eq=False)
class LoggedReads:
    """One read a row, in the file's order."""

    name: str
    lines: Indices | None
    """The line of each row, if the file is text."""
    drives: Reals
    """[row, heater], in volts or amperes."""
    inputs: Reals
    """The lit port, as it was written."""
    outputs: Readouts
    """[row, output]: linear powers, or fields."""
    notes: tuple[str, ...] = ()

    def error(self, row: int, problem: str) -> InputError:
        place = f" row {row} (from 0)" if self.lines is None else self.lines[row]
        return InputError(f"{self.name}:{place}: {problem}")

    def rerouted(self, routes: Routes) -> "LoggedReads":
        """Labelled by the chip's heaters and ports, and no longer by the bench's channels."""
        outputs = self.outputs[:, list(routes.outputs)]
        inputs = self.inputs.copy()
        for port, channel in enumerate(routes.inputs):
            inputs[self.inputs == channel] = port
        return replace(
            self,
            drives=self.drives[:, list(routes.heaters)],
            inputs=inputs,
            outputs=outputs.conj() if routes.conjugate else outputs,
        )

    @cached_property
    def setting_of(self) -> Indices:
        """For each row. Rows with the same drives are one setting, wherever they stand."""
        numbers: dict[bytes, int] = {}
        # Adding zero turns −0 into 0, whose bytes differ.
        return np.array([numbers.setdefault((row + 0.0).tobytes(), len(numbers)) for row in self.drives])

    @property
    def setting_count(self) -> int:
        return int(self.setting_of.max()) + 1

    @cached_property
    def _takes(self) -> list[list[int]]:
        """The rows of each pair of a setting and an input."""
        takes: dict[tuple[int, float], list[int]] = {}
        for row, read in enumerate(zip(self.setting_of.tolist(), self.inputs.tolist(), strict=True)):
            takes.setdefault(read, []).append(row)
        return list(takes.values())

    @property
    def different_reads(self) -> int:
        return len(self._takes)

    def survey(self, fewest_held_out_reads: int) -> Survey:
        """The first take of each read is fitted or held out. Later takes show the noise."""
        settings: list[list[int]] = [[] for _ in range(self.setting_count)]
        for first, *_ in self._takes:
            settings[self.setting_of[first]].append(first)
        pairs = [rows[at : at + 2] for rows in self._takes for at in range(0, len(rows) - 1, 2)]

        sizes = np.array([len(rows) for rows in settings])
        held_out = _held_out_settings(sizes, max(fewest_held_out_reads, _HELD_OUT_PART * sizes.sum()))
        width = _cheapest_width(sizes)
        fitted = _padded([rows for number, rows in enumerate(settings) if number not in held_out], width)
        unseen = _padded([settings[number] for number in sorted(held_out)], width)
        rows = np.concatenate([fitted, unseen])
        taken = rows != NO_READ
        return Survey(
            drives=self.drives[rows[:, 0]],
            inputs=np.where(taken, self.inputs[rows].astype(np.int64), NO_READ),
            values=self.outputs[rows] * taken[..., None],
            held_out=len(unseen),
            repeats=self.outputs[np.array(pairs, dtype=np.int64).reshape(-1, 2)],
            round_ends=np.array([len(rows)]),
        )


def _held_out_settings(sizes: Indices, reads: float) -> set[int]:
    """Drawn at random, since the last rows of a sorted log are all of one input."""
    order = np.random.default_rng(0).permutation(len(sizes))
    enough = int(np.searchsorted(np.cumsum(sizes[order]), reads)) + 1
    return set(order[: min(max(enough, _FEWEST_HELD_OUT_SETTINGS), len(sizes) // 2)].tolist())


def _cheapest_width(sizes: Indices) -> int:
    """The reads a setting w with the least work, Σ ⌈size / w⌉ (w + 1).

    Padding costs the fit as much as a read does, and so, about, does each piece of a setting that is split.
    """
    widths: list[int] = np.unique(sizes).tolist()
    return min(widths, key=lambda width: int(np.ceil(sizes / width).sum()) * (width + 1))


def _padded(settings: list[list[int]], width: int) -> Indices:
    """[setting, read]: the row, or `NO_READ`. A setting with more reads than `width` is split."""
    pieces = [rows[at : at + width] for rows in settings for at in range(0, len(rows), width)]
    return np.array([piece + [NO_READ] * (width - len(piece)) for piece in pieces])
