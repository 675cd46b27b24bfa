"""The Santec TSL-570 tunable laser."""

from typing import ClassVar, Literal

from photonctl.instruments.drivers.tunable_laser import LaserSpec, TunableLaser
from photonctl.instruments.transport import Framing


class SantecSpec(LaserSpec):
    """A Santec TSL-570 tunable laser."""

    driver: Literal["santec-tsl570"]
    """Selects this driver."""


class Santec(TunableLaser[SantecSpec]):
    framing: ClassVar[Framing] = Framing(command_end=b"\r", reply_end=b"\r")
    identity_pattern = r"SANTEC, *TSL-570"

    def _tune(self) -> None:
        if self.link.ask_flag(":SYST:LOCK?"):
            raise self.refusal("its external interlock is active")
        # The same headers take metres in the SCPI command set, and plain nanometres in this one.
        self.command(":SYST:COMM:COD 0")
        self.command(":WAV:UNIT 0", ":POW:UNIT 0")
        self.command(f":POW {self.spec.power_dbm:.2f}")
        self.command(f":WAV {self.spec.wavelength_nm:.4f}")

    def _wavelength_nm(self) -> float:
        return self.link.ask_number(":WAV?")

    def _emit(self) -> None:
        self.command(":POW:STAT 1", ":POW:SHUT 0")

    def _is_emitting(self) -> bool:
        return self.link.ask_flag(":POW:STAT?") and not self.link.ask_flag(":POW:SHUT?")

    def _block(self) -> None:
        # The shutter leaves the diode warm.
        self._make_dark(":POW:SHUT 1", ":POW:SHUT?", dark=True)

    def _off_commands(self) -> list[str]:
        return [":POW:SHUT 1", ":POW:STAT 0"]


DRIVERS = {"santec-tsl570": (SantecSpec, Santec)}
