"""The Keysight N7776C tunable laser, or a laser module in an 8164B mainframe. It does not sweep."""

import re

from photonctl.sim_backend.emulators.models.laser import HIGHEST_DBM, LOWEST_DBM, METRES, LaserEmulator, bit
from photonctl.sim_backend.emulators.offers import OfferedUnit
from photonctl.sim_backend.emulators.optics import Optics
from photonctl.sim_backend.emulators.wire.scpi import CommandRefusedError, Handler, Request

MAINFRAME_SLOT = 2
_PASSWORD = "1234"
_CHOPPED_DB = 3.0
"""Modulated light is off for half of the time."""


def keysight_number(value: float) -> str:
    """With three digits in the exponent: +1.55000000E-006."""
    return re.sub(r"E([+-])(\d\d)$", r"E\g<1>0\2", f"{value:+.8E}")


class KeysightLaserEmulator(LaserEmulator):
    """While it is locked, even turning the output off is refused."""

    line_end = re.compile(rb"\n")

    def __init__(self, optics: Optics, mainframe: bool = False) -> None:
        self.model, self._slot = ("8164B", MAINFRAME_SLOT) if mainframe else ("N7776C", 0)
        maker = "Agilent Technologies" if mainframe else "Keysight Technologies"
        super().__init__(f"{maker},{self.model},DE59800324,V2.022", optics)
        self.locked = False
        self.modulated = False
        power = "[SOURce#][:CHANnel#]:POWer"
        wavelength = "[SOURce#][:CHANnel#]:WAVelength"
        modulation = "[SOURce#][:CHANnel#]:AM"
        level = f"{power}[:LEVel][:IMMediate][:AMPLitude]"
        in_slot: dict[str, Handler] = {
            f"{wavelength}[:CW]": self._set_wavelength,
            f"{wavelength}[:CW]?": self._read_wavelength,
            f"{wavelength}:SWEep[:STATe]": self._stop_sweep,
            f"{wavelength}:SWEep[:STATe]?": lambda request: "+0",
            level: self._set_power,
            f"{level}?": self._read_power,
            f"{power}:UNIT": lambda request: setattr(self, "linear_unit", request.flag("DBM", "W")),
            f"{power}:UNIT?": lambda request: f"{self.linear_unit:+d}",
            f"{modulation}:STATe": lambda request: setattr(self, "modulated", request.flag()),
            f"{modulation}:STATe?": lambda request: bit(self.modulated),
            f"{power}:STATe": self._set_state,
            f"{power}:STATe?": lambda request: bit(self.emitting),
        }
        if mainframe:
            in_slot["SLOT#:IDN?"] = lambda request: f"{maker},81960A,DE51500162,V5.25"
        self.define({header: self._checking_slot(handler) for header, handler in in_slot.items()})
        self.define_setting("LOCK", "locked", self._parse_lock, bit)

    def output_dbm(self) -> float:
        return self.power_dbm - _CHOPPED_DB * self.modulated

    def _checking_slot(self, handler: Handler) -> Handler:
        def checked(request: Request) -> str | bytes | None:
            slot, *channel = request.suffixes
            if (slot or 0) != self._slot or channel not in ([], [None], [1]):
                raise CommandRefusedError(-113)
            return handler(request)

        return checked

    def _parse_lock(self, request: Request) -> bool:
        if request.text(1) != _PASSWORD:
            raise CommandRefusedError(-222)
        return request.flag()

    def _set_state(self, request: Request) -> None:
        if self.locked:
            raise CommandRefusedError(-221)
        self.emitting = request.flag()

    def _stop_sweep(self, request: Request) -> None:
        if request.flag("STOP", "START"):
            raise CommandRefusedError(-200)

    def _set_wavelength(self, request: Request) -> None:
        self.wavelength_nm = round(
            request.number(self.band_nm[0] / 1e9, self.band_nm[1] / 1e9, METRES) * 1e9, 4
        )

    def _read_wavelength(self, request: Request) -> str:
        return keysight_number(_asked(request, self.wavelength_nm, *self.band_nm) / 1e9)

    def _set_power(self, request: Request) -> None:
        self.power_dbm = self.parse_power_dbm(request, "W")

    def _read_power(self, request: Request) -> str:
        return keysight_number(self.in_unit(_asked(request, self.power_dbm, LOWEST_DBM, HIGHEST_DBM), "W"))


def _asked(request: Request, present: float, lowest: float, highest: float) -> float:
    if not request.arguments:
        return present
    values = {"MIN": lowest, "MAX": highest, "DEF": (lowest + highest) / 2}
    return values[request.choice("MINimum", "MAXimum", "DEFault")]


def _in_mainframe(optics: Optics) -> OfferedUnit:
    return OfferedUnit(
        KeysightLaserEmulator(optics, mainframe=True), {"driver": "keysight-laser", "slot": MAINFRAME_SLOT}
    )


LASERS = {
    "keysight-n777x": lambda optics: OfferedUnit(KeysightLaserEmulator(optics), {"driver": "keysight-laser"}),
    "keysight-816x": _in_mainframe,
}
