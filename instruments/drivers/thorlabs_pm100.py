"""Thorlabs optical power meters: the PM100 family, the PM101, PM103, PM400 and PM5020."""

import re
from collections.abc import Sequence
from typing import Annotated, ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import Field

from photonctl.core.arrays import Reals
from photonctl.core.spec import Count, Number, Positive
from photonctl.instruments.driver import Caution, exchange
from photonctl.instruments.faults import OverloadError
from photonctl.instruments.instrument_specs import InstrumentSpec
from photonctl.instruments.kinds import PowerMeter
from photonctl.instruments.panel import Setting, Settings, on_or_off
from photonctl.instruments.scpi import OVERLOAD, ScpiDriver
from photonctl.instruments.transport import Framing
from photonctl.instruments.wire.link import parse, parse_number, quoted

_MEASURES_POWER = 1
_TAKES_WAVELENGTH = 32
_PHOTODIODE = 1
_THERMOPILES = (2, 4)
_SAMPLE_S = 0.003
"""Of a PM100D, the slowest of the family."""
_INFINITY = re.compile(r"[+-]?inf(?:inity)?", re.IGNORECASE)


class Pm100Spec(InstrumentSpec):
    """A Thorlabs PM100D, D2, D3, A or USB, PM101, PM103, PM400 or PM5020. Only channel 1 is read."""

    driver: Literal["thorlabs-pm100"]
    """Selects this driver."""
    wavelength_nm: Annotated[Number, Field(ge=150, le=30_000)] = 1550.0
    """For its responsivity. The meter takes whole nanometres."""
    averages: Annotated[Count, Field(ge=1, le=10_000)] = 1
    """Samples in one reading, each of 1 to 3 ms."""
    range_w: Positive | None = None
    """The highest power that is expected; null lets it choose, which is slower."""


class _Sensor(NamedTuple):
    name: str = ""
    serial: str = ""
    kind: int = 0
    flags: int = 0


class ThorlabsPm100(ScpiDriver[Pm100Spec], PowerMeter[Pm100Spec]):
    framing: ClassVar[Framing] = Framing(baud=115200)
    identity_pattern = r"^Thorlabs, *PM(100(D[23]?|A|USB)|10[13]\w*|400|5020) *,"
    _sensor = _Sensor()

    def configure(self) -> None:
        """Its settings outlast a power cycle, so none is taken for granted."""
        self.link.send("ABOR")
        super().configure()
        with self.changing_settings():
            self._set_up()

    def read_settings(self) -> Settings:
        link = self.link
        self._sensor = sensor = self._read_sensor()
        values = {"sensor": f"{sensor.name} {sensor.serial}"}
        if sensor.flags & _TAKES_WAVELENGTH:
            values["wavelength"] = f"{link.ask_number('SENS:CORR:WAV?'):g} nm"
        values["unit"] = parse('"?(W|DBM)"?', link.ask("SENS:POW:UNIT?").upper())[1].replace("DBM", "dBm")
        values["relative mode"] = on_or_off(link.ask_flag("SENS:POW:REF:STAT?"))
        values["attenuation"] = f"{link.ask_number('SENS:CORR?'):g} dB"
        if sensor.kind == _PHOTODIODE:
            values["low-pass filter"] = on_or_off(link.ask_flag("INP:PDI:FILT:LPAS:STAT?"))
        is_automatic = link.ask_flag("SENS:POW:RANG:AUTO?")
        values["range"] = "automatic" if is_automatic else f"{link.ask_number('SENS:POW:RANG:UPP?'):.3g} W"
        values["number of averages"] = f"{link.ask_number('SENS:AVER:COUN?'):g}"
        values["measured quantity"] = parse(r'"?([A-Z:]{3,20})"?', link.ask("CONF?").upper())[1]
        return {Setting(name): value for name, value in values.items()}

    def cautions(self) -> list[Caution]:
        if self._sensor.kind not in _THERMOPILES:
            return []
        text = f"its sensor {self._sensor.name} is a thermopile, which takes seconds to follow the light"
        return [Caution(text, "use a photodiode, or make every settle_s several seconds")]

    def _set_up(self) -> None:
        spec = self.spec
        if self._sensor.flags & _TAKES_WAVELENGTH:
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
            raise ValueError("only its channel 1 is read")

    @exchange
    def read_watts(self, channels: Sequence[int]) -> Reals:
        reply = self.link.ask("READ?", self.spec.averages * _SAMPLE_S)
        if _INFINITY.fullmatch(reply) or abs(watts := parse_number(reply)) > OVERLOAD:
            raise OverloadError(self.name, "READ?", "overload: lower the laser's power, or raise range_w")
        self.check_errors("READ?")
        return np.full(len(channels), watts)

    def _read_sensor(self) -> _Sensor:
        reply = self.link.ask("SYST:SENS:IDN?")
        if reply.strip('"').lower().startswith("no sensor"):
            raise self.refusal("no sensor is plugged in")
        layout = r"([ -~]*?),([ -~]*?),[ -~]*, *(\d{1,5}), *\d+, *(\d{1,5})"
        name, serial, kind, flags = (field.strip('" ') for field in parse(layout, reply).groups())
        if not int(flags) & _MEASURES_POWER:
            raise self.refusal(f"its sensor {quoted(name)} does not measure power")
        return _Sensor(name, serial, int(kind), int(flags))


DRIVERS = {"thorlabs-pm100": (Pm100Spec, ThorlabsPm100)}
