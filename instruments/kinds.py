"""The kinds of instrument that a rack is wired from. A driver inherits from one or several."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import ClassVar, NamedTuple

import numpy as np

from photonctl.core.arrays import Reals
from photonctl.core.chip.heater_law import DriveKind
from photonctl.instruments.driver import Driver, SpecT
from photonctl.instruments.panel import Setting, Settings


class Output(NamedTuple):
    """One DAC channel as it is wired. Values are in volts or amperes, by `drive`."""

    label: str
    drive: DriveKind
    lowest: float
    highest: float
    max_v: float
    """For the hardware's own limit."""
    max_a: float | None
    """The same; None leaves that limit as it is."""
    needs_a: float = 0.0
    """The current that its load takes at the limit, if known."""
    slew_per_s: float | None = None

    @property
    def unit(self) -> str:
        return "V" if self.drive == "voltage" else "A"

    def require_within(self, lowest_v: float, highest_v: float, max_ma: float) -> None:
        """Raise `ValueError` unless a channel with this range and this current can drive it."""
        if self.drive == "voltage" and not lowest_v <= self.lowest <= self.highest <= highest_v:
            needed = f"{self.lowest:g} to {self.highest:g} V"
            raise ValueError(f"its range is {lowest_v:g} to {highest_v:g} V, and {needed} is needed")
        if self.needs_a > max_ma / 1e3:
            needed = f"{self.needs_a * 1e3:.4g} mA"
            raise ValueError(f"its max_ma is {max_ma:g}, and the heater takes {needed} at its limit")


class Alarm(NamedTuple):
    text: str
    is_trip: bool
    """True if a hardware limit of one output has acted."""


class Dac(Driver[SpecT]):
    """Limits, ramps and leaving out unchanged channels are done above the driver."""

    reads_set_points: ClassVar[bool] = True
    """False if `read` gives measurements."""
    outputs: Mapping[int, Output] = {}
    """The wired channels. The rack fills this in before the first exchange."""

    @abstractmethod
    def full_scale(self, channel: int) -> float:
        """The highest value of a wired channel."""

    def check_output(self, channel: int) -> None:
        """Raise `ValueError` if a wired channel cannot do what `outputs` asks. Does no I/O.

        It is called as the file loads, and again once the instrument has told of itself.
        """

    def quantize(self, channels: Sequence[int], values: Reals) -> Reals:
        """What `write` would really put out: never further from zero, and unchanged by a second call."""
        return values

    @abstractmethod
    def write(self, values: Mapping[int, float]) -> None: ...

    @abstractmethod
    def read(self, channels: Sequence[int]) -> Reals:
        """What is on the outputs, well enough to start a ramp from; NaN if that cannot be known."""

    def peek(self, channels: Sequence[int]) -> Reals:
        """As `read`, but as quickly as can be, and never from memory. A surprise is checked by `read`.

        It is called before most settings. An output that gives NaN is sent again with each.
        """
        return self.read(channels)

    def read_back(self, channels: Sequence[int]) -> tuple[Reals, Reals]:
        """Measured volts and amperes; NaN for what it cannot measure."""
        return np.full(len(channels), np.nan), np.full(len(channels), np.nan)

    def set_up(self, channels: Sequence[int]) -> None:
        """Called before these outputs are first driven: put `max_v` and `max_a` into the hardware."""

    def zero_commands(self) -> list[str | bytes]:
        """What zeroes every wired output. Sent with no wait for replies, when nothing else has worked."""
        return []

    def has_limits(self) -> bool:
        """True if `set_up` sets limits that hold when this program is gone."""
        return False

    def lost_limits(self, channels: Sequence[int], quickly: bool = False) -> list[int] | None:
        """Those whose limits are no longer as `set_up` left them; `quickly`, from one that a reset changes.

        None if it cannot tell. `set_up` is then called again whenever they may have been lost.
        """
        return None

    def alarms(self) -> list[Alarm]:
        """What it has reported unasked since the last call. Called at every write and read: keep it cheap."""
        return []


class LaserSetting(NamedTuple):
    wavelength_nm: float
    power_mw: float
    is_on: bool


class Laser(Driver[SpecT]):
    def read_setting(self) -> LaserSetting | None:
        """As the laser itself tells it, or None if it cannot. It must change nothing."""
        return None

    @abstractmethod
    def turn_on(self) -> None:
        """Return once the light is steady, at the wavelength and power of the spec."""

    @abstractmethod
    def turn_off(self) -> None:
        """The safe state."""

    @abstractmethod
    def darken(self) -> None:
        """Return once no light comes out. `turn_on` will follow soon."""


_POSITION = Setting("position")


class PortSwitch(Driver[SpecT]):
    _position: int | None = None

    @abstractmethod
    def select(self, position: int) -> None: ...

    def read_position(self) -> int | None:
        """None if it cannot tell. Called within an exchange."""
        return None

    def move_to(self, position: int) -> None:
        """As `select`, but it notices first if somebody has moved the switch since the last time."""
        with self.held():
            if self._position is not None:
                self.panel.note_found(self.talk(self.read_settings))
            self._position = None
            self.select(position)
            self._position = position
            self.panel.note_moved({_POSITION: str(position)})

    def read_settings(self) -> Settings:
        found = None if self._position is None else self.read_position()
        return {} if found is None else {_POSITION: str(found)}

    def restore_settings(self) -> None:
        if self._position is not None:
            self.move_to(self._position)


class Voltmeter(Driver[SpecT]):
    @abstractmethod
    def read_volts(self, channels: Sequence[int]) -> Reals:
        """A fresh reading of each, in the order given. Raises `OverloadError`."""


class LockIn(Driver[SpecT]):
    @abstractmethod
    def settling_s(self) -> float:
        """How long its filter takes to forget the light before a change."""

    @abstractmethod
    def read_iq(self) -> complex:
        """In volts, both at one instant. Raises `OverloadError`."""


class Relays(Driver[SpecT]):
    @abstractmethod
    def set_closed(self, closed: Mapping[int, bool]) -> None: ...

    def check_beside(self, relay: int, measured: Sequence[int]) -> None:
        """Raise `ValueError` if this relay cannot be used while these channels of the unit are measured."""


class PowerMeter(Driver[SpecT]):
    @abstractmethod
    def read_watts(self, channels: Sequence[int]) -> Reals:
        """A fresh reading of each, in the order given. Raises `OverloadError`."""


class Thermometer(Driver[SpecT]):
    @abstractmethod
    def read_celsius(self) -> float: ...

    def check_condition(self) -> None:
        """Raise `InstrumentError` if it no longer holds the temperature, or its sensor has failed."""


KIND_NAMES: dict[type, str] = {
    Dac: "a DAC",
    Laser: "a laser",
    PortSwitch: "an optical switch",
    Voltmeter: "a voltmeter",
    LockIn: "a lock-in",
    Relays: "a relay unit",
    PowerMeter: "a power meter",
    Thermometer: "a temperature controller",
}
