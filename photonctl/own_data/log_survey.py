"""A lab's reads as the survey that the fit takes."""

import numpy as np

from photonctl.calibration.characterize.survey import NO_READ, Survey
from photonctl.core.arrays import Indices
from photonctl.own_data.logged_reads import LoggedReads
from photonctl.own_data.timing import history_of

_FEWEST_HELD_OUT_SETTINGS = 3
_HELD_OUT_PART = 0.05
"""Of the reads, where that is more than the least that is asked for."""


def log_survey(logged: LoggedReads, fewest_held_out_reads: int) -> Survey:
    """The first take of each read is fitted or held out. Later takes show the noise."""
    reads = logged.with_light
    firsts = np.array([first for first, *_ in reads.takes])
    pairs = [rows[at : at + 2] for rows in reads.takes for at in range(0, len(rows) - 1, 2)]
    sizes = np.bincount(reads.setting_of[firsts])
    held_out = _held_out_settings(sizes, max(fewest_held_out_reads, _HELD_OUT_PART * len(firsts)))
    is_held_out = np.isin(reads.setting_of[firsts], held_out)
    # With times, a setting that was left and taken up again has had another past each time.
    group_of = reads.setting_of if reads.times_s is None else reads.visit_of
    counts = np.bincount(group_of[firsts])
    width = _cheapest_width(counts[counts > 0])
    unseen = _padded(firsts[is_held_out], group_of, width)
    rows = np.concatenate([_padded(firsts[~is_held_out], group_of, width), unseen])
    taken = rows != NO_READ
    lit = reads.lit[rows] & taken[..., None]

    outputs = reads.outputs
    dark = logged.outputs[logged.is_dark]
    if len(dark) and np.iscomplexobj(dark):
        # A receiver's offset adds to the field, and no dark power stands for it.
        outputs = outputs - dark.mean(axis=0)
    return Survey(
        drives=reads.drives[rows[:, 0]],
        inputs=np.where(taken, lit.argmax(axis=-1), NO_READ),
        values=outputs[rows] * taken[..., None],
        held_out=len(unseen),
        repeats=outputs[np.array(pairs, dtype=np.int64).reshape(-1, 2)],
        round_ends=np.array([len(rows)]),
        history=None if reads.times_s is None else history_of(logged),
        read_s=None if reads.times_s is None else reads.times_s[np.where(taken, rows, rows[:, :1])],
        together=lit if (lit.sum(axis=-1) > 1).any() else None,
        dark=dark.real if len(dark) and not np.iscomplexobj(dark) else None,
    )


def _held_out_settings(sizes: Indices, reads: float) -> Indices:
    """Drawn at random, since the last rows of a sorted log are all of one input."""
    order = np.random.default_rng(0).permutation(len(sizes))
    enough = int(np.searchsorted(np.cumsum(sizes[order]), reads)) + 1
    return order[: min(max(enough, _FEWEST_HELD_OUT_SETTINGS), len(sizes) // 2)]


def _cheapest_width(sizes: Indices) -> int:
    """The reads a setting w with the least work, Σ ⌈size / w⌉ (w + 1).

    Padding costs the fit as much as a read does, and so, about, does each piece of a setting that is split.
    """
    widths: list[int] = np.unique(sizes).tolist()
    return min(widths, key=lambda width: int(np.ceil(sizes / width).sum()) * (width + 1))


def _padded(rows: Indices, group_of: Indices, width: int) -> Indices:
    """[setting, read]: the row, or `NO_READ`. A group with more reads than `width` is split."""
    groups: dict[int, list[int]] = {}
    for row in rows.tolist():
        groups.setdefault(int(group_of[row]), []).append(row)
    pieces = [group[at : at + width] for group in groups.values() for at in range(0, len(group), width)]
    return np.array([piece + [NO_READ] * (width - len(piece)) for piece in pieces])
