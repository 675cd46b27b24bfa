"""A bench seen through `chip.rewired`. It lies beneath the guard, so each heater keeps its own limits."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from photonctl.core.bench.protocol import Bench
from photonctl.core.chip.description import Chip
from photonctl.core.chip.rewired import Rewired
from photonctl.core.chip.routes import Routes


def rewired_bench(bench: Bench, chip: Chip, rewired: Rewired | None) -> Bench:
    """The bench itself, unless something is on another channel."""
    routes = Routes.of(chip, rewired and rewired.model_copy(update={"bridged": ()}))
    return bench if routes == Routes.of(chip) else cast(Bench, RewiredBench(bench, chip, routes))


class RewiredBench:
    """Has just the members of the bench within, since the optional ones are found by asking for them."""

    def __init__(self, bench: object, chip: Chip, routes: Routes) -> None:
        self._bench = bench
        self._chip = chip
        self._routes = routes
        self._channel_of_heater = np.array(routes.heaters)
        self._heater_on_channel = np.argsort(routes.heaters)

    def __getattr__(self, name: str) -> Any:
        member = getattr(self._bench, name)
        if name == "dac":
            # `check` reads each heater's current back from it.
            return RewiredBench(member, self._chip, self._routes)
        routed = self._routed(name, member)
        if routed is None:
            return member
        setattr(self, name, routed)
        return routed

    def _routed(self, name: str, member: Any) -> Callable[..., Any] | None:
        match name:
            case "set_drives" | "ramp_drives" | "write":
                return lambda values: member(self._by_channel(values))
            case "quantize":
                return lambda values: self._by_heater(member(self._by_channel(values)))
            case "read_drives":
                return lambda: self._by_heater(member())
            case "read_back":
                return lambda: (pair := member()) and tuple(map(self._by_heater, pair))
            case "set_input":
                return lambda field: member(np.asarray(field)[np.argsort(self._routes.inputs)])
            case "read_power":
                return lambda output: member(self._routes.outputs[output])
            case "read_outputs" | "read_powers":
                return lambda: self._by_output(member())
        return None

    def _by_channel(self, values: Any) -> NDArray[Any]:
        return np.asarray(np.take(values, self._heater_on_channel))

    def _by_heater(self, values: Any) -> NDArray[Any]:
        return np.asarray(np.take(values, self._channel_of_heater))

    def _by_output(self, values: Any) -> Any:
        values = self._chip.on_every_output(np.asarray(values))
        if values.shape != (len(self._routes.outputs),):
            # The recorder says what is wrong with such a read.
            return values
        ordered = values[list(self._routes.outputs)]
        return ordered.conj() if self._routes.conjugate else ordered
