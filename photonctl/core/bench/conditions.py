"""What can be read of a bench's conditions without changing any of them."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True, kw_only=True)
class BenchConditions:
    """None stands for what the bench does not have, or could not ask."""

    wavelength_nm: float | None = None
    """This and the power are what the laser says it is set to. It tells them while it is off too."""
    laser_power_mw: float | None = None
    laser_on: bool | None = None
    identities: Mapping[str, str | None] = field(default_factory=dict)
    """Of the instruments in each role that the bench has. None while one of them has not been spoken to."""
