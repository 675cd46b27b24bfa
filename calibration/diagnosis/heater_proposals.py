"""The mistakes in the heaters' wiring that a trial's evidence speaks for most."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from photonctl.calibration.diagnosis.mistakes import Explanation, Mistake
from photonctl.calibration.diagnosis.trial import MendTrial
from photonctl.core.arrays import Indices, Reals

_BEST_OF_A_KIND = 3
"""How many swaps, bridges, reversals and shifts are proposed, of each."""
_COST_OF_A_MEMBER = 0.1
"""In evidence. Of two runs that differ only in heaters which cannot be seen, the shorter comes first."""
_TAKEN = -1e4
"""The gain of moving a heater that another mistake has moved already."""


class Proposal(NamedTuple):
    gain: float
    """Its evidence, over that for the labels."""
    mistake: Mistake


def heater_proposals(trial: MendTrial, beside: Explanation, connectors: Sequence[Indices]) -> list[Proposal]:
    """The best first. None touches a heater of the mistakes `beside` it.

    Each of `connectors` lists all heaters in an order in which their channels may lie on a plug.
    """
    labelled = np.diagonal(trial.evidence)[:, None]
    gain = trial.evidence - labelled - _COST_OF_A_MEMBER
    bridge_gain = trial.bridge_evidence - labelled - _COST_OF_A_MEMBER
    taken = [member for mistake in beside if mistake.place == "heaters" for member in mistake.members]
    gain[taken] = bridge_gain[taken] = _TAKEN
    np.fill_diagonal(gain, np.where(np.diagonal(gain) == _TAKEN, _TAKEN, 0.0))
    proposals = [Proposal(total, Mistake.swap("heaters", a, b)) for total, a, b in _best(gain + gain.T, 2)]
    for total, a, b in _best(bridge_gain + bridge_gain.T, 2):
        proposals.append(Proposal(total, Mistake("bridged", "heaters", (a, b), (a, b))))
    for order in connectors:
        proposals += _runs(gain[np.ix_(order, order)], order)
    return sorted(proposals, key=lambda proposal: -proposal.gain)


def _runs(gain: Reals, order: Indices) -> Iterator[Proposal]:
    """`gain` is in that order. A shifted run is closed to a ring: its odd heater takes the odd channel."""
    reversal = np.diag(np.diagonal(gain))
    for first in range(len(gain) - 2, -1, -1):
        ends = gain[first, first + 1 :] + gain[first + 1 :, first]
        reversal[first, first + 1 :] = reversal[first + 1, first:-1] + ends
    # A reversed run of three is a swap, and so is a shifted run of two.
    for total, first, last in _best(reversal, 4):
        members = tuple(order[first : last + 1].tolist())
        yield Proposal(total, Mistake("reversed", "heaters", members, members[::-1]))
    for step, facing in ((1, gain), (-1, gain.T)):
        before = np.concatenate([[0.0], np.cumsum(np.diagonal(facing, 1))])
        for total, first, last in _best(before - before[:, None] + facing.T, 3):
            members = tuple(order[first : last + 1].tolist())
            yield Proposal(total, Mistake("shifted", "heaters", members, members[step:] + members[:step]))


def _best(totals: Reals, least_length: int) -> list[tuple[float, int, int]]:
    """Of `totals` [first, last], the highest, with their places."""
    firsts, lasts = np.triu_indices(len(totals), least_length - 1)
    values = totals[firsts, lasts]
    best = np.argsort(-values, kind="stable")[:_BEST_OF_A_KIND]
    return [(float(values[k]), int(firsts[k]), int(lasts[k])) for k in best if values[k] > _TAKEN / 2]
