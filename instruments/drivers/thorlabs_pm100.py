"""Thorlabs PM100D, PM100A, PM100USB, PM101 and PM400 optical power meters."""

import re
from collections.abc import Sequence
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from photonctl.core.arrays import Reals
from photonctl.core.spec import Count, Number, Positive
from photonctl.instruments.driver import exchange
from photonctl.instruments.faults import OverloadError
from photonctl.instruments.instrument_specs import InstrumentSpec
from photonctl.instruments.kinds import PowerMeter
from photonctl.instruments.scpi import OVERLOAD, ScpiDriver
from photonctl.instruments.transport import Framing
from photonctl.instruments.wire.link import parse, parse_number, quoted

_MEASURES_POWER = 1
_TAKES_WAVELENGTH = 32
_SAMPLE_S = 0.003
"""Of a PM100D, the slowest of the family."""
_INFINITY = re.compile(r"[+-]?inf(?:inity)?", re.IGNORECASE)


class Pm100Spec(InstrumentSpec):
    """A Thorlabs PM100D, PM100A, PM100USB, PM101 or PM400 power meter. Its one channel is 1."""

    driver: Literal["thorlabs-pm100"]
    """Selects this driver."""
    wavelength_nm: Annotated[Number, Field(ge=150, le=30_000)] = 1550.0
    """For its responsivity. The meter takes whole nanometres."""
    averages: Annotated[Count, Field(ge=1, le=10_000)] = 1
    """Samples in one reading, each of 1 to 3 ms."""
    range_w: Positive | None = None
    """The highest power that is expected; null lets it choose, which is slower."""


class ThorlabsPm100(ScpiDriver[Pm100Spec], PowerMeter[Pm100Spec]):
    framing: ClassVar[Framing] = Framing(baud=115200)
    identity_pattern = r"^Thorlabs, *PM(100(D|A|USB)|101\w*|400) *,"

    def configure(self) -> None:
        """Its settings outlast a power cycle, so none is taken for granted."""
        self.link.send("ABOR")
        super().configure()
        spec = self.spec
        flags = self._sensor_flags()
        if flags & _TAKES_WAVELENGTH:
            self.command(f"SENS:CORR:WAV {spec.wavelength_nm:.0f}")
        self.command("SENS:POW:UNIT W", "SENS:POW:REF:STAT 0")
        self.command_if_known("SENS:CORR 0")
        # Behind the filter, a reading would still hold some of the light before a move.
        self.command_if_known("INP:PDI:FILT:LPAS:STAT 0")
        self.command(
            "SENS:POW:RANG:AUTO 1" if spec.range_w is None else f"SENS:POW:RANG:UPP {spec.range_w:.12f}"
        )
        self.command(f"SENS:AVER:COUN {spec.averages}", "CONF:POW")

    def check_channel(self, channel: int) -> None:
        if channel != 1:
            raise ValueError("its one channel is 1")

    @exchange
    def read_watts(self, channels: Sequence[int]) -> Reals:
        reply = self.link.ask("READ?", self.spec.averages * _SAMPLE_S)
        if _INFINITY.fullmatch(reply) or abs(watts := parse_number(reply)) > OVERLOAD:
            raise OverloadError(self.name, "READ?", "overload: lower the laser's power, or raise range_w")
        self.check_errors("READ?")
        return np.full(len(channels), watts)

    def _sensor_flags(self) -> int:
        reply = self.link.ask("SYST:SENS:IDN?")
        if reply.strip('"').lower().startswith("no sensor"):
            raise self.refusal("no sensor is plugged in")
        name, flags = parse(r"([ -~]*?),[ -~]*,[ -~]*, *\d+, *\d+, *(\d{1,5})", reply).groups()
        if not int(flags) & _MEASURES_POWER:
            raise self.refusal(f"its sensor {quoted(name)} does not measure power")
        return int(flags)


DRIVERS = {"thorlabs-pm100": (Pm100Spec, ThorlabsPm100)}
