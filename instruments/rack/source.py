"""The coherent source: a laser, and behind it a switch, a bank of modulators, or a fibre moved by hand."""

import math
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np

from photonctl.core import deferred_log
from photonctl.core.arrays import Complexes
from photonctl.core.clock import Clock
from photonctl.core.errors import CancelledError, InputError, InstrumentError
from photonctl.instruments.kinds import Laser, LaserSetting, PortSwitch
from photonctl.instruments.rack.asking import Ask, FibreRequest
from photonctl.instruments.rack.output_bank import OutputBank
from photonctl.instruments.rack.spec import ManualInput, ModulatorBank, SwitchWiring

_SILENT_LASER_PAUSE_S = 60.0
"""A laser that was unplugged costs its time-outs once in this time, and not at every run and poll."""


def lit_port(field: Complexes) -> int:
    return int(np.argmax(np.abs(field)))


class SwitchedInputs:
    """A switch takes no notice of the field's amplitude or phase."""

    def __init__(self, switch: PortSwitch[Any], spec: SwitchWiring, wired: Sequence[int]) -> None:
        self.wired = wired
        self._switch = switch
        self._positions = dict(zip(wired, spec.positions, strict=True))
        self._dark_position = spec.dark_position

    def route(self, field: Complexes) -> None:
        self._switch.move_to(self._positions[lit_port(field)])

    def block(self) -> None:
        if self._dark_position is None:
            raise InputError(
                "the light cannot be turned off: give source.laser or source.switch.dark_position"
            )
        self._switch.move_to(self._dark_position)


class ModulatedInputs:
    def __init__(self, spec: ModulatorBank, outputs: OutputBank, wired: Sequence[int]) -> None:
        """`outputs` holds the amplitude modulators, then the phase modulators."""
        self.wired = wired
        self._spec = spec
        self._outputs = outputs
        self._phase_rad = np.zeros(len(wired))

    def route(self, field: Complexes) -> None:
        self._modulate(field[list(self.wired)])

    def block(self) -> None:
        self._modulate(np.zeros(len(self.wired), dtype=np.complex128))

    def _modulate(self, field: Complexes) -> None:
        # A dark port keeps its phase, which saves a write.
        self._phase_rad = np.where(field != 0, np.angle(field) % (2 * np.pi), self._phase_rad)
        opening = 2 / np.pi * np.arcsin(np.minimum(np.abs(field), 1.0))
        volts = self._spec.amplitude.volts(opening), self._spec.phase.volts(self._phase_rad / np.pi)
        self._outputs.write(np.concatenate(volts))


class HandMovedInputs:
    """The person is asked only for a change."""

    def __init__(
        self, spec: ManualInput, ask: Ask, keep_watch: Callable[[], None], wired: Sequence[int]
    ) -> None:
        self.wired = wired
        self.spec = spec
        self._ask = ask
        self._keep_watch = keep_watch
        self._done: FibreRequest | None = None
        """The last request, if it is known to have been carried out."""

    def must_move(self, field: Complexes) -> bool:
        return self._done is None or self._done.port != lit_port(field)

    def route(self, field: Complexes) -> None:
        self._request(lit_port(field))

    def block(self) -> None:
        self._request(None)

    def _request(self, port: int | None) -> None:
        if self._done is None or self._done.port != port:
            self._done = None
            request = FibreRequest(port, self.spec.timeout_s, self._keep_watch)
            self._ask(request)
            self._done = request


class NoInputs:
    """Of a rack that has no source."""

    wired: Sequence[int] = ()

    def route(self, field: Complexes) -> None:
        raise InputError("this rack has no source")

    def block(self) -> None:
        raise InputError("this rack has no source")


Inputs: TypeAlias = SwitchedInputs | ModulatedInputs | HandMovedInputs | NoInputs


class RackSource:
    """`make_safe` may be called from any thread. With no `laser`, the light is always on."""

    def __init__(
        self, laser: Laser[Any] | None, inputs: Inputs, ports: int, clock: Clock, settle_s: float
    ) -> None:
        self.vector = isinstance(inputs, ModulatedInputs)
        self.field: Complexes | None = None
        """What was last launched, unless the source has been made safe since."""
        self.inputs = inputs
        self._laser = laser
        self._ports = ports
        self._clock = clock
        self._settle_s = settle_s
        self._lit = False
        self._stops = self._stops_at_launch = 0
        self._ask_laser_s = -math.inf

    def read_laser(self) -> LaserSetting | None:
        """None if there is no laser to ask, or it does not answer. Work that needs no light goes on."""
        if self._laser is None or self._clock.now_s() < self._ask_laser_s:
            return None
        try:
            return self._laser.read_setting()
        except InstrumentError as failure:
            deferred_log.info("laser_not_read", reason=str(failure))
            self._ask_laser_s = self._clock.now_s() + _SILENT_LASER_PAUSE_S
            return None

    @property
    def has_lit_laser(self) -> bool:
        return self._lit and self._laser is not None

    def look(self) -> None:
        """A laser that somebody has turned off is turned on again by the next launch."""
        self._ask_laser_s = -math.inf
        if self._lit and (setting := self.read_laser()) is not None and not setting.is_on:
            self._lit = False
            self.field = None

    def require_launchable(self, field: Complexes) -> None:
        if field.shape != (self._ports,):
            raise InputError(f"an input field has {self._ports} amplitudes, not shape {field.shape}")
        if unwired := sorted(set(np.flatnonzero(field).tolist()).difference(self.inputs.wired)):
            raise InputError(f"input {unwired[0]} cannot be lit: it is not among chip.connected_inputs")

    def launch(self, field: Complexes) -> None:
        self.launcher()(field)

    def launcher(self) -> Callable[[Complexes], None]:
        """A `launch` for a series of inputs, which refuses once the source has been made safe."""
        stops = self._stops_at_launch = self._stops

        def launch(field: Complexes) -> None:
            self.require_launchable(field)
            self.refuse_if_stopped(stops)
            self.field = field.copy()
            if not (self.vector or field.any()):
                return self.darken()
            if self._is_unsafe_to_move(field):
                self.darken()
            self.inputs.route(field)
            if not self._lit and self._laser is not None:
                self.refuse_if_stopped(stops)
                self._laser.turn_on()
                self._lit = True
                self._ask_laser_s = -math.inf
            self._clock.sleep(self._settle_s)
            self.refuse_if_stopped(stops)

        return launch

    def refuse_if_stopped(self, stops: int | None = None) -> None:
        """Raise if the source has been made safe since `stops`, or else since the latest launch began."""
        if self._stops != (self._stops_at_launch if stops is None else stops):
            self.field = None
            self._lit = False
            raise CancelledError("the source was made safe while it was in use")

    def darken(self) -> None:
        """Until the next launch."""
        self._lit = False
        if self._laser is not None:
            return self._laser.darken()
        self.inputs.block()
        self._clock.sleep(self._settle_s)

    def make_safe(self) -> None:
        self._stops += 1
        self.field = None
        self._lit = False
        if self._laser is not None:
            self._laser.turn_off()

    def _is_unsafe_to_move(self, field: Complexes) -> bool:
        """The laser may be on from an earlier program too, and the end of a loose fibre can reach an eye."""
        inputs = self.inputs
        by_hand = isinstance(inputs, HandMovedInputs) and inputs.spec.laser_off and inputs.must_move(field)
        return by_hand and self._laser is not None
