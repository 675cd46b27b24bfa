"""The drop switches of the diagonal, on relays or on DAC channels."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from photonctl.core.arrays import Flags
from photonctl.core.clock import Clock
from photonctl.core.errors import InputError
from photonctl.instruments.driver import Driver
from photonctl.instruments.kinds import Relays
from photonctl.instruments.rack.dac_unit import DacUnit
from photonctl.instruments.rack.output_bank import OutputBank
from photonctl.instruments.rack.pins import group_pins
from photonctl.instruments.rack.spec import DropWiring


class RackSwitches:
    def __init__(
        self, spec: DropWiring, drivers: Mapping[str, Driver[Any]], units: Mapping[str, DacUnit], clock: Clock
    ) -> None:
        self._spec = spec
        self._drivers = drivers
        self._clock = clock
        self._outputs = None if spec.dropped_v is None else OutputBank(spec.pins, units)
        self.dropped: Flags | None = None
        """None while nobody knows."""

    def set_dropped(self, dropped: Flags) -> None:
        spec = self._spec
        if dropped.shape != (len(spec.pins),):
            raise InputError(f"expected {len(spec.pins)} drop ports, not shape {dropped.shape}")
        before, self.dropped = self.dropped, None
        if self._outputs is not None:
            moved = self._outputs.move(np.where(dropped, spec.volts(dropped=True), spec.volts(dropped=False)))
        else:
            moved = self._set_relays(dropped, np.ones_like(dropped) if before is None else dropped != before)
        self.dropped = dropped.copy()
        if moved:
            self._clock.sleep(spec.settle_s)

    def _set_relays(self, dropped: Flags, due: Flags) -> bool:
        for name, places, channels in group_pins(self._spec.pins):
            closed = {
                channel: bool(dropped[place]) == self._spec.closed_drops
                for place, channel in zip(places, channels, strict=True)
                if due[place]
            }
            relays = self._drivers[name]
            assert isinstance(relays, Relays)
            if closed:
                relays.set_closed(closed)
        return bool(due.any())
