"""A DAC with plain text commands and no error queue, such as a home-made board, described in the YAML."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from photonctl.core import deferred_log
from photonctl.core.arrays import Reals
from photonctl.core.chip.heater_law import DriveKind
from photonctl.core.clock import Clock
from photonctl.core.spec import Count, KeyProblemError, Number, Positive
from photonctl.instruments.driver import Caution, exchange
from photonctl.instruments.faults import LinkError
from photonctl.instruments.instrument_specs import InstrumentSpec
from photonctl.instruments.kinds import Dac
from photonctl.instruments.transport import Framing, Transport
from photonctl.instruments.wire.link import NUMBER, parse, parse_number, quoted

_LINE_ENDS = {"lf": b"\n", "cr": b"\r", "crlf": b"\r\n", "none": b""}
_FEWEST_STEPS = 100
"""With fewer over its whole range, `scale` or `decimals` is surely wrong."""
_MOST_STEPS = 1e12
"""Beyond this, a float no longer tells a step from its rounding."""
_ROUNDING_STEPS = 1e-3
_READ_BACK_PART = 5e-4
"""Of the full scale. A board may answer with its converter's nearest step, or with fewer decimals."""


def _check_text(text: str) -> str:
    if not re.fullmatch(r"[ -~]{1,120}", text) or not text.strip():
        raise ValueError("expected one line of at most 120 plain ASCII characters")
    if re.search(r"[{}]", re.sub(r"\{channel\}|\{value\}", "", text)):
        raise ValueError("only {channel} and {value} may stand in braces")
    return text


_Text = Annotated[str, AfterValidator(_check_text)]


class TextDacSpec(InstrumentSpec):
    """A DAC with plain text commands and no error queue. `{channel}` and `{value}` are filled in."""

    driver: Literal["text-dac"]
    """Selects this driver."""
    channels: Annotated[Count, Field(ge=1, le=10_000)]
    """Number of outputs."""
    first_channel: Count = 0
    """Number of the first output."""
    drive: DriveKind = "voltage"
    """What its outputs set."""
    min_v: Annotated[Number, Field(le=0)] = 0.0
    """Lowest voltage that it can put out."""
    max_v: Positive
    """Highest voltage that it can put out."""
    max_ma: Positive
    """Highest current of one output."""
    set_output: _Text
    """Sets one output, as in `V {channel} {value}`."""
    scale: Positive
    """`{value}` for one volt, or one ampere: 1 for volts, 1000 for millivolts, 819 if code 4095 is 5 V.
    The limits hold only if this is right."""
    zero: Count = 0
    """`{value}` for an output of zero, where codes start below it."""
    decimals: Annotated[Count, Field(le=9)]
    """Of `{value}`; 0 for a whole number. It is rounded towards an output of zero."""
    acknowledgement: _Text | None = None
    """Its whole reply to `set_output`, such as `OK`; null if it gives none."""
    get_output: _Text | None = None
    """Asks for one output's set point, in the unit of `{value}`."""
    output_reply: _Text = "{value}"
    """Its whole reply to `get_output`, as in `V{channel}={value}`."""
    get_identity: _Text | None = None
    """Asks what it is."""
    model: Annotated[str, Field(min_length=1, max_length=200)] | None = None
    """Text that the reply to `get_identity` must hold. Required with it."""
    line_end: Literal["lf", "cr", "crlf", "none"] = "lf"
    """After each command. A reply may end in any of the first three."""
    pause_s: Annotated[Number, Field(ge=0, le=1)] = 0.005
    """After a command that gets no reply, so that a small input buffer keeps up."""
    boot_s: Annotated[Number, Field(ge=0, le=10)] = 0.0
    """Wait after its port is opened, for a board that then restarts. An Arduino Uno needs about 2 s."""

    @property
    def full_scale(self) -> float:
        """In volts or amperes."""
        return self.max_v if self.drive == "voltage" else self.max_ma / 1e3

    @property
    def steps_per_unit(self) -> float:
        return float(self.scale * 10**self.decimals)

    @model_validator(mode="after")
    def _check_commands(self) -> Self:
        channel = ["{channel}"] if self.channels > 1 else []
        self._require("set_output", [*channel, "{value}"], [])
        self._require("get_output", channel, ["{value}"])
        self._require("output_reply", ["{value}"], [])
        self._require("get_identity", [], ["{channel}", "{value}"])
        if (self.get_identity is None) != (self.model is None):
            raise KeyProblemError(("model",), "give both get_identity and model, or neither")
        if self.identity is not None and self.get_identity is None:
            raise KeyProblemError(("identity",), "this key needs get_identity")
        if not _FEWEST_STEPS <= (steps := self.full_scale * self.steps_per_unit) <= _MOST_STEPS:
            raise KeyProblemError(("decimals",), f"with this `scale`, its range would have {steps:.3g} steps")
        return self

    def _require(self, key: str, needed: list[str], refused: list[str]) -> None:
        if (text := getattr(self, key)) is None:
            return
        for place in needed:
            if text.count(place) != 1:
                raise KeyProblemError((key,), f"this must hold {place}, once")
        for place in refused:
            if place in text:
                raise KeyProblemError((key,), f"this cannot hold {place}")
        # Channel 1 at 23 would read as channel 12 at 3, and 5 with a 0 behind it as 50.
        if re.search(r"\{(channel|value)\}\{|\{value\}[\d.]|[1-9.]\{value\}|\{channel\}\d", text):
            raise KeyProblemError((key,), "put something between its numbers, or they would run together")


