"""Drift that depends on the time alone, not on how often it is looked at."""

import numpy as np

from photonctl.core.arrays import Reals


class RandomWalk:
    """Independent walks, drawn on a fixed grid of times and joined by straight lines."""

    def __init__(self, random: np.random.Generator, count: int, per_sqrt_s: float, grid_s: float) -> None:
        self._random, self._grid_s = random, grid_s
        self._step = per_sqrt_s * np.sqrt(grid_s)
        self._index = -1
        self._before = self._after = np.zeros(count)

    def at(self, time_s: float) -> Reals:
        """The time must not go back."""
        position = time_s / self._grid_s
        while self._index < int(position):
            steps = self._random.normal(0, self._step, len(self._after))
            self._before, self._after, self._index = self._after, self._after + steps, self._index + 1
        return self._before + (self._after - self._before) * (position - self._index)
