"""Power modules in an 8164 mainframe: dual sensors 81635A, and last an 81634B for an odd input."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass

from photonctl.sim_backend.emulators.models.keysight_laser import MAINFRAME_SLOT, keysight_number
from photonctl.sim_backend.emulators.models.laser import METRES, bit
from photonctl.sim_backend.emulators.offers import MeterOffer, OfferedUnit
from photonctl.sim_backend.emulators.wire.instrument import Accident
from photonctl.sim_backend.emulators.wire.scpi import CommandRefusedError, Request, ScpiInstrument

_SLOTS = (1, 3, 4)
"""Slot 2 is where the emulated laser module sits."""
_CHANNELS = [10 * slot + number for slot in _SLOTS for number in (1, 2)]
_OVER_RANGE = 3.402823e38
_DARKEST_MW = 1e-11
_SECONDS = {"S": 1.0, "MS": 1e-3, "US": 1e-6}
_EMPTY_SLOT = -303
_QUESTIONABLE = -231


@dataclass
class _Input:
    watts: bool = False
    relative: bool = False
    wavelength_m: float = 1310e-9
    range_dbm: float = 10.0
    last_w: float = 0.0
    free_running: bool = True
    """This and the next two count only on a module's first input."""
    averaging_s: float = 0.2
    auto_range: bool = True


class PowerModules:
    """They start in dBm and running freely, where `READ` gives the light as it was at the query before.

    The second input of a dual sensor refuses `READ`, and the settings that it shares with the first.
    """

    def __init__(self, mainframe: ScpiInstrument, ports: int, sample: Callable[[], list[float]]) -> None:
        """Plugs them into `mainframe`. `sample` gives the watts on each input."""
        self._mainframe = mainframe
        self._sample = sample
        self.inputs = {channel: _Input() for channel in _CHANNELS[:ports]}
        power = "SENSe#[:CHANnel#]:POWer"
        self._setting(f"{power}:UNIT", "watts", lambda request: request.flag("DBM", "W"))
        self._setting(f"{power}:REFerence:STATe", "relative", Request.flag)
        self._setting(
            f"{power}:WAVelength", "wavelength_m", lambda request: request.number(8e-7, 1.7e-6, METRES)
        )
        self._setting(f"{power}:RANGe[:UPPer]", "range_dbm", _range_dbm)
        self._setting(f"{power}:RANGe:AUTO", "auto_range", Request.flag, shared=True)
        self._setting(f"{power}:ATIMe", "averaging_s", _averaging_s, shared=True)
        self._setting("INITiate#[:CHANnel#]:CONTinuous", "free_running", Request.flag, shared=True)
        mainframe.define(
            {
                "SLOT#:EMPTy?": lambda request: bit(
                    not (self._in_slot(request) or request.suffixes[0] == MAINFRAME_SLOT)
                ),
                "SLOT#:IDN?": self._identify,
                "READ#[:CHANnel#][:SCALar]:POWer[:DC]?": self._read,
                "FETCh#[:CHANnel#][:SCALar]:POWer[:DC]?": lambda request: self._result(self._input(request)),
            }
        )

    def show_dbm(self, value: float | None) -> None:
        for one in self.inputs.values():
            one.watts = False

    def _setting(
        self, header: str, attribute: str, parse: Callable[[Request], object], shared: bool = False
    ) -> None:
        def tell(request: Request) -> str:
            value = getattr(self._input(request, shared), attribute)
            return bit(value) if isinstance(value, bool) else keysight_number(value)

        def change(request: Request) -> None:
            setattr(self._input(request, shared), attribute, parse(request))

        self._mainframe.define({header: change, f"{header}?": tell})

    def _in_slot(self, request: Request) -> list[int]:
        return [channel for channel in self.inputs if channel // 10 == request.suffixes[0]]

    def _input(self, request: Request, first_only: bool = False) -> _Input:
        slot, number = (suffix or 1 for suffix in request.suffixes)
        if 10 * slot + number not in self.inputs or (first_only and number != 1):
            raise CommandRefusedError(_EMPTY_SLOT)
        return self.inputs[10 * slot + number]

    def _identify(self, request: Request) -> str:
        if request.suffixes[0] == MAINFRAME_SLOT:
            return "Agilent Technologies,81960A,DE51500162,V5.25"
        if not (channels := self._in_slot(request)):
            raise CommandRefusedError(_EMPTY_SLOT)
        return f"Agilent Technologies,{'81635A' if len(channels) == 2 else '81634B'},DE38601234,V4.80"

    def _read(self, request: Request) -> str:
        first = self._input(request, first_only=True)
        earlier = self._result(first)
        overloaded = self._mainframe.faults.strikes("overload")
        watts = dict(zip(self.inputs, self._sample(), strict=False))
        for channel in self._in_slot(request):
            one = self.inputs[channel]
            most_w = 2e-3 * 10 ** ((10 if first.auto_range else one.range_dbm) / 10)
            one.last_w = _OVER_RANGE if overloaded or watts[channel] > most_w else watts[channel]
            if one.last_w == _OVER_RANGE:
                self._mainframe.queue_error(_QUESTIONABLE)
        return earlier if first.free_running else self._result(first)

    def _result(self, one: _Input) -> str:
        if one.last_w < _OVER_RANGE and (one.relative or not one.watts):
            return keysight_number(10 * math.log10(max(1e3 * one.last_w, _DARKEST_MW)))
        return keysight_number(one.last_w)


class Keysight8164Emulator(ScpiInstrument):
    model = "8164A"
    own_faults = ("overload",)
    has_bus = True
    line_end = re.compile(rb"\n")

    def __init__(self, ports: int, sample: Callable[[], list[float]]) -> None:
        super().__init__("HEWLETT-PACKARD,HP8164A,DE39702345,V5.25")
        self.modules = PowerModules(self, ports, sample)

    def reset(self) -> None:
        self.modules.inputs = {channel: _Input() for channel in self.modules.inputs}

    def accidents(self) -> dict[str, Accident]:
        return {"knob": self.modules.show_dbm}


def _range_dbm(request: Request) -> float:
    return 10.0 * round(request.number(-110, 10, {"DBM": 1}) / 10)


def _averaging_s(request: Request) -> float:
    return request.number(1e-4, 10, _SECONDS)


def _unit(ports: int, sample: Callable[[], list[float]]) -> OfferedUnit:
    return OfferedUnit(Keysight8164Emulator(ports, sample), {"driver": "keysight-816x-meter"})


def _beside_laser(laser: OfferedUnit, ports: int, sample: Callable[[], list[float]]) -> OfferedUnit:
    assert isinstance(laser.instrument, ScpiInstrument)
    PowerModules(laser.instrument, ports, sample)
    return OfferedUnit(laser.instrument, laser.keys | {"driver": "keysight-816x"})


METERS = {"keysight-816x": MeterOffer(_unit, _CHANNELS, _beside_laser)}
