"""Keysight N777xC tunable lasers, and laser modules in an 816x mainframe."""

from typing import Annotated, Literal, TypeVar

from pydantic import Field

from photonctl.core.spec import Count
from photonctl.instruments.drivers.tunable_laser import LaserSpec, TunableLaser, milliwatts
from photonctl.instruments.panel import Setting, Settings, on_or_off
from photonctl.instruments.wire.link import parse


class LaserModuleSpec(LaserSpec):
    slot: Annotated[Count, Field(le=17)] = 0
    """Of the mainframe; always 0 on an N777xC."""


class KeysightLaserSpec(LaserModuleSpec):
    """A Keysight N777xC tunable laser, or one in an 816x mainframe."""

    driver: Literal["keysight-laser"]
    """Selects this driver."""


_SpecT = TypeVar("_SpecT", bound=LaserModuleSpec)


class KeysightLaserModule(TunableLaser[_SpecT]):
    identity_pattern = r", *(?:HP)?(N777\d|816\d)"
    harmless_errors = frozenset({-231, -261, -420})

    def _tune(self) -> None:
        # The lock is somebody's decision about eye safety, so it is never lifted from here.
        if self.link.ask_flag(":LOCK?"):
            raise self.refusal("the laser is locked; unlock it on its panel or web page")
        source = f"SOUR{self.spec.slot}"
        self.command(f"{source}:POW {self.spec.power_dbm:.2f}DBM")
        # Modulation, of which coherence control is one kind, may have been left on.
        self.command_if_known(f"{source}:AM:STAT 0")
        self.link.send(tuning := f"{source}:WAV {self.spec.wavelength_nm:.4f}NM")
        # A module may hold every reply back until it has tuned.
        self._is_done()
        self.check_errors(tuning)

    def _is_done(self) -> bool:
        return self.link.ask_flag("*OPC?", extra_s=self.spec.tuning_timeout_s)

    def _wavelength_nm(self) -> float:
        return self.link.ask_number(f"SOUR{self.spec.slot}:WAV?") * 1e9

    def _power_mw(self) -> float:
        power = self.link.ask_number(f"SOUR{self.spec.slot}:POW?")
        in_watts = self.link.ask_integer(f"SOUR{self.spec.slot}:POW:UNIT?")
        return 1e3 * power if in_watts else milliwatts(power)

    def _read_modes(self) -> Settings:
        source = f"SOUR{self.spec.slot}"
        # A module with no modulation does not answer for it. Behind another query that costs no time-out.
        reply = self.link.ask(f"{source}:POW:STAT?;:{source}:AM:STAT?")
        if (flag := parse(r"\+?[01](?:;\+?([01]))?", reply)[1]) is None:
            self.take_errors()
            return {}
        return {Setting("modulation"): on_or_off(flag == "1")}

    def _emit(self) -> None:
        self.command(f"SOUR{self.spec.slot}:POW:STAT 1")

    def _is_emitting(self) -> bool:
        return self.link.ask_flag(f"SOUR{self.spec.slot}:POW:STAT?")

    def _off_commands(self) -> list[str]:
        return [f"SOUR{self.spec.slot}:POW:STAT 0"]


DRIVERS = {"keysight-laser": (KeysightLaserSpec, KeysightLaserModule)}
