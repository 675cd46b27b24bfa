"""A `Bench` put together from role drivers."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from photonctl.core.arrays import Complexes, Flags, Reals
from photonctl.core.bench import roles
from photonctl.core.cleanup import attempt_all
from photonctl.core.clock import Clock
from photonctl.core.errors import InputError


@dataclass(kw_only=True, eq=False)
class RoleBench:
    """It enforces no heater limit: drive it through `GuardedBench`, as `Controller` does."""

    dac: roles.PhaseShifterDac
    source: roles.CoherentSource
    receiver: roles.IqReceiver | None = None
    power_meters: roles.PowerReceiver | None = None
    """In place of `receiver`, on a power bench."""
    switches: roles.DropSwitches | None = None
    detectors: roles.DiagonalDetectors | None = None
    temperature: roles.TemperatureInterlock | None = None
    clock: Clock
    heater_settle_s: float
    max_slew_per_s: float | None = None
    reports_overload: ClassVar[bool] = True

    @property
    def vector_source(self) -> bool:
        return self.source.vector

    @property
    def power_bench(self) -> bool:
        return self.receiver is None and self.power_meters is not None

    def quantize(self, values: Reals) -> Reals:
        return self.dac.quantize(values)

    def read_drives(self) -> Reals:
        return self.dac.read_drives()

    def ramp_drives(self, values: Reals) -> None:
        # No interlock here: a ramp down must go on when the chip is too hot.
        self.dac.write(np.asarray(values, dtype=np.float64))

    def set_drives(self, values: Reals) -> None:
        self.check_interlock()
        self.ramp_drives(values)
        self.clock.sleep(self.heater_settle_s)

    def set_input(self, field: Complexes) -> None:
        field = np.asarray(field, dtype=np.complex128)
        if not np.linalg.norm(field) <= 1 + 1e-9:
            raise InputError(f"an input field has a norm of at most 1, not {np.linalg.norm(field):.6g}")
        if not self.source.vector and np.count_nonzero(field) > 1:
            raise InputError("this source lights one port at a time")
        self.source.launch(field)

    def read_outputs(self) -> Complexes:
        if self.receiver is None:
            raise InputError("this bench reads powers, and no fields")
        self.check_interlock()
        return self.receiver.read_fields()

    def read_powers(self) -> Reals:
        if self.power_meters is None:
            raise InputError("this bench has no power meters on its outputs")
        self.check_interlock()
        return self.power_meters.read_powers()

    def set_drop_ports(self, dropped: Flags) -> None:
        if self.switches is not None:
            self.switches.set_dropped(np.asarray(dropped, dtype=np.bool_))
        elif np.any(dropped):
            raise InputError("this bench has no drop-port switches")

    def read_diagonal(self) -> Reals:
        if self.detectors is None:
            raise InputError("this bench has no diagonal detectors")
        self.check_interlock()
        return self.detectors.read_powers()

    def check_interlock(self) -> None:
        if self.temperature is not None:
            self.temperature.check()

    def make_safe(self) -> None:
        attempt_all([self.dac.make_safe, self.source.make_safe])

    def close(self) -> None:
        """Let go of the instruments, leaving their outputs as they are."""
