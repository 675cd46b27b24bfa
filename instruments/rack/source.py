"""The coherent source: a laser, and a switch or a bank of modulators behind it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from photonctl.core.arrays import Complexes
from photonctl.core.clock import Clock
from photonctl.core.errors import CancelledError, InputError
from photonctl.instruments.kinds import Laser, PortSwitch
from photonctl.instruments.rack.output_bank import OutputBank
from photonctl.instruments.rack.spec import ModulatorBank


class SwitchedInputs:
    """A switch takes no notice of the field's amplitude or phase."""

    def __init__(self, switch: PortSwitch[Any], positions: tuple[int, ...]) -> None:
        self._switch, self._positions = switch, positions

    def route(self, field: Complexes) -> None:
        self._switch.select(self._positions[int(np.argmax(np.abs(field)))])


class ModulatedInputs:
    def __init__(self, spec: ModulatorBank, outputs: OutputBank) -> None:
        """`outputs` holds the amplitude modulators, then the phase modulators."""
        self._spec, self._outputs = spec, outputs
        self._phase_rad = np.zeros(len(spec.phase.pins))

    def route(self, field: Complexes) -> None:
        # A dark port keeps its phase, which saves a write.
        self._phase_rad = np.where(field != 0, np.angle(field) % (2 * np.pi), self._phase_rad)
        opening = 2 / np.pi * np.arcsin(np.minimum(np.abs(field), 1.0))
        volts = self._spec.amplitude.volts(opening), self._spec.phase.volts(self._phase_rad / np.pi)
        self._outputs.write(np.concatenate(volts))


class RackSource:
    """`make_safe` may be called from any thread."""

    def __init__(
        self,
        laser: Laser[Any],
        inputs: SwitchedInputs | ModulatedInputs,
        ports: int,
        clock: Clock,
        settle_s: float,
    ) -> None:
        self.vector = isinstance(inputs, ModulatedInputs)
        self.field: Complexes | None = None
        """What was last launched, unless the source has been made safe since."""
        self._laser, self._inputs, self._ports = laser, inputs, ports
        self._clock, self._settle_s = clock, settle_s
        self._lit = False
        self._stops = 0

    def launch(self, field: Complexes) -> None:
        self.launcher()(field)

    def launcher(self) -> Callable[[Complexes], None]:
        """A `launch` for a series of inputs, which refuses once the source has been made safe."""
        stops = self._stops

        def refuse_if_stopped() -> None:
            if stops != self._stops:
                self.field, self._lit = None, False
                raise CancelledError("the source was made safe while it was in use")

        def launch(field: Complexes) -> None:
            if field.shape != (self._ports,):
                raise InputError(f"an input field has {self._ports} amplitudes, not shape {field.shape}")
            refuse_if_stopped()
            self.field = field.copy()
            if not (self.vector or field.any()):
                return self.darken()
            self._inputs.route(field)
            if not self._lit:
                refuse_if_stopped()
                self._laser.turn_on()
                self._lit = True
            self._clock.sleep(self._settle_s)
            refuse_if_stopped()

        return launch

    def darken(self) -> None:
        """Until the next launch."""
        self._lit = False
        self._laser.darken()

    def make_safe(self) -> None:
        self._stops += 1
        self.field, self._lit = None, False
        self._laser.turn_off()
