"""The roles that instruments fill, real or simulated. A role may span several instruments."""

from typing import Protocol

from photonctl.core.arrays import Complexes, Flags, Reals


class PhaseShifterDac(Protocol):
    """Vectors are in `chip.heater_names` order, in volts or amperes."""

    def quantize(self, values: Reals) -> Reals:
        """What `write` would really put out. Moves no output, and leaves its own results unchanged."""

    def write(self, values: Reals) -> None: ...

    def read_drives(self) -> Reals:
        """What is on the outputs now."""

    def read_back(self) -> tuple[Reals, Reals]:
        """Measured volts and amperes of each heater; NaN where the DAC cannot measure."""

    def make_safe(self) -> None:
        """Every output to zero, going on past any unit that fails."""


class DriveWatch(Protocol):
    """Of a DAC that remembers its drives, and so must be told when to look. No member moves an output."""

    def look(self) -> str | None:
        """Read all outputs and limits, and set lost limits again. Tells what had changed unasked."""

    def glance(self) -> None:
        """A cheap look, which raises `DrivesChangedError` after a reset."""

    def slack(self) -> float:
        """The most by which a drive that is read back may miss what is on."""


class CoherentSource(Protocol):
    @property
    def vector(self) -> bool:
        """False if only one port can be lit at a time."""

    def launch(self, field: Complexes) -> None:
        """Turn the light on if it is off, and return once the input has settled."""

    def make_safe(self) -> None:
        """Light off."""


class IqReceiver(Protocol):
    def read_fields(self) -> Complexes:
        """One amplitude for each output. Raises `SaturationError` on overload."""


class PowerReceiver(Protocol):
    def read_powers(self) -> Reals:
        """One power for each output, less its dark level. Raises `SaturationError` on overload."""


class DropSwitches(Protocol):
    def set_dropped(self, dropped: Flags) -> None:
        """Return once the switches have moved."""


class DiagonalDetectors(Protocol):
    def read_powers(self) -> Reals:
        """One power for each waveguide. Raises `SaturationError` on overload."""


class TemperatureInterlock(Protocol):
    def read_celsius(self) -> float: ...

    def check(self) -> None:
        """Raise `HardwareError` unless it is safe to heat. Called at every write and read: keep it cheap."""
