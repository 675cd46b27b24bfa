"""The Thorlabs PM100D, PM101 and PM103 power meters, with a germanium photodiode or a thermopile."""

import math
import re
from collections.abc import Callable

from photonctl.sim_backend.emulators.models.laser import bit
from photonctl.sim_backend.emulators.offers import MeterOffer, OfferedUnit
from photonctl.sim_backend.emulators.wire.instrument import Accident
from photonctl.sim_backend.emulators.wire.scpi import CommandRefusedError, Request, ScpiInstrument

_BAND_NM = {"MIN": 700.0, "MAX": 1800.0}
_RANGES_W = tuple(5e-8 * 10**decade for decade in range(7))
_DARKEST_W = 1e-13
_OUT_OF_RANGE = 8


class ThorlabsPm100Emulator(ScpiInstrument):
    """It starts as somebody may have left it: in dBm, relative, attenuated, and on its lowest range."""

    own_faults = ("overload",)
    line_end = re.compile(rb"\n")
    error_format = '{code:d},"{message}"'

    def __init__(self, model: str, sample: Callable[[], list[float]]) -> None:
        super().__init__(f"Thorlabs,{model},P0009084,2.4.0")
        self.model = model
        self._sample = sample
        self.reset()
        self._in_dbm = True
        self._relative = True
        self._loss_db = 3.0
        self._auto_range = False
        self._range_w = _RANGES_W[0]
        self._define_settings()
        self.has_thermopile = False
        """It then has no low-pass filter. Its slowness is not emulated."""
        zero = "SENSe#:CORRection:COLLect:ZERO"
        self.define(
            {
                "SYSTem:SENSor:IDN?": self._tell_sensor,
                "CONFigure[:SCALar][:POWer]": lambda request: None,
                "CONFigure?": lambda request: "POW",
                "INITiate[:IMMediate]": lambda request: self._measure(),
                "ABORt": lambda request: None,
                "FETCh?": lambda request: self._result(),
                "READ?": self._read,
                "MEASure[:SCALar][:POWer]?": self._read,
                "STATus:QUEStionable:CONDition?": lambda request: str(
                    _OUT_OF_RANGE * (self._last_w == math.inf)
                ),
                f"{zero}[:INITiate]": self._zero,
                f"{zero}:STATe?": lambda request: "0",
                f"{zero}:MAGNitude?": lambda request: _number(self._zero_w),
            }
        )

    def reset(self) -> None:
        self._in_dbm = False
        self._relative = False
        self._reference_w = 1e-4
        self._loss_db = 0.0
        self._auto_range = True
        self._range_w = _RANGES_W[-1]
        self._wavelength_nm = 1064.0
        self._averages = 1
        self._filtered = False
        self._zero_w = 0.0
        self._last_w: float | None = None

    def accidents(self) -> dict[str, Accident]:
        return {"knob": lambda value: setattr(self, "_in_dbm", True)}

    def _tell_sensor(self, request: Request) -> str:
        name, kind = ("S302C", 2) if self.has_thermopile else ("S122C", 1)
        if self.model == "PM100D":
            return f"{name},16060232,2-Jun-2021,{kind},18,33"
        return f'"{name}","16060232","2-JUN-2021",{kind},18,33'

    def _of_photodiode(self, flag: bool) -> bool:
        if self.has_thermopile:
            raise CommandRefusedError(-221)
        return flag

    def _define_settings(self) -> None:
        power = "SENSe#:POWer[:DC]"
        wavelength = "SENSe#:CORRection:WAVelength"
        self.define_setting(
            f"{power}:UNIT",
            "_in_dbm",
            lambda request: request.choice("W", "DBM") == "DBM",
            ("W", "DBM").__getitem__,
        )
        self.define_setting(f"{power}:REFerence:STATe", "_relative", Request.flag, bit)
        self.define_setting(f"{power}:RANGe:AUTO", "_auto_range", Request.flag, bit)
        self.define_setting(
            "INPut[:PDIode]:FILTer[:LPASs][:STATe]",
            "_filtered",
            lambda request: self._of_photodiode(request.flag()),
            lambda flag: bit(self._of_photodiode(flag)),
        )
        self.define_setting(
            "SENSe#:AVERage[:COUNt]", "_averages", lambda request: round(request.number(1, 1e4))
        )
        self.define_setting(
            "SENSe#:CORRection[:LOSS][:INPut][:MAGNitude]",
            "_loss_db",
            lambda request: request.number(-60, 60),
            _number,
        )
        self.define(
            {
                f"{power}:RANGe[:UPPer]": self._fix_range,
                f"{power}:RANGe[:UPPer]?": lambda request: _number(self._range_w),
                wavelength: self._set_wavelength,
                f"{wavelength}?": self._tell_wavelength,
            }
        )

    def _fix_range(self, request: Request) -> None:
        wanted_w = request.number(0, _RANGES_W[-1], {"W": 1.0})
        self._range_w = next((top_w for top_w in _RANGES_W if top_w >= wanted_w), _RANGES_W[-1])
        self._auto_range = False

    def _set_wavelength(self, request: Request) -> None:
        self._wavelength_nm = round(request.number(_BAND_NM["MIN"], _BAND_NM["MAX"], {"NM": 1.0}))

    def _tell_wavelength(self, request: Request) -> str:
        return _number(
            _BAND_NM[request.choice("MINimum", "MAXimum")] if request.arguments else self._wavelength_nm
        )

    def _zero(self, request: Request) -> None:
        self._zero_w = self._sample()[0]

    def _measure(self) -> None:
        watts = self._sample()[0]
        top_w = _RANGES_W[-1] if self._auto_range else self._range_w
        overloaded = self.faults.strikes("overload") or watts > top_w
        self._last_w = math.inf if overloaded else watts - self._zero_w

    def _read(self, request: Request) -> str:
        self._measure()
        return self._result()

    def _result(self) -> str:
        if self._last_w is None:
            raise CommandRefusedError(-230)
        if self._last_w == math.inf:
            return "9.9E37" if self.model == "PM100D" else "INFINITY"
        watts = self._last_w * 10 ** (self._loss_db / 10) - self._relative * self._reference_w
        return _number(10 * math.log10(1e3 * max(watts, _DARKEST_W)) if self._in_dbm else watts)


def _number(value: float) -> str:
    return f"{value:.8E}"


def _offer(model: str, serial: bool) -> MeterOffer:
    return MeterOffer(
        lambda ports, sample: OfferedUnit(
            ThorlabsPm100Emulator(model, sample), {"driver": "thorlabs-pm100"}, serial
        ),
        channels=[1],
    )


METERS = {
    "thorlabs-pm100d": _offer("PM100D", serial=False),
    "thorlabs-pm101": _offer("PM101", serial=True),
    "thorlabs-pm103": _offer("PM103", serial=False),
}
