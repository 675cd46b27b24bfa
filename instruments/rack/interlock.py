"""The temperature interlock."""

import math
from typing import Any

from photonctl.core.clock import Clock
from photonctl.instruments.kinds import Thermometer
from photonctl.instruments.rack.spec import TemperatureWiring


class RackInterlock:
    def __init__(self, spec: TemperatureWiring, thermometer: Thermometer[Any], clock: Clock) -> None:
        self._spec = spec
        self._thermometer = thermometer
        self._clock = clock
        self._passed_s = -math.inf

    def read_celsius(self) -> float:
        return self._thermometer.read_celsius()

    def check(self) -> None:
        """Only a pass is remembered, so after a trip every call asks again."""
        spec = self._spec
        now_s = self._clock.now_s()
        if now_s < self._passed_s + spec.interval_s:
            return
        celsius = self.read_celsius()
        if not celsius <= spec.max_c:
            problem = f"over-temperature: the chip is at {celsius:.1f} °C, above max_c of {spec.max_c:g} °C"
            raise self._thermometer.refusal(problem)
        if spec.min_c is not None and celsius < spec.min_c:
            raise self._thermometer.refusal(
                f"the chip is at {celsius:.1f} °C, below min_c of {spec.min_c:g} °C"
            )
        self._thermometer.check_condition()
        self._passed_s = now_s
