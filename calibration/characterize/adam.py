"""Adam (Kingma and Ba): steps of about one size for every unknown, from noisy gradients g.

    mean ← β₁ mean + (1 − β₁) g,    square ← β₂ square + (1 − β₂) |g|²,    direction = mean / √square.

Both start at zero, so after t steps each is divided by its 1 − βᵗ.
"""

from typing import Any

import numpy as np

_MOMENTUM = 0.9
"""β₁: the mean is over about ten steps."""
_MEMORY = 0.99
"""β₂: the rms is over about a hundred steps."""
_LEAST_RMS = 1e-6
"""Keeps the direction finite for an unknown that has no gradient."""


class Adam:
    def __init__(self) -> None:
        self._steps = 0
        self._means: dict[int, Any] = {}
        self._squares: dict[int, Any] = {}

    def directions(self, gradients: list[Any]) -> list[Any]:
        """Each running mean over its running rms."""
        self._steps += 1
        unbiased = (1 - _MEMORY**self._steps) ** 0.5 / (1 - _MOMENTUM**self._steps)
        for part, gradient in enumerate(gradients):
            self._means[part] = _MOMENTUM * self._means.get(part, 0) + (1 - _MOMENTUM) * gradient
            square = np.abs(gradient) ** 2
            self._squares[part] = _MEMORY * self._squares.get(part, 0) + (1 - _MEMORY) * square
        return [
            unbiased * mean / (np.sqrt(self._squares[part]) + _LEAST_RMS)
            for part, mean in self._means.items()
        ]
