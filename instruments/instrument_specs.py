"""One entry of a rack's `instruments:`, for each driver."""

import re
from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import AfterValidator, Field, JsonValue, model_validator

from photonctl.core.spec import Count, KeyProblemError, Number, Positive, Spec
from photonctl.instruments.wire.address import parse_address


def _check_address(text: str) -> str:
    parse_address(text.strip())
    return text.strip()


def _check_command(text: str) -> str:
    if not re.fullmatch(r"[ -~]{1,120}", text) or ";" in text:
        raise ValueError("expected one command of at most 120 plain ASCII characters, with no ;")
    if re.search(r"[{}]", text.replace("{channel}", "").replace("{value}", "")):
        raise ValueError("only {channel} and {value} may stand in braces")
    if re.search(r"\*(RST|RCL)", text, re.IGNORECASE):
        raise ValueError("a reset would make the outputs jump")
    return text


Command = Annotated[str, AfterValidator(_check_command)]
Wait = Annotated[Number, Field(ge=0, le=600)]
Timeout = Annotated[Number, Field(gt=0, le=600)]


class InstrumentSpec(Spec):
    """The keys that every instrument has."""

    driver: str
    """Which driver speaks to it."""
    address: Annotated[str, Field(max_length=300), AfterValidator(_check_address)]
    """A serial port (`COM3`, `/dev/ttyUSB0`) or a VISA resource (`TCPIP::host::5025::SOCKET`)."""
    identity: Annotated[str, Field(min_length=1, max_length=200)] | None = None
    """Text that its identity must hold, such as a serial number, so that swapped cables are noticed."""
    baud: Annotated[Count, Field(ge=50, le=12_000_000)] | None = None
    """Of a serial port; null is the driver's usual rate."""
    timeout_s: Timeout = 2.0
    """Longest wait for a reply, beyond the time that a measurement takes."""
    retries: Annotated[Count, Field(le=10)] = 2
    """How often an exchange is repeated after a late or garbled reply."""
    quiet_s: Timeout = 0.1
    """Silence after which a serial line counts as empty."""


class QontrolSpec(InstrumentSpec):
    """A daisy chain of Qontrol Q8 modules. Channels count from 0 along the chain."""

    driver: Literal["qontrol"]
    """Selects this driver."""


class ScpiDacSpec(InstrumentSpec):
    """A DAC with SCPI commands, in which `{channel}` and `{value}` are filled in, in volts or amperes."""

    driver: Literal["scpi-dac", "qdac2"]
    """`qdac2` fills in every key below for a QDevil QDAC-II; a key that is given overrides it."""
    model: Annotated[str, Field(min_length=1, max_length=200)]
    """Text that the reply to `*IDN?` must hold."""
    channels: Annotated[Count, Field(ge=1, le=10_000)]
    """Number of outputs."""
    first_channel: Count = 1
    """Number of the first output."""
    min_v: Annotated[Number, Field(le=0)] = 0.0
    """Lowest voltage that it can put out."""
    max_v: Positive
    """Highest voltage that it can put out."""
    max_ma: Positive
    """Highest current of one output."""
    setup: tuple[Command, ...] = ()
    """Sent for each wired channel at open. They must not change its output."""
    set_voltage: Command | None = None
    """Sets a voltage, as in `SOUR{channel}:VOLT {value}`."""
    get_voltage: Command | None = None
    """Asks for the voltage set point. Required with `set_voltage`, since a ramp starts from it."""
    set_current: Command | None = None
    """Sets a current."""
    get_current: Command | None = None
    """Asks for the current set point. Required with `set_current`."""
    measure_current: Command | None = None
    """Measures the current of an output that sets a voltage, for `photonctl check`."""
    measure_voltage: Command | None = None
    """Measures the voltage of an output that sets a current, for `photonctl check`."""
    limit_voltage: Command | None = None
    """Sets the hardware's own voltage limit, if it has one."""
    limit_current: Command | None = None
    """Sets the hardware's own current limit, if it has one."""
    next_error: Command = "SYST:ERR?"
    """Takes the oldest entry from the error queue."""

    @model_validator(mode="before")
    @classmethod
    def _fill_from_preset(cls, given: Any) -> Any:
        return {**_QDAC2, **given} if isinstance(given, dict) and given.get("driver") == "qdac2" else given

    @model_validator(mode="after")
    def _check_commands(self) -> Self:
        if self.set_voltage is None and self.set_current is None:
            raise ValueError("give set_voltage or set_current")
        for quantity in ("voltage", "current"):
            if getattr(self, f"set_{quantity}") and not getattr(self, f"get_{quantity}"):
                raise KeyProblemError((f"get_{quantity}",), f"this key is required with set_{quantity}")
            for verb in ("set", "limit", "get", "measure"):
                key, sets = f"{verb}_{quantity}", verb in ("set", "limit")
                if (command := getattr(self, key)) is None:
                    continue
                if ("{value}" in command, "?" in command) != (sets, not sets):
                    form = "{value} and no ?" if sets else "a ? and no {value}"
                    raise KeyProblemError((key,), f"this command must hold {form}")
                if self.channels > 1 and "{channel}" not in command:
                    raise KeyProblemError((key,), "this command must hold {channel}")
        for position, command in enumerate(self.setup):
            if "?" in command or "{value}" in command:
                raise KeyProblemError(("setup", position), "a setup command holds neither ? nor {value}")
        if "?" not in self.next_error or "{" in self.next_error:
            raise KeyProblemError(("next_error",), "this command must hold a ? and no braces")
        return self


