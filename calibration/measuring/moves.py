"""What is slow on a bench, and the order of a survey that follows from it."""

import itertools
import math
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from photonctl.calibration.model.heater_map import TURN_RAD
from photonctl.core.bench.capabilities import Capabilities
from photonctl.core.chip.description import Chip

Loop: TypeAlias = Literal["setting", "input", "output"]
Order: TypeAlias = tuple[Loop, ...]
"""The outermost loop first."""
USUAL_ORDER: Order = ("setting", "input", "output")
SURVEY_MOVE = 0.5
"""As a part of the drive for a full turn: the longest move of any heater between two settings."""
_WORTHWHILE = 0.8
"""Another order must take less than this part of the time, since the usual one finds lost light soonest."""


@dataclass(frozen=True)
class Moves:
    """Seconds for each change that a survey asks of the bench."""

    setting_s: float = 0.0
    input_s: float = 0.0
    output_s: float | None = None
    """Of the switch before a single meter. None if all outputs are read at once."""
    manual_input: bool = False

    @classmethod
    def stated_by(cls, offers: Capabilities, chip: Chip) -> "Moves":
        slews = [slew for slew in (chip.limits().slew_per_s, offers.max_slew_per_s) if slew]
        ramp_s = SURVEY_MOVE * turn_drive(chip) / min(slews) if slews else 0.0
        output_s = offers.output_move_s if offers.read_power else None
        return cls(
            ramp_s + float(offers.heater_settle_s or 0.0),
            float(offers.input_move_s or 0.0),
            None if output_s is None else float(output_s),
            offers.manual_input,
        )

    def seconds(self, order: Order, settings: int, chip: Chip) -> float:
        """Each loop moves once for every step of itself and of the loops outside it."""
        steps = {"setting": settings, "input": len(chip.lit_inputs), "output": len(chip.seen_outputs)}
        each_s = {"setting": self.setting_s, "input": self.input_s, "output": self.output_s or 0.0}
        return sum(
            each_s[loop] * math.prod(steps[outer] for outer in order[: depth + 1])
            for depth, loop in enumerate(order)
            if steps[loop] > 1
        )

    def best_order(self, settings: int, chip: Chip, has_fields: bool) -> Order:
        """Fields keep a setting's inputs together if they can, or drift would hide the inputs' phases."""
        orders: list[Order] = list(itertools.permutations(USUAL_ORDER))
        if has_fields or self.output_s is None:
            orders = [order for order in orders if order[-1] == "output"]
        if self.manual_input:
            orders = [order for order in orders if order[0] == "input"]
        elif has_fields:
            return USUAL_ORDER
        times_s = [self.seconds(order, settings, chip) for order in orders]
        return orders[int(np.argmin(times_s))] if min(times_s) < _WORTHWHILE * times_s[0] else orders[0]


def turn_drive(chip: Chip) -> float:
    """The typical drive for a full turn, or the limit if that is less."""
    full_turn = chip.nominal_law().drives(np.full(len(chip.heater_names), TURN_RAD))
    return float(np.median(np.minimum(full_turn, chip.limits().highest)))
