"""What the two tunable lasers share: their light."""

import math

from photonctl.sim_backend.emulators.optics import Optics
from photonctl.sim_backend.emulators.wire.instrument import Accident
from photonctl.sim_backend.emulators.wire.scpi import CommandRefusedError, Request, ScpiInstrument, within

METRES = {"PM": 1e-12, "NM": 1e-9, "UM": 1e-6, "MM": 1e-3, "M": 1.0}
_MILLIWATTS = {"PW": 1e-9, "NW": 1e-6, "UW": 1e-3, "MW": 1.0, "W": 1e3}
_BANDS_NM = ((1490.0, 1640.0), (1240.0, 1380.0), (1340.0, 1495.0), (1450.0, 1650.0))
LOWEST_NM = 1240.0
HIGHEST_NM = 1650.0
LOWEST_DBM = -15.0
HIGHEST_DBM = 13.0
_TURNED_NM = 10.0
_TURNED_DB = -3.0


class LaserEmulator(ScpiInstrument):
    """It has whichever tuning range holds the chip's wavelength, and starts in the middle of it."""

    has_bus = True

    def __init__(self, identity: str, optics: Optics) -> None:
        super().__init__(identity)
        self._optics = optics
        self.band_nm = next(band for band in _BANDS_NM if band[0] <= optics.wavelength_nm <= band[1])
        self.reset()

    def reset(self) -> None:
        self.emitting = False
        self.shutter_closed = False
        self.linear_unit = False
        self.wavelength_nm = sum(self.band_nm) / 2
        self.power_dbm = LOWEST_DBM

    def output_dbm(self) -> float:
        return self.power_dbm

    def answer(self, command: bytes) -> bytes:
        reply = super().answer(command)
        self._shine()
        return reply

    def accidents(self) -> dict[str, Accident]:
        return {"knob": self._turn_wavelength, "power-knob": self._turn_power}

    def _turn_wavelength(self, wavelength_nm: float | None) -> None:
        """A knob ends where the laser's range does."""
        wavelength_nm = self.wavelength_nm + _TURNED_NM if wavelength_nm is None else wavelength_nm
        self.wavelength_nm = min(max(wavelength_nm, self.band_nm[0]), self.band_nm[1])
        self._shine()

    def _turn_power(self, power_dbm: float | None) -> None:
        power_dbm = self.power_dbm + _TURNED_DB if power_dbm is None else power_dbm
        self.power_dbm = min(max(power_dbm, LOWEST_DBM), HIGHEST_DBM)
        self._shine()

    def _shine(self) -> None:
        lit = self.emitting and not self.shutter_closed
        self._optics.set_laser(10 ** (self.output_dbm() / 10) if lit else 0.0, self.wavelength_nm)

    def parse_power_dbm(self, request: Request, linear_unit: str) -> float:
        value, unit = request.quantity()
        unit = unit or (linear_unit if self.linear_unit else "DBM")
        if unit != "DBM":
            if unit not in _MILLIWATTS:
                raise CommandRefusedError(-131)
            value = 10 * math.log10(max(value * _MILLIWATTS[unit], 1e-30))
        return within(value, LOWEST_DBM, HIGHEST_DBM)

    def in_unit(self, power_dbm: float, linear_unit: str) -> float:
        return 10 ** (power_dbm / 10) / _MILLIWATTS[linear_unit] if self.linear_unit else power_dbm


def bit(value: bool) -> str:
    return str(int(value))