_QDAC2: dict[str, object] = {
    "model": "QDAC-II",
    "baud": 921600,
    "channels": 24,
    "min_v": -10.0,
    "max_v": 10.0,
    "max_ma": 10.0,
    "setup": ("sour{channel}:volt:mode fix",),
    "set_voltage": "sour{channel}:volt {value}",
    "get_voltage": "sour{channel}:volt?",
    "measure_current": "read{channel}?",
    "next_error": "syst:err?",
}


class LaserSpec(InstrumentSpec):
    """The keys that the built-in lasers share."""

    wavelength_nm: Annotated[Number, Field(ge=200, le=20_000)]
    """Set before the light is turned on."""
    power_dbm: Annotated[Number, Field(ge=-60, le=30)]
    """Set before the light is turned on."""
    tuning_timeout_s: Timeout = 30.0
    """Longest wait for it to tune or to come on."""
    settle_s: Wait = 1.0
    """Wait after the light is turned on or off."""


class SantecSpec(LaserSpec):
    """A Santec TSL-570 tunable laser."""

    driver: Literal["santec-tsl570"]
    """Selects this driver."""


class KeysightLaserSpec(LaserSpec):
    """A Keysight N777xC tunable laser, or one in an 816x mainframe."""

    driver: Literal["keysight-laser"]
    """Selects this driver."""
    slot: Annotated[Count, Field(le=17)] = 0
    """Of the mainframe; always 0 on an N777xC."""


class DiconSpec(InstrumentSpec):
    """A DiCon MEMS 1×N switch. Positions count from 1."""

    driver: Literal["dicon"]
    """Selects this driver."""


class Keysight34970aSpec(InstrumentSpec):
    """A Keysight 34970A or 34972A. A channel is a slot digit and two more, as in 101."""

    driver: Literal["keysight-34970a"]
    """Selects this driver."""
    range_v: Annotated[Number, Field(gt=0, le=300)] | None = None
    """Range of the voltmeter; null lets it choose, which is slower."""
    nplc: Number = 1.0
    """Mains cycles that one reading takes: 0.02, 0.2, 1, 2, 10, 20, 100 or 200."""

    @model_validator(mode="after")
    def _check_nplc(self) -> Self:
        if self.nplc not in (0.02, 0.2, 1, 2, 10, 20, 100, 200):
            raise KeyProblemError(("nplc",), "expected 0.02, 0.2, 1, 2, 10, 20, 100 or 200")
        return self


class LockInSpec(InstrumentSpec):
    """An SRS lock-in amplifier, whose X and Y are one output's I and Q. Set its reference on the panel."""

    driver: Literal["sr830", "sr860"]
    """Selects the model."""
    sensitivity_v: Positive | None = None
    """Full scale, one of the instrument's steps; null keeps the panel's."""
    time_constant_s: Positive | None = None
    """One of the instrument's steps; null keeps the panel's. Each read waits for the filter to settle."""


class N774xSpec(InstrumentSpec):
    """A Keysight N7744 or N7745 optical power meter. Channels count from 1."""

    driver: Literal["keysight-n774x"]
    """Selects this driver."""
    wavelength_nm: Annotated[Number, Field(ge=200, le=20_000)] = 1550.0
    """For its responsivity."""
    averaging_s: Annotated[Number, Field(ge=1e-6, le=10)] = 0.001
    """Time that one reading takes."""
    range_dbm: Annotated[Number, Field(ge=-30, le=10, multiple_of=10)] | None = None
    """10, 0, -10, -20 or -30; null lets it choose."""


class ArroyoSpec(InstrumentSpec):
    """An Arroyo TECSource. It is only watched: set its temperature on the panel."""

    driver: Literal["arroyo"]
    """Selects this driver."""


class PluginSpec(InstrumentSpec):
    """An instrument whose driver comes from another package."""

    driver: Literal["plugin"]
    """Selects a driver from another package."""
    plugin: Annotated[str, Field(min_length=1, max_length=100)]
    """Name of its entry point in the group `photonctl.drivers`."""
    options: dict[str, JsonValue] = Field(default_factory=dict)
    """That driver's own keys."""


AnyInstrumentSpec: TypeAlias = Annotated[
    QontrolSpec
    | ScpiDacSpec
    | SantecSpec
    | KeysightLaserSpec
    | DiconSpec
    | Keysight34970aSpec
    | LockInSpec
    | N774xSpec
    | ArroyoSpec
    | PluginSpec,
    Field(discriminator="driver"),
]
