"""A DAC whose SCPI commands are given in the YAML."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from photonctl.core.arrays import Reals
from photonctl.core.errors import InstrumentError
from photonctl.core.spec import Count, KeyProblemError, Number, Positive
from photonctl.instruments.driver import exchange
from photonctl.instruments.faults import LinkError, UnreachableError
from photonctl.instruments.instrument_specs import InstrumentSpec
from photonctl.instruments.kinds import Dac
from photonctl.instruments.scpi import OVERLOAD, ScpiDriver
from photonctl.instruments.wire.link import parse_number

_DECIMALS = {"voltage": 6, "current": 9}
_STEPS = {drive: 10.0**decimals for drive, decimals in _DECIMALS.items()}
_LONGEST_SLEW_S = 10.0
"""A stop has to wait for a write, so no write waits longer than this for a slew limit."""
_UNNOTICED_SLEW_S = 1e-4
"""A move that is over in this time is over before the next command arrives."""
_ARRIVED_PART = 1e-4
"""Of the full scale."""
_POLL_S = 0.01


def _check_command(text: str) -> str:
    if not re.fullmatch(r"[ -~]{1,120}", text) or ";" in text:
        raise ValueError("expected one command of at most 120 plain ASCII characters, with no ;")
    if re.search(r"[{}]", text.replace("{channel}", "").replace("{value}", "")):
        raise ValueError("only {channel} and {value} may stand in braces")
    if re.search(r"\*(RST|RCL)", text, re.IGNORECASE):
        raise ValueError("a reset would make the outputs jump")
    return text


Command = Annotated[str, AfterValidator(_check_command)]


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
    """Sent for each wired channel at open, and after a possible reset. They must not change its output."""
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
    """Measures the voltage of an output, for `photonctl check` and for `get_slew`."""
    get_slew: Command | None = None
    """Asks for an output's own slew limit in V/s. A move then waits until `measure_voltage` shows its end."""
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
                self._check_form(f"{verb}_{quantity}", sets=verb in ("set", "limit"))
        if self.get_slew is not None:
            if self.measure_voltage is None:
                raise KeyProblemError(("measure_voltage",), "this key is required with get_slew")
            self._check_form("get_slew", sets=False)
        for position, command in enumerate(self.setup):
            if "?" in command or "{value}" in command:
                raise KeyProblemError(("setup", position), "a setup command holds neither ? nor {value}")
        if "?" not in self.next_error or "{" in self.next_error:
            raise KeyProblemError(("next_error",), "this command must hold a ? and no braces")
        return self

    def _check_form(self, key: str, sets: bool) -> None:
        if (command := getattr(self, key)) is None:
            return
        if ("{value}" in command, "?" in command) != (sets, not sets):
            form = "{value} and no ?" if sets else "a ? and no {value}"
            raise KeyProblemError((key,), f"this command must hold {form}")
        if self.channels > 1 and "{channel}" not in command:
            raise KeyProblemError((key,), "this command must hold {channel}")


_QDAC2: dict[str, object] = {
    "model": "QDAC-II",
    "baud": 921600,
    "channels": 24,
    "min_v": -10.0,
    "max_v": 10.0,
    "max_ma": 10.0,
    # The low range of the current sensor ends at 200 nA, where every heater would look open.
    "setup": ("sour{channel}:volt:mode fix", "sens{channel}:rang high"),
    "set_voltage": "sour{channel}:volt {value}",
    "get_voltage": "sour{channel}:volt:last?",
    "measure_voltage": "sour{channel}:volt?",
    "get_slew": "sour{channel}:volt:slew?",
    "measure_current": "read{channel}?",
    "next_error": "syst:err?",
}


