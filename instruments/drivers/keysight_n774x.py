"""Keysight N7744 and N7745 optical power meters."""

from collections.abc import Sequence
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from photonctl.core.arrays import Reals
from photonctl.core.spec import Number
from photonctl.instruments.driver import exchange
from photonctl.instruments.faults import LinkError, OverloadError
from photonctl.instruments.instrument_specs import InstrumentSpec
from photonctl.instruments.kinds import PowerMeter
from photonctl.instruments.panel import Setting, Settings, on_or_off
from photonctl.instruments.scpi import OVERLOAD, ScpiDriver

_READ = ":READ:POW:ALL?"
_FETCH = ":FETC:POW:ALL?"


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


class KeysightN774x(ScpiDriver[N774xSpec], PowerMeter[N774xSpec]):
    identity_pattern = r", *N774[45]"
    harmless_errors = frozenset({-213, -231, -261, -410, -420})
    _ports = 8

    def describe(self, reply: str) -> str:
        self._ports = 4 if "N7744" in reply.upper() else 8
        return reply

    def configure(self) -> None:
        super().configure()
        with self.changing_settings():
            self._set_up_ports()

    def read_settings(self) -> Settings:
        ask = self.link.ask_flag
        number = self.link.ask_number
        settings: dict[Setting, str] = {}
        for port in range(1, self._ports + 1):
            power = f":SENS{port}:POW"
            values = {
                "continuous measurement": on_or_off(ask(f":INIT{port}:CONT?")),
                "unit": "W" if ask(f"{power}:UNIT?") else "dBm",
                "relative mode": on_or_off(ask(f"{power}:REF:STAT?")),
                "wavelength": f"{1e9 * number(f'{power}:WAV?'):g} nm",
                "averaging time": f"{number(f'{power}:ATIME?'):g} s",
                "range": "automatic" if ask(f"{power}:RANG:AUTO?") else f"{number(f'{power}:RANG?'):g} dBm",
            }
            settings |= {Setting(name, port): value for name, value in values.items()}
        return settings

    def _set_up_ports(self) -> None:
        spec = self.spec
        # Every port, since one reading takes them all, and a free-running port would change between two.
        for port in range(1, self._ports + 1):
            power = f":SENS{port}:POW"
            fixed_range = [] if spec.range_dbm is None else [f"{power}:RANG {spec.range_dbm:g}DBM"]
            self.command(
                f":INIT{port}:CONT OFF",
                f"{power}:UNIT 1",
                f"{power}:REF:STAT 0",
                f"{power}:WAV {spec.wavelength_nm:.3f}NM",
                f"{power}:ATIME {spec.averaging_s:.6f}",
                f"{power}:RANG:AUTO {0 if fixed_range else 1}",
                *fixed_range,
            )

    def check_channel(self, channel: int) -> None:
        if not 1 <= channel <= self._ports:
            raise ValueError(f"its ports are 1 to {self._ports}")

    @exchange
    def read_watts(self, channels: Sequence[int]) -> Reals:
        self.link.send(_READ)
        block = self.link.read_block(self.spec.averaging_s)
        if len(block) != 4 * self._ports:
            raise LinkError(f"garbled reply: {len(block)} bytes, not {4 * self._ports}")
        # Any four bytes are a number, so only a second copy of the same result can show a garbled one.
        self.link.send(_FETCH)
        if self.link.read_block() != block:
            raise LinkError("garbled reply: fetched again, the result was another")
        self.check_errors(_READ)
        watts: Reals = np.frombuffer(block, "<f4")[np.array(channels) - 1].astype(np.float64)
        for channel, value in zip(channels, watts, strict=True):
            if not abs(value) < OVERLOAD:
                problem = f"overload on port {channel}: lower the laser's power, or raise range_dbm"
                raise OverloadError(self.name, _READ, problem)
        return watts


DRIVERS = {"keysight-n774x": (N774xSpec, KeysightN774x)}
