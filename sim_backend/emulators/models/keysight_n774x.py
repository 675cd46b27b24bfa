"""The Keysight N7744 and N7745 optical power meters. They do not log."""

import math
import re
import struct
from collections.abc import Callable
from dataclasses import dataclass

from photonctl.sim_backend.emulators.models.keysight_laser import keysight_number
from photonctl.sim_backend.emulators.models.laser import HIGHEST_NM, LOWEST_NM, METRES
from photonctl.sim_backend.emulators.offers import MeterOffer, OfferedUnit
from photonctl.sim_backend.emulators.wire.instrument import Accident
from photonctl.sim_backend.emulators.wire.scpi import CommandRefusedError, Request, ScpiInstrument, block

MOST_PORTS = 8
_OVER_RANGE = 3.4e38
_SECONDS = {"S": 1.0, "MS": 1e-3, "US": 1e-6}


@dataclass
class _Port:
    watts: bool = False
    wavelength_m: float = 1550e-9
    averaging_s: float = 0.1
    auto_range: bool = True
    range_dbm: float = 10.0
    relative: bool = False
    free_running: bool = True
    last_w: float = 0.0


class KeysightN774xEmulator(ScpiInstrument):
    """It starts in dBm and free-running, where `READ` gives the light as it was at the query before."""

    own_faults = ("overload",)
    has_bus = True
    line_end = re.compile(rb"\n")

    def __init__(self, ports: int, sample: Callable[[], list[float]]) -> None:
        """`sample` gives the watts on the first ports."""
        self.model, self._count = ("N7744A", 4) if ports <= 4 else ("N7745A", MOST_PORTS)
        super().__init__(f"Keysight Technologies,{self.model},MY48101234,V1.22")
        self._sample = sample
        self.reset()
        power = "SENSe#[:CHANnel]:POWer"
        trigger = "INITiate#[:CHANnel]"
        self._each(f"{power}:UNIT", "watts", lambda request: request.flag("DBM", "W"))
        self._each(f"{power}:WAVelength", "wavelength_m", _wavelength_m)
        self._each(f"{power}:ATIMe", "averaging_s", lambda request: request.number(1e-6, 10, _SECONDS))
        self._each(f"{power}:RANGe:AUTO", "auto_range", Request.flag)
        self._each(f"{power}:RANGe[:UPPer]", "range_dbm", _range_dbm)
        self._each(f"{power}:REFerence:STATe", "relative", Request.flag)
        self._each(f"{trigger}:CONTinuous", "free_running", Request.flag)
        self.define(
            {
                f"{power}:WAVelength:ALL": self._set_all_wavelengths,
                f"{trigger}[:IMMediate]": lambda request: self._measure([self._port(request)]),
                "READ#[:CHANnel]:POWer?": lambda request: self._one(request, trigger=True),
                "FETCh#[:CHANnel]:POWer?": lambda request: self._one(request, trigger=False),
                "READ#:POWer:ALL?": lambda request: self._all(trigger=True),
                "FETCh#:POWer:ALL?": lambda request: self._all(trigger=False),
                "SENSe#[:CHANnel]:FUNCtion:STATe": self._stop_logging,
                "SENSe#[:CHANnel]:FUNCtion:STATe?": lambda request: "NONE,COMPLETE",
            }
        )

    def reset(self) -> None:
        self._ports = [_Port() for _ in range(self._count)]

    def accidents(self) -> dict[str, Accident]:
        return {"knob": self._choose_lowest_range}

    def _choose_lowest_range(self, value: float | None) -> None:
        for port in self._ports:
            port.auto_range = False
            port.range_dbm = -30.0

    def _each(self, header: str, attribute: str, parse: Callable[[Request], object]) -> None:
        def read(request: Request) -> str:
            value = getattr(self._port(request), attribute)
            return f"{value:+d}" if isinstance(value, bool) else keysight_number(value)

        self.define(
            {
                header: lambda request: setattr(self._port(request), attribute, parse(request)),
                f"{header}?": read,
            }
        )

    def _port(self, request: Request) -> _Port:
        number = 1 if request.suffixes[0] is None else request.suffixes[0]
        if not 1 <= number <= self._count:
            raise CommandRefusedError(-113)
        return self._ports[number - 1]

    def _set_all_wavelengths(self, request: Request) -> None:
        for port in self._ports:
            port.wavelength_m = _wavelength_m(request)

    def _stop_logging(self, request: Request) -> None:
        if request.text(1) != "STOP":
            raise CommandRefusedError(-200)

    def _measure(self, chosen: list[_Port]) -> None:
        if not chosen:
            return
        overloaded = self.faults.strikes("overload")
        for port, watts in zip(self._ports, [*self._sample(), *[0.0] * self._count], strict=False):
            if any(port is other for other in chosen):
                most_w = 2e-3 * 10 ** ((10 if port.auto_range else port.range_dbm) / 10)
                port.last_w = _OVER_RANGE if overloaded or watts > most_w else watts

    def _results_w(self, ports: list[_Port], trigger: bool) -> list[float]:
        self._measure([port for port in ports if trigger and not port.free_running])
        results_w = [port.last_w for port in ports]
        self._measure([port for port in ports if port.free_running])
        return results_w

    def _one(self, request: Request, trigger: bool) -> str:
        port = self._port(request)
        [value] = self._results_w([port], trigger)
        if value < _OVER_RANGE and (port.relative or not port.watts):
            value = 10 * math.log10(max(value * 1e3, 1e-11))
        return keysight_number(value)

    def _all(self, trigger: bool) -> bytes:
        return block(struct.pack(f"<{self._count}f", *self._results_w(self._ports, trigger)))


def _wavelength_m(request: Request) -> float:
    return request.number(LOWEST_NM / 1e9, HIGHEST_NM / 1e9, METRES)


def _range_dbm(request: Request) -> float:
    return 10.0 * round(request.number(-30, 10, {"DBM": 1}) / 10)


def _unit(ports: int, sample: Callable[[], list[float]]) -> OfferedUnit:
    return OfferedUnit(KeysightN774xEmulator(ports, sample), {"driver": "keysight-n774x"})


METERS = {"keysight-n774x": MeterOffer(_unit, range(1, MOST_PORTS + 1))}
