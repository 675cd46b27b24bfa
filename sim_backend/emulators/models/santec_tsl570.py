"""The Santec TSL-570 tunable laser, with its Legacy and SCPI command sets. It does not sweep."""

from photonctl.sim_backend.emulators.models.laser import HIGHEST_DBM, METRES, LaserEmulator, bit
from photonctl.sim_backend.emulators.offers import OfferedUnit
from photonctl.sim_backend.emulators.optics import Optics
from photonctl.sim_backend.emulators.wire.scpi import CommandRefusedError, Request

_LIGHT_NM_THZ = 299792.458
_HERTZ = {"HZ": 1.0, "KHZ": 1e3, "MHZ": 1e6, "GHZ": 1e9, "THZ": 1e12}
_POLLS_WHILE_BUSY = 2
_DARK_DBM = -40.0
_DELIMITERS = (b"\r", b"\n", b"\r\n", b"")
_MOST_ATTENUATION_DB = 30.0


class SantecTsl570(LaserEmulator):
    """It starts in the Legacy set with its shutter closed. After a change, `*OPC?` answers 0 twice.

    In manual mode the attenuator decides the power, and the set point does not.
    """

    model = "TSL-570"
    error_format = '{code},"{message}"'

    def __init__(self, optics: Optics) -> None:
        super().__init__("SANTEC,TSL-570,21020001,0001.0000.0001", optics)
        self.scpi_set = False
        self.gpib_delimiter = _DELIMITERS.index(b"\r\n")
        self.alerts: list[str] = []
        """Such as `No05.,Wavelength Error`. The first is told for as long as it is here."""
        power = "[SOURce]:POWer"
        wavelength = "[SOURce]:WAVelength"
        self.define_setting("SYSTem:COMMunicate:CODe", "scpi_set", Request.flag, bit)
        self.define_setting(wavelength, "wavelength_nm", self._parse_wavelength, self._show_wavelength)
        self.define_setting(
            "[SOURce]:FREQuency", "wavelength_nm", self._parse_frequency, self._show_frequency
        )
        self.define_setting(f"{wavelength}:UNIT", "shows_frequency", Request.flag, bit)
        self.define_setting(f"{power}[:LEVel]", "power_dbm", self._parse_power, self._show_power)
        self.define_setting(f"{power}:STATe", "emitting", self._parse_state, bit)
        self.define_setting(f"{power}:SHUTter", "shutter_closed", Request.flag, bit)
        self.define_setting(f"{power}:UNIT", "linear_unit", Request.flag, bit)
        self.define_setting(f"{power}:ATTenuation:AUTo", "levelled", Request.flag, bit)
        self.define_setting(
            f"{power}:ATTenuation", "attenuation_db", lambda request: request.number(0, _MOST_ATTENUATION_DB)
        )
        self.define_setting(
            "SYSTem:COMMunicate:GPIB:DELimiter",
            "gpib_delimiter",
            lambda request: int(request.choice("0", "1", "2", "3")),
        )
        self.define_setting("[SOURce]:COHCtrl", "coherence_control", Request.flag, bit)
        self.define(
            {
                "*OPC?": self._poll,
                f"{power}:ACTual[:LEVel]?": self._monitor,
                f"{wavelength}:SWEep:RANGe:MINimum?": lambda request: self._show_wavelength(self.band_nm[0]),
                f"{wavelength}:SWEep:RANGe:MAXimum?": lambda request: self._show_wavelength(self.band_nm[1]),
                f"{wavelength}:SWEep[:STATe]": self._stop_sweep,
                f"{wavelength}:SWEep[:STATe]?": lambda request: "0",
                "SYSTem:LOCK?": lambda request: "0",
                "SYSTem:ALERt?": lambda request: self.alerts[0] if self.alerts else "No alerts.",
            }
        )

    def reset(self) -> None:
        super().reset()
        self.shutter_closed = True
        self.levelled = True
        self.shows_frequency = self.coherence_control = False
        self.attenuation_db = _MOST_ATTENUATION_DB
        self._busy_polls = 0

    def output_dbm(self) -> float:
        return self.power_dbm if self.levelled else HIGHEST_DBM - self.attenuation_db

    def answer(self, command: bytes) -> bytes:
        self.terminator = _DELIMITERS[self.gpib_delimiter] if self.on_bus else b"\r"
        return super().answer(command)

    def _poll(self, request: Request) -> str:
        self._busy_polls = max(self._busy_polls - 1, -1)
        return bit(self._busy_polls < 0)

    def _stop_sweep(self, request: Request) -> None:
        if request.flag():
            raise CommandRefusedError(-200)

    def _monitor(self, request: Request) -> str:
        return self._show_power(self.output_dbm() if self.emitting else _DARK_DBM)

    def _start_change(self, request: Request) -> None:
        if not self.scpi_set and (request.quantity()[1] or "E" in request.text()):
            raise CommandRefusedError(-102)
        self._busy_polls = _POLLS_WHILE_BUSY

    def _parse_state(self, request: Request) -> bool:
        self._busy_polls = _POLLS_WHILE_BUSY
        return request.flag()

    def _parse_power(self, request: Request) -> float:
        self._start_change(request)
        return round(self.parse_power_dbm(request, "MW"), 2)

    def _parse_wavelength(self, request: Request) -> float:
        self._start_change(request)
        unit_nm = 1e9 if self.scpi_set else 1.0
        lowest, highest = (end_nm / unit_nm for end_nm in self.band_nm)
        return round(request.number(lowest, highest, METRES) * unit_nm, 4)

    def _parse_frequency(self, request: Request) -> float:
        self._start_change(request)
        light = _LIGHT_NM_THZ * (1e12 if self.scpi_set else 1.0)
        return light / request.number(light / self.band_nm[1], light / self.band_nm[0], _HERTZ)

    def _show_power(self, power_dbm: float) -> str:
        return self._show(self.in_unit(power_dbm, "MW"), 1.0)

    def _show_wavelength(self, wavelength_nm: float) -> str:
        return self._show(wavelength_nm, 1e-9)

    def _show_frequency(self, wavelength_nm: float) -> str:
        return self._show(_LIGHT_NM_THZ / wavelength_nm, 1e12)

    def _show(self, legacy_value: float, to_si: float) -> str:
        return f"{legacy_value * to_si:+.8E}" if self.scpi_set else f"{legacy_value:.4f}"


LASERS = {"santec-tsl570": lambda optics: OfferedUnit(SantecTsl570(optics), {"driver": "santec-tsl570"})}