class TextDac(Dac[TextDacSpec]):
    """Nothing but its own replies says that a command was taken, so each is checked as far as they allow."""

    def __init__(self, name: str, spec: TextDacSpec, transport: Transport, clock: Clock) -> None:
        super().__init__(name, spec, transport, clock)
        self.identity_pattern = re.escape(spec.model or "")
        self._written: dict[int, float] = {}

    @classmethod
    def framing_for(cls, spec: TextDacSpec) -> Framing:
        reply_end = b"\r" if spec.line_end == "cr" else b"\n"
        return Framing(command_end=_LINE_ENDS[spec.line_end], reply_end=reply_end)

    @property
    def identity_query(self) -> str:  # type: ignore[override]
        return self.spec.get_identity or ""

    @property
    def reads_set_points(self) -> bool:  # type: ignore[override]
        return self.spec.get_output is not None

    def preamble(self) -> tuple[str, ...]:
        if self.identity is None and self.spec.boot_s:
            self.clock.sleep(self.spec.boot_s)
            self.link.discard_input()
        return ()

    def describe(self, reply: str) -> str:
        return reply or "a DAC that tells no identity"

    def configure(self) -> None:
        # It may have been without power.
        self._written = {}
        if self.identity is None and not (self.spec.get_output or self.spec.acknowledgement):
            deferred_log.warning("outputs_never_confirmed", instrument=self.name, why="it gives no replies")

    def cautions(self) -> list[Caution]:
        spec = self.spec
        cautions = [Caution("it has no error queue, so it cannot report a fault", "watch the temperature")]
        if spec.get_output is None:
            text = "its outputs cannot be read: a reset is not noticed, and each program first zeroes them"
            cautions.append(Caution(f"{text}, with no ramp", "give it get_output"))
        if spec.get_output is None and spec.acknowledgement is None:
            text = "it confirms nothing: a lost or refused command is not noticed, not even that of `off`"
            cautions.append(Caution(text, "give it acknowledgement or get_output"))
        if spec.get_identity is None:
            text = "it tells no identity, so whatever is at its address gets its commands"
            cautions.append(Caution(text, "give it get_identity and model"))
        if spec.boot_s:
            text = "it restarts when its port is opened, so each program begins with a jump of its outputs"
            cautions.append(Caution(text, "disable its reset on DTR, or keep it open with `photonctl serve`"))
        return cautions

    def check_channel(self, channel: int) -> None:
        first = self.spec.first_channel
        if not first <= channel < first + self.spec.channels:
            raise ValueError(f"its channels are {first} to {first + self.spec.channels - 1}")

    def check_output(self, channel: int) -> None:
        output = self.outputs[channel]
        spec = self.spec
        if output.drive != spec.drive:
            raise ValueError(f"it cannot set a {output.drive}: its `drive` is {spec.drive}")
        output.require_within(spec.min_v, spec.max_v, spec.max_ma)
        if spec.zero and spec.zero + spec.scale * output.lowest < 0:
            raise ValueError(f"{output.lowest:g} {output.unit} would be a code below 0; check `zero`")

    def full_scale(self, channel: int) -> float:
        return self.spec.full_scale

    def quantize(self, channels: Sequence[int], values: Reals) -> Reals:
        steps = self.spec.steps_per_unit
        return np.asarray(np.trunc(values * steps + np.copysign(_ROUNDING_STEPS, values)) / steps)

    def write(self, values: Mapping[int, float]) -> None:
        for channel, value in values.items():
            self._set(channel, value)

    def read(self, channels: Sequence[int]) -> Reals:
        """Without `get_output`: what was written since it was opened, or NaN."""
        if self.spec.get_output is None:
            self.connect()
            return np.array([self._written.get(channel, math.nan) for channel in channels])
        return np.array([self._set_point(channel) for channel in channels])

    def peek(self, channels: Sequence[int]) -> Reals:
        if self.spec.get_output is None:
            return np.full(len(channels), np.nan)
        return self.talk(lambda: np.array([self._ask_output(channel) for channel in channels]))

    def zero_commands(self) -> list[str | bytes]:
        return [self._filled(self.spec.set_output, channel, 0.0) for channel in self.outputs]

    @exchange
    def _set(self, channel: int, value: float) -> None:
        spec = self.spec
        self._written.pop(channel, None)
        self.link.send(command := self._filled(spec.set_output, channel, value))
        if spec.acknowledgement is None:
            self.clock.sleep(spec.pause_s)
        elif (reply := self.link.read_line()) != (
            due := self._filled(spec.acknowledgement, channel, value).strip()
        ):
            raise LinkError(f"it answers {quoted(reply)}, not {quoted(due)}")
        if spec.get_output is not None:
            found = self._ask_output(channel)
            if abs(found - value) > max(_READ_BACK_PART * spec.full_scale, 1 / spec.steps_per_unit):
                self.link.command = command
                raise LinkError(f"the output reads back as {found:.6g}, not {value:.6g}")
        self._written[channel] = value

    @exchange
    def _set_point(self, channel: int) -> float:
        """Asked twice: a bare number that has lost a character is still a number."""
        first = self._ask_output(channel)
        second = self._ask_output(channel)
        if first != second:
            raise LinkError(f"garbled reply: {first:g} and then {second:g}")
        return first

    def _ask_output(self, channel: int) -> float:
        spec = self.spec
        assert spec.get_output is not None
        before, after = spec.output_reply.strip().replace("{channel}", str(channel)).split("{value}")
        reply = self.link.ask(spec.get_output.replace("{channel}", str(channel)))
        number = parse(f"{re.escape(before)} *({NUMBER}) *{re.escape(after)}", reply)[1]
        return (parse_number(number) - spec.zero) / spec.scale

    def _filled(self, text: str, channel: int, value: float) -> str:
        spec = self.spec
        steps = math.trunc(value * spec.steps_per_unit + math.copysign(_ROUNDING_STEPS, value))
        # Never an exponent: cut short on the wire, 1e-05 would be 1.
        number = f"{spec.zero + steps / 10**spec.decimals:.{spec.decimals}f}"
        return text.replace("{channel}", str(channel)).replace("{value}", number)


DRIVERS = {"text-dac": (TextDacSpec, TextDac)}