class ScpiDac(ScpiDriver[ScpiDacSpec], Dac[ScpiDacSpec]):
    _slow_channels: frozenset[int] = frozenset()
    """Those with a slew limit of their own, for which a write waits."""

    @property
    def identity_pattern(self) -> str:  # type: ignore[override]
        return re.escape(self.spec.model)

    @property
    def error_query(self) -> str:  # type: ignore[override]
        return self.spec.next_error

    def check_channel(self, channel: int) -> None:
        first = self.spec.first_channel
        last = self.spec.first_channel + self.spec.channels - 1
        if not first <= channel <= last:
            raise ValueError(f"its channels are {first} to {last}")

    def check_output(self, channel: int) -> None:
        output = self.outputs[channel]
        spec = self.spec
        if getattr(spec, f"set_{output.drive}") is None:
            raise ValueError(f"it cannot set a {output.drive}: it has no set_{output.drive} command")
        output.require_within(spec.min_v, spec.max_v, spec.max_ma)

    def full_scale(self, channel: int) -> float:
        return self.spec.max_v if self.outputs[channel].drive == "voltage" else self.spec.max_ma / 1e3

    def quantize(self, channels: Sequence[int], values: Reals) -> Reals:
        steps = np.array([_STEPS[self.outputs[channel].drive] for channel in channels])
        return np.asarray(np.trunc(values * steps + np.copysign(1e-4, values)) / steps)

    def write(self, values: Mapping[int, float]) -> None:
        self._send_set_points(values)
        for channel in sorted(self._slow_channels.intersection(values)):
            self._await_output(channel, values[channel])

    def _send_set_points(self, values: Mapping[int, float]) -> None:
        commands = [self._setting("set", self.outputs[at].drive, at, value) for at, value in values.items()]
        refusal = None
        # Only a socket is sure to have flow control. Elsewhere a burst could lose a decimal point.
        if self.link.transport.is_socket and len(commands) > 1:
            try:
                return self._send_burst(commands)
            except UnreachableError:
                raise
            except InstrumentError as error:
                refusal = error  # the queue does not say which was refused, so they are sent again singly
        for command in commands:
            self._send(command)
        if refusal is not None:
            raise refusal

    def read(self, channels: Sequence[int]) -> Reals:
        set_points = [self._set_point(channel) for channel in channels]
        # A set point of zero must not pass for an output that is off.
        for channel, set_point in zip(channels, set_points, strict=True):
            if self._may_slew(channel):
                self._await_output(channel, set_point)
        return np.array(set_points)

    @exchange
    def peek(self, channels: Sequence[int]) -> Reals:
        return np.array([self.link.ask_number(self._set_point_query(channel)) for channel in channels])

    def read_back(self, channels: Sequence[int]) -> tuple[Reals, Reals]:
        volts, amperes = (
            np.array([self._measure(quantity, channel) for channel in channels])
            for quantity in ("voltage", "current")
        )
        return volts, amperes

    def zero_commands(self) -> list[str | bytes]:
        return [self._setting("set", output.drive, channel, 0.0) for channel, output in self.outputs.items()]

    def has_limits(self) -> bool:
        return bool(self.spec.limit_voltage or self.spec.limit_current)

    def set_up(self, channels: Sequence[int]) -> None:
        for channel in channels:
            output = self.outputs[channel]
            if self._may_slew(channel):
                self._note_slew(channel)
            if self.spec.limit_voltage:
                self._send(self._setting("limit", "voltage", channel, min(output.max_v, self.spec.max_v)))
            if self.spec.limit_current and output.max_a is not None:
                max_a = min(output.max_a, self.spec.max_ma / 1e3)
                self._send(self._setting("limit", "current", channel, max_a))
            if self.spec.setup:
                self._send(*(_filled(command, channel) for command in self.spec.setup))

    def _may_slew(self, channel: int) -> bool:
        return self.spec.get_slew is not None and self.outputs[channel].drive == "voltage"

    def _note_slew(self, channel: int) -> None:
        """The limit is somebody's precaution, so it is kept."""
        output = self.outputs[channel]
        slew_v_per_s = self._slew_v_per_s(channel)
        span_v = output.highest - output.lowest
        if span_v / slew_v_per_s > _LONGEST_SLEW_S:
            raise self.refusal(
                f"the output of {output.label} has a slew limit of {slew_v_per_s:g} V/s; "
                f"set it to at least {span_v / _LONGEST_SLEW_S:g} V/s on the instrument"
            )
        if span_v / slew_v_per_s > _UNNOTICED_SLEW_S:
            self._slow_channels |= {channel}

    def _await_output(self, channel: int, goal_v: float) -> None:
        deadline_s = math.inf
        while abs((found_v := self._measure("voltage", channel)) - goal_v) > _ARRIVED_PART * self.spec.max_v:
            slew_v_per_s = self._slew_v_per_s(channel)
            needed_s = abs(found_v - goal_v) / slew_v_per_s
            now_s = self.clock.now_s()
            deadline_s = min(deadline_s, now_s + needed_s + self.spec.timeout_s)
            if needed_s > _LONGEST_SLEW_S or now_s >= deadline_s:
                raise self.refusal(
                    f"{self.outputs[channel].label} is still at {found_v:.4g} V, and is set to "
                    f"{goal_v:.4g} V; its slew limit is {slew_v_per_s:g} V/s"
                )
            self.clock.sleep(max(needed_s, _POLL_S))

    @exchange
    def _slew_v_per_s(self, channel: int) -> float:
        assert self.spec.get_slew is not None
        reply = self.link.ask(_filled(self.spec.get_slew, channel))
        if reply.upper() in ("INF", "INFINITY"):
            return math.inf
        if (slew_v_per_s := parse_number(reply)) <= 0:
            raise LinkError(f"garbled reply: a slew limit of {slew_v_per_s:g}")
        return slew_v_per_s

    @exchange
    def _send(self, *commands: str) -> None:
        self.command(*commands)

    @exchange
    def _send_burst(self, commands: list[str]) -> None:
        self.link.send(*commands)
        self.check_errors(f"{commands[0]} and {len(commands) - 1} more")

    def _setting(self, verb: str, quantity: str, channel: int, value: float) -> str:
        # Never an exponent: cut short on the wire, 1e-05 would be 1.
        text = f"{value + 0.0:.{_DECIMALS[quantity]}f}"
        return _filled(getattr(self.spec, f"{verb}_{quantity}"), channel).replace("{value}", text)

    def _set_point_query(self, channel: int) -> str:
        return _filled(getattr(self.spec, f"get_{self.outputs[channel].drive}"), channel)

    @exchange
    def _set_point(self, channel: int) -> float:
        """Asked twice: a bare number that has lost a character is still a number."""
        query = self._set_point_query(channel)
        first = self.link.ask_number(query)
        second = self.link.ask_number(query)
        if first != second or abs(first) > OVERLOAD:
            raise LinkError(f"garbled reply: {first:g} and then {second:g}")
        return first

    @exchange
    def _measure(self, quantity: str, channel: int) -> float:
        if (query := getattr(self.spec, f"measure_{quantity}")) is not None:
            return self.link.ask_number(_filled(query, channel))
        return self._set_point(channel) if self.outputs[channel].drive == quantity else np.nan


def _filled(command: str, channel: int) -> str:
    return command.replace("{channel}", str(channel))


DRIVERS = {"scpi-dac": (ScpiDacSpec, ScpiDac), "qdac2": (ScpiDacSpec, ScpiDac)}
