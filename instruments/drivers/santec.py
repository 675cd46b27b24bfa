"""The Santec TSL-570 tunable laser."""

import re
from typing import ClassVar, Literal

from photonctl.instruments.drivers.tunable_laser import LaserSpec, TunableLaser, milliwatts
from photonctl.instruments.panel import Setting, Settings
from photonctl.instruments.transport import Framing
from photonctl.instruments.wire.link import parse, quoted

_ALERT_QUERY = ":SYST:ALER?"
_NO_ALERT = r'(?i)"?no alerts?\.?"?|\+?0(?:,[ -~]*)?'
_ALERT = r'"?No\.? ?(\d\d)\b[ -~]*'
_WARMING_UP = 23
_FAULTS = {
    **dict.fromkeys((0, 2, 3), "a power supply fault"),
    **dict.fromkeys((4, 6), "a fault in setting the power"),
    5: "a wavelength fault",
    7: "an active interlock",
    **dict.fromkeys((20, 21, 22), "a temperature fault"),
    25: "a shutter fault",
}
_MODES = {
    "command set": (":SYST:COMM:COD?", ("Legacy", "SCPI")),
    "unit of wavelength": (":WAV:UNIT?", ("nm", "THz")),
    "unit of power": (":POW:UNIT?", ("dBm", "mW")),
    "power control": (":POW:ATT:AUT?", ("manual", "automatic")),
    "coherence control": (":COHC?", ("off", "on")),
}
"""The query of each, and what its 0 and 1 stand for."""


class SantecSpec(LaserSpec):
    """A Santec TSL-570 tunable laser."""

    driver: Literal["santec-tsl570"]
    """Selects this driver."""
    coherence_control: bool = False
    """Widens the line. That steadies power readings against stray reflections, and spoils coherent ones."""


class Santec(TunableLaser[SantecSpec]):
    framing: ClassVar[Framing] = Framing(command_end=b"\r", reply_end=b"\r")
    identity_pattern = r"SANTEC, *TSL-570"

    def _tune(self) -> None:
        if self.link.ask_flag(":SYST:LOCK?"):
            raise self.refusal("its external interlock is active")
        # The same headers take metres in the SCPI command set, and plain nanometres in this one.
        self.command(":SYST:COMM:COD 0")
        self.command(":WAV:UNIT 0", ":POW:UNIT 0")
        # Only automatic mode holds the power at its set point.
        self.command(":POW:ATT:AUT 1", f":COHC {self.spec.coherence_control:d}")
        self.command(f":POW {self.spec.power_dbm:.2f}")
        self.command(f":WAV {self.spec.wavelength_nm:.4f}")

    def _wavelength_nm(self) -> float:
        wavelength = self.link.ask_number(":WAV?")
        # It may have been left in the SCPI command set, which answers in metres.
        return wavelength * 1e9 if wavelength < 1 else wavelength

    def _power_mw(self) -> float:
        power = self.link.ask_number(":POW?")
        return power if self.link.ask_flag(":POW:UNIT?") else milliwatts(power)

    def _read_modes(self) -> Settings:
        return {Setting(name): words[self.link.ask_flag(query)] for name, (query, words) in _MODES.items()}

    def _is_ready(self) -> bool:
        alerts = self._alerts()
        faults = [
            f"{_FAULTS.get(code, 'a fault')} ({quoted(reply)})"
            for code, reply in alerts.items()
            if code != _WARMING_UP
        ]
        if faults:
            raise self.refusal(f"it reports {', '.join(faults)}", _ALERT_QUERY)
        return not alerts

    def _alerts(self) -> dict[int, str]:
        """`:WAV?` and `:POW?` give only what was set. Whether reading clears an alert is not known."""
        alerts: dict[int, str] = {}
        while not re.fullmatch(_NO_ALERT, reply := self.link.ask(_ALERT_QUERY)):
            if (code := int(parse(_ALERT, reply)[1])) in alerts:
                break
            alerts[code] = reply
        return alerts

    def _emit(self) -> None:
        self.command(":POW:STAT 1", ":POW:SHUT 0")

    def _is_emitting(self) -> bool:
        return self._is_lit() and self._is_ready()

    def _is_lit(self) -> bool:
        return self.link.ask_flag(":POW:STAT?") and not self.link.ask_flag(":POW:SHUT?")

    def _block(self) -> None:
        # The shutter leaves the diode warm.
        self._make_dark(":POW:SHUT 1", ":POW:SHUT?", dark=True)
        self._is_ready()  # raises if the shutter has stuck

    def _off_commands(self) -> list[str]:
        return [":POW:SHUT 1", ":POW:STAT 0"]


DRIVERS = {"santec-tsl570": (SantecSpec, Santec)}
