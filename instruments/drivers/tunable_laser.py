"""The order of work that the tunable lasers share."""

import math
from abc import abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Annotated, TypeAlias, TypeVar

from pydantic import Field

from photonctl.core.errors import CancelledError
from photonctl.core.spec import Number
from photonctl.instruments.faults import LinkError
from photonctl.instruments.instrument_specs import InstrumentSpec, Timeout, Wait
from photonctl.instruments.kinds import Laser, LaserSetting
from photonctl.instruments.panel import Setting, Settings
from photonctl.instruments.scpi import ScpiDriver

_POLL_S = 0.05
_WAVELENGTH_SLACK_NM = 0.01
_WILDEST_DBM = 300.0
_Work: TypeAlias = Callable[[], bool | None]


def milliwatts(power_dbm: float) -> float:
    if abs(power_dbm) > _WILDEST_DBM:
        raise LinkError(f"garbled reply: a power of {power_dbm:g} dBm")
    return float(10 ** (power_dbm / 10))


class LaserSpec(InstrumentSpec):
    """The keys that the built-in lasers share."""

    wavelength_nm: Annotated[Number, Field(ge=200, le=20_000)]
    """Set before the light is turned on."""
    power_dbm: Annotated[Number, Field(ge=-60, le=30)]
    """Set before the light is turned on."""
    tuning_timeout_s: Timeout = 30.0
    """Longest wait for it to tune or to come on."""
    settle_s: Wait = 1.0
    """Wait after the light is turned on or off."""


LaserSpecT = TypeVar("LaserSpecT", bound=LaserSpec)


class TunableLaser(ScpiDriver[LaserSpecT], Laser[LaserSpecT]):
    """Opening changes neither the wavelength nor the power, so `photonctl off` never waits for tuning."""

    _offs = 0

    @abstractmethod
    def _tune(self) -> None:
        """Send the wavelength and the power. Raises if an interlock forbids light."""

    @abstractmethod
    def _wavelength_nm(self) -> float: ...

    @abstractmethod
    def _power_mw(self) -> float:
        """The set point, in whichever unit the laser shows it."""

    @abstractmethod
    def _read_modes(self) -> Settings:
        """What else `_tune` sets."""

    @abstractmethod
    def _emit(self) -> None: ...

    @abstractmethod
    def _is_emitting(self) -> bool: ...

    @abstractmethod
    def _off_commands(self) -> list[str]:
        """The last is the one that turns the output off, as `HEADER 0`."""

    def read_setting(self) -> LaserSetting:
        return self.talk(lambda: LaserSetting(self._wavelength_nm(), self._power_mw(), self._is_lit()))

    def read_settings(self) -> Settings:
        return self._read_tuning()

    def _read_tuning(self) -> Settings:
        wavelength_nm = self._wavelength_nm()
        power_mw = self._power_mw()
        power = f"{round(10 * math.log10(power_mw), 2) + 0.0:g} dBm" if power_mw > 0 else "0 mW"
        tuning = {Setting("wavelength"): f"{round(wavelength_nm, 3):.10g} nm", Setting("power"): power}
        return {**tuning, **self._read_modes()}

    def restore_settings(self) -> None:
        """A light that is off stays off."""
        self._tune_and_wait(partial(self._step, self._offs))
        self.clock.sleep(self.spec.settle_s)

    def turn_on(self) -> None:
        step = partial(self._step, self._offs)
        self._tune_and_wait(step)
        step(self._emit)
        self._wait("the light has not come on", lambda: step(self._is_emitting))
        self.clock.sleep(self.spec.settle_s)

    def turn_off(self) -> None:
        self._offs += 1
        with self.or_blindly(self._off_commands()):
            self.talk(self._shut_down)

    def darken(self) -> None:
        self.talk(self._block)
        self.clock.sleep(self.spec.settle_s)

    def _step(self, offs: int, work: _Work) -> bool | None:
        """`offs` is from when the work began. Between two steps the laser is free, to be turned off."""
        with self.held():
            if self._offs != offs:
                raise CancelledError(f"{self.name} was turned off while it came on")
            return self.talk(work)

    def _tune_and_wait(self, step: Callable[[_Work], bool | None]) -> None:
        step(lambda: self.panel.note_found(self._read_tuning()))
        step(self._tune)
        self._wait("it is still tuning", lambda: step(self._is_done))
        self._wait("it is still warming up", lambda: step(self._is_ready))
        step(self._check_wavelength)
        step(lambda: self.panel.note_set(self._read_tuning()))

    def _shut_down(self) -> None:
        *first, last = self._off_commands()
        for command in first:
            self.link.send(command)
        self._make_dark(last, last.replace(" 0", "?"), dark=False)

    def _block(self) -> None:
        self._shut_down()

    def _is_lit(self) -> bool:
        """As `_is_emitting`, but it takes no alert off the laser."""
        return self._is_emitting()

    def _is_done(self) -> bool:
        return self.link.ask_flag("*OPC?")

    def _is_ready(self) -> bool:
        """False while it warms up. Raises for a fault that its error queue does not show."""
        return True

    def _check_wavelength(self) -> None:
        if abs((found_nm := self._wavelength_nm()) - self.spec.wavelength_nm) > _WAVELENGTH_SLACK_NM:
            raise LinkError(f"the wavelength is {found_nm:.4f} nm, not {self.spec.wavelength_nm:.4f} nm")

    def _make_dark(self, command: str, query: str, dark: bool) -> None:
        """What counts is the state that it reads back: an error about something else must not stop this."""
        self.link.send(command)
        errors = [text for _, text in self.take_errors()]
        if self.link.ask_flag(query) != dark:
            reported = f"; it reports {', '.join(errors)}" if errors else ""
            raise self.refusal(f"the light is still on{reported}", command)

    def _wait(self, problem: str, done: _Work) -> None:
        deadline_s = self.clock.now_s() + self.spec.tuning_timeout_s
        while not done():
            if self.clock.now_s() >= deadline_s:
                raise self.refusal(f"{problem} after {self.spec.tuning_timeout_s:g} s")
            self.clock.sleep(_POLL_S)
