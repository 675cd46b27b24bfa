"""Power sensors and optical heads in an HP, Agilent or Keysight 8163, 8164 or 8166 mainframe."""

import re
from collections.abc import Iterable, Sequence
from typing import Annotated, Literal, TypeVar

import numpy as np
from pydantic import Field

from photonctl.core.arrays import Reals
from photonctl.core.spec import Count, Number
from photonctl.instruments.driver import exchange
from photonctl.instruments.drivers.keysight_laser import KeysightLaserModule, LaserModuleSpec
from photonctl.instruments.faults import OverloadError
from photonctl.instruments.instrument_specs import InstrumentSpec
from photonctl.instruments.kinds import PowerMeter
from photonctl.instruments.panel import Setting, Settings, on_or_off
from photonctl.instruments.scpi import OVERLOAD, ScpiDriver
from photonctl.instruments.wire.link import parse, quoted

_LAST_SLOT = 17
_POWER_MODULE = re.compile(r"81(?:[56]3\d|61[89])")
"""Sensors of the 8153 and 8163 series, and the interfaces for optical heads."""
_DUAL_MODULES = ("81635", "81619")
# A fixed layout, so a reading that has lost a character of its exponent does not pass.
_READING = r"[+-]\d\.\d+E[+-]\d{3}"
_IDENTITY = r", *(?:HP)?816[346]"


class _ModulesSpec(InstrumentSpec):
    wavelength_nm: Annotated[Number, Field(ge=200, le=20_000)]
    """For the sensors' responsivity."""
    averaging_s: Annotated[Number, Field(ge=1e-4, le=10)] = 0.02
    """Time that one reading of one module takes."""
    range_dbm: Annotated[Number, Field(ge=-110, le=30, multiple_of=10)] | None = None
    """A multiple of 10 that the sensors have; null lets them choose."""


class MeterSpec(_ModulesSpec):
    """The power modules of an 8163, 8164 or 8166. A channel is 10 × slot + input: 11 and 12 in slot 1."""

    driver: Literal["keysight-816x-meter"]
    """Selects this driver. With a laser in the same mainframe, use `keysight-816x`."""
    wavelength_nm: Annotated[Number, Field(ge=200, le=20_000)] = 1550.0
    """For the sensors' responsivity."""


class MainframeSpec(LaserModuleSpec, _ModulesSpec):
    """An 8163, 8164 or 8166 that is both laser and power meter. Channels are as on `keysight-816x-meter`."""

    driver: Literal["keysight-816x"]
    """Selects this driver."""
    slot: Annotated[Count, Field(le=_LAST_SLOT)] = 0
    """Of the laser."""


_SpecT = TypeVar("_SpecT", bound=_ModulesSpec)


