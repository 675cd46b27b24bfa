"""The ports' power gains, before any phase is known: those at which each port gets, on average, what
incoherent light would give it.

See "The relaxed start" in docs/theory.md.
"""

from typing import NamedTuple

import numpy as np

from photonctl.calibration.characterize.survey import Survey
from photonctl.core.arrays import Flags, Reals

_SHARE_ROUNDS = 10
"""Of scaling the outputs and the reads in turn."""
_MEAN_ROUNDS = 50
"""Inputs that are lit together come apart slowly."""
_GAIN_STEP = (0.1, 10)
"""Bounds the factor of one round, so that a dark port's gain stays finite."""
_TINY = 1e-300


class Levels(NamedTuple):
    """A mean read is outputs · ((inputs · launched power) @ incoherent). A spare port has the median."""

    inputs: Reals
    outputs: Reals


def levels_of(survey: Survey, incoherent: Reals) -> Levels:
    """`incoherent` is [input, output]: the powers that the circuit passes on average over its phases."""
    launched = survey.launch[survey.taken] ** 2
    powers = np.maximum(survey.powers[survey.taken], 0)
    kinds, kind_of = np.unique(survey.launched[survey.taken], axis=0, return_inverse=True)
    sums = np.zeros((2, len(kinds), len(incoherent)))
    np.add.at(sums[0], kind_of, launched)
    np.add.at(sums[1], kind_of, powers)
    inputs, outputs = _by_means(sums[0], sums[1], (incoherent + 1e-9) * survey.seen)
    inputs = _with_median(inputs, launched.sum(axis=0) > 0)
    if survey.unread:
        return Levels(inputs, _with_median(outputs, survey.seen))
    return Levels(inputs, _by_shares(powers, launched * inputs, incoherent))


def _by_means(launched: Reals, powers: Reals, passed: Reals) -> Levels:
    """From sums over the reads that lit the same inputs. Each step raises their Poisson likelihood."""
    inputs = np.full(len(passed), powers.sum() / (launched @ passed).sum())
    outputs = np.ones(len(passed))
    for _ in range(_MEAN_ROUNDS):
        ratio = powers / ((launched * inputs) @ passed + _TINY)
        found = (launched * (ratio @ passed.T)).sum(axis=0)
        inputs *= np.clip(found / (launched.sum(axis=0) * (passed @ outputs) + _TINY), *_GAIN_STEP)
        expected = (launched.sum(axis=0) * inputs) @ passed
        outputs *= np.clip(powers.sum(axis=0) / (outputs * expected + _TINY), *_GAIN_STEP)
    return Levels(inputs, outputs)


def _by_shares(powers: Reals, launched: Reals, incoherent: Reals) -> Reals:
    """From each output's share of a read, in which the laser's flicker cancels."""
    expected = (launched / launched.sum(axis=1, keepdims=True)).sum(axis=0) @ incoherent + 1e-9
    gain = np.ones(len(expected))
    for _ in range(_SHARE_ROUNDS):
        total = (powers / gain).sum(axis=-1, keepdims=True) + _TINY
        gain *= np.clip((powers / gain / total).sum(axis=0) / expected, *_GAIN_STEP)
    return gain


def _with_median(gains: Reals, known: Flags) -> Reals:
    return np.where(known, gains, np.median(gains[known]))
