"""What may be driven: each heater's limit, the chip's power budget and the slew limit."""

from dataclasses import dataclass

import numpy as np

from photonctl.core.arrays import Reals
from photonctl.core.chip.heater_law import HeaterLaw
from photonctl.core.errors import LimitError

ROUNDING_MARGIN = 0.998
"""Planned drives stay this far inside a limit, so that a DAC's rounding cannot take them past it."""


@dataclass(frozen=True, eq=False)
class Limits:
    names: tuple[str, ...]
    unit: str
    highest: Reals
    """The largest drive of each heater."""
    law: HeaterLaw
    """With the rise of the resistance that is safest for the power."""
    cold_mw: Reals
    """Each heater's power at a drive of 1, when cold."""
    budget_mw: float | None
    slew_per_s: float | None

    def power_mw(self, drives: Reals) -> Reals:
        """Of each heater, from the nominal values."""
        return self.cold_mw * self.law.warm_square(drives)

    def budget_used(self, drives: Reals) -> float:
        """The part of the power budget that these drives take; zero if there is no budget."""
        return 0.0 if self.budget_mw is None else float(self.power_mw(drives).sum()) / self.budget_mw

    def check(self, drives: Reals) -> None:
        """Raise `LimitError` unless every drive is finite and within every limit."""
        if drives.shape != self.highest.shape:
            raise LimitError(f"expected {len(self.names)} drives, one a heater, but got shape {drives.shape}")
        allowed = (drives >= 0) & (drives <= self.highest)
        if np.count_nonzero(allowed) < allowed.size:
            first = int(np.argmin(allowed))
            raise LimitError(
                f"refused to drive {self.names[first]} at {drives[first]:.7g} {self.unit}: "
                f"its range is 0 to {self.highest[first]:.7g} {self.unit}"
            )
        if self.budget_used(drives) > 1:
            raise LimitError(
                f"refused drives that need {self.power_mw(drives).sum():.1f} mW: "
                f"the chip's power_budget_mw is {self.budget_mw:g}"
            )