class PowerModules(ScpiDriver[_SpecT], PowerMeter[_SpecT]):
    """An input is set up at its first reading, so other people's modules are left alone.

    The two inputs of a dual module share a trigger, an averaging time and autoranging, all through the first.
    """

    identity_pattern = _IDENTITY
    harmless_errors = frozenset({-231, -261, -420})
    _configured: frozenset[int] = frozenset()

    def configure(self) -> None:
        super().configure()
        self._configured = frozenset()

    def check_channel(self, channel: int) -> None:
        if not 1 <= channel // 10 <= _LAST_SLOT or channel % 10 not in (1, 2):
            raise ValueError("a channel is 10 × slot + input, with slots from 1 to 17 and inputs 1 and 2")

    def read_settings(self) -> Settings:
        return self._read_inputs(self._configured)

    def restore_settings(self) -> None:
        channels = sorted(self._configured)
        self.talk(lambda: self._set_up(channels))

    @exchange
    def read_watts(self, channels: Sequence[int]) -> Reals:
        """One module after another, so not at one instant."""
        if not self._configured.issuperset(channels):
            self._set_up(sorted(self._configured.union(channels)))
        watts = {}
        for slot in _slots(channels):
            watts[10 * slot + 1] = self._ask_watts(f"READ{slot}:CHAN1:POW?", self.spec.averaging_s)
            if 10 * slot + 2 in channels:
                watts[10 * slot + 2] = self._ask_watts(f"FETC{slot}:CHAN2:POW?")
        command = self.link.command
        self.check_errors(command)
        for channel in channels:
            if abs(watts[channel]) > OVERLOAD:
                problem = f"overload on channel {channel}: lower the laser's power, or raise range_dbm"
                raise OverloadError(self.name, command, problem)
        return np.array([watts[channel] for channel in channels])

    def _ask_watts(self, query: str, extra_s: float = 0.0) -> float:
        return float(parse(_READING, self.link.ask(query, extra_s))[0])

    def _set_up(self, channels: Sequence[int]) -> None:
        spec = self.spec
        for slot in _slots(channels):
            self._require_module(slot, dual=10 * slot + 2 in channels)
        self.panel.note_found(self._read_inputs(channels))
        for slot in _slots(channels):
            power = f"SENS{slot}:CHAN1:POW"
            self.command(
                # Running freely, it would answer with the light from before the last move.
                f"INIT{slot}:CHAN1:CONT 0",
                f"{power}:ATIM {spec.averaging_s:.6f}S",
                f"{power}:RANG:AUTO {int(spec.range_dbm is None)}",
            )
        for channel in channels:
            power = _power_node(channel)
            fixed_range = [] if spec.range_dbm is None else [f"{power}:RANG {spec.range_dbm:g}DBM"]
            wavelength = f"{power}:WAV {spec.wavelength_nm:.3f}NM"
            self.command(f"{power}:UNIT 1", f"{power}:REF:STAT 0", wavelength, *fixed_range)
        self.panel.note_set(self._read_inputs(channels))
        self._configured = frozenset(channels)

    def _require_module(self, slot: int, dual: bool) -> None:
        if self.link.ask_flag(f"SLOT{slot}:EMPT?"):
            raise self.refusal(f"slot {slot} is empty")
        model = parse(r"[ -~]*?, *(?:HP)?(\w+) *,[ -~]*", self.link.ask(f"SLOT{slot}:IDN?"))[1]
        if not _POWER_MODULE.match(model):
            raise self.refusal(f"slot {slot} holds {quoted(model)}, which is no power module")
        if dual and not model.startswith(_DUAL_MODULES):
            raise self.refusal(f"slot {slot} holds {quoted(model)}, which has one input")

    def _read_inputs(self, channels: Iterable[int]) -> Settings:
        flag = self.link.ask_flag
        number = self.link.ask_number
        settings: dict[Setting, str] = {}
        for channel in sorted(channels):
            first = f"SENS{channel // 10}:CHAN1:POW"
            power = _power_node(channel)
            values = {
                "continuous measurement": on_or_off(flag(f"INIT{channel // 10}:CHAN1:CONT?")),
                "averaging time": f"{number(f'{first}:ATIM?'):g} s",
                "range": "automatic" if flag(f"{first}:RANG:AUTO?") else f"{number(f'{power}:RANG?'):g} dBm",
                "unit": "W" if flag(f"{power}:UNIT?") else "dBm",
                "relative mode": on_or_off(flag(f"{power}:REF:STAT?")),
                "wavelength": f"{1e9 * number(f'{power}:WAV?'):g} nm",
            }
            settings |= {Setting(name, channel): value for name, value in values.items()}
        return settings


class Mainframe(KeysightLaserModule[MainframeSpec], PowerModules[MainframeSpec]):
    """One driver for both, since two links to one mainframe would take each other's replies."""

    identity_pattern = _IDENTITY

    def check_channel(self, channel: int) -> None:
        super().check_channel(channel)
        if channel // 10 == self.spec.slot:
            raise ValueError(f"slot {self.spec.slot} holds the laser")

    def read_settings(self) -> Settings:
        return {**self._read_tuning(), **self._read_inputs(self._configured)}

    def restore_settings(self) -> None:
        PowerModules.restore_settings(self)
        if not self.talk(lambda: self.panel.is_as_left(self._read_tuning())):
            KeysightLaserModule.restore_settings(self)


def _slots(channels: Iterable[int]) -> list[int]:
    return sorted({channel // 10 for channel in channels})


def _power_node(channel: int) -> str:
    return f"SENS{channel // 10}:CHAN{channel % 10}:POW"


DRIVERS = {"keysight-816x-meter": (MeterSpec, PowerModules), "keysight-816x": (MainframeSpec, Mainframe)}
