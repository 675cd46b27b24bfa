"""A DAC whose SCPI commands are given in the YAML."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from photonctl.core.arrays import Reals
from photonctl.core.errors import InstrumentError
from photonctl.instruments.driver import exchange
from photonctl.instruments.faults import LinkError, UnreachableError
from photonctl.instruments.instrument_specs import ScpiDacSpec
from photonctl.instruments.kinds import Dac
from photonctl.instruments.scpi import OVERLOAD, ScpiDriver

_DECIMALS = {"voltage": 6, "current": 9}
_STEPS = {drive: 10.0**decimals for drive, decimals in _DECIMALS.items()}


class ScpiDac(ScpiDriver[ScpiDacSpec], Dac[ScpiDacSpec]):
    @property
    def identity_pattern(self) -> str:  # type: ignore[override]
        return re.escape(self.spec.model)

    @property
    def error_query(self) -> str:  # type: ignore[override]
        return self.spec.next_error

    def check_channel(self, channel: int) -> None:
        first, last = self.spec.first_channel, self.spec.first_channel + self.spec.channels - 1
        if not first <= channel <= last:
            raise ValueError(f"its channels are {first} to {last}")

    def check_output(self, channel: int) -> None:
        output, spec = self.outputs[channel], self.spec
        if getattr(spec, f"set_{output.drive}") is None:
            raise ValueError(f"it cannot set a {output.drive}: it has no set_{output.drive} command")
        if output.drive == "voltage" and not spec.min_v <= output.lowest <= output.highest <= spec.max_v:
            needed = f"{output.lowest:g} to {output.highest:g} V"
            raise ValueError(f"its range is {spec.min_v:g} to {spec.max_v:g} V, and {needed} is needed")
        if output.needs_a > spec.max_ma / 1e3:
            needed = f"{output.needs_a * 1e3:.4g} mA"
            raise ValueError(f"its max_ma is {spec.max_ma:g}, and the heater takes {needed} at its limit")

    def full_scale(self, channel: int) -> float:
        return self.spec.max_v if self.outputs[channel].drive == "voltage" else self.spec.max_ma / 1e3

    def quantize(self, channels: Sequence[int], values: Reals) -> Reals:
        steps = np.array([_STEPS[self.outputs[channel].drive] for channel in channels])
        return np.asarray(np.trunc(values * steps + np.copysign(1e-4, values)) / steps)

    def write(self, values: Mapping[int, float]) -> None:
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
        return np.array([self._set_point(channel) for channel in channels])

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
            if self.spec.limit_voltage:
                self._send(self._setting("limit", "voltage", channel, min(output.max_v, self.spec.max_v)))
            if self.spec.limit_current and output.max_a is not None:
                max_a = min(output.max_a, self.spec.max_ma / 1e3)
                self._send(self._setting("limit", "current", channel, max_a))
            if self.spec.setup:
                self._send(*(_filled(command, channel) for command in self.spec.setup))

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

    @exchange
    def _set_point(self, channel: int) -> float:
        """Asked twice: a bare number that has lost a character is still a number."""
        query = _filled(getattr(self.spec, f"get_{self.outputs[channel].drive}"), channel)
        first, second = self.link.ask_number(query), self.link.ask_number(query)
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
