"""A chip that warms slowly, on somebody else's simulator."""

from dataclasses import replace

import numpy as np
import pytest

from tests.foreign import judge
from tests.foreign.lab import whole_chip
from tests.foreign.rough import ROUGH, RoughChip


def test_its_heat_arrives_with_more_than_one_time_constant_and_ends_at_the_true_matrix():
    names = whole_chip("clements", 6, ROUGH).names
    chip = RoughChip("clements", 6, names, replace(ROUGH, set_s=0), seed=1)
    chip.drive(np.random.default_rng(0).uniform(3, 9, len(names)))
    settled = judge.levelled(chip.true_matrix(), 100)
    misses = []
    for wait_s in (0, 30, 300, 30, 1e4):
        chip.clock.sleep(wait_s)
        left, right = chip.halves_now()
        misses.append(judge.error(right @ left, settled))
    assert misses[0] > 0.03
    assert misses[1] / misses[0] < 0.6
    assert misses[3] / misses[2] == pytest.approx(np.exp(-30 / 200), rel=0.03)
    assert misses[4] < 1e-9
