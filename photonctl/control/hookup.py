"""What a chip's file says each heater and port is connected to: a pin, or else a channel's label."""

from typing import Any, Literal, TypeAlias

import numpy as np

from photonctl.core.arrays import Indices
from photonctl.core.chip.description import Chip
from photonctl.core.chip.rewired import Rewired
from photonctl.core.chip.routes import Routes
from photonctl.instruments.rack.pins import split_pin

PortSide: TypeAlias = Literal["inputs", "outputs"]
KeyNames: TypeAlias = tuple[str, ...]

# Below `bench`, every list with an entry for each port. The first that a rack has says where the port is.
_MODULATOR_KEYS = [
    ("source", "modulators", kind, key)
    for kind in ("amplitude", "phase")
    for key in ("pins", "v_pi_v", "offset_v")
]
_PORT_LISTS: dict[PortSide, list[KeyNames]] = {
    "inputs": [("source", "switch", "positions"), *_MODULATOR_KEYS],
    "outputs": [("receiver", "outputs"), ("power_meters", "switch", "positions"), ("power_meters", "pins")],
}


class Hookup:
    def __init__(self, chip: Chip, description: dict[str, Any]) -> None:
        """`description` is a chip's file as JSON values, as a run stores it."""
        self._chip = chip
        self._description = description
        self._bench = description.get("bench") or {}
        self.is_rack = self._bench.get("kind") == "rack"
        self._routes = Routes.of(chip, Rewired.model_validate(description["chip"].get("rewired") or {}))

    @property
    def heaters(self) -> list[str]:
        """Each heater's pin, or the heater whose channel it is on."""
        names = self._chip.heater_names
        if self.is_rack:
            return [self._bench["heaters"]["pins"][name.lower()] for name in names]
        return [names[channel] for channel in self._routes.heaters]

    @property
    def conjugate(self) -> bool:
        return bool(self._value(("receiver", "conjugate"))) if self.is_rack else self._routes.conjugate

    def ports(self, side: PortSide) -> list[object]:
        if not self.is_rack:
            return list(getattr(self._routes, side))
        by_port = next(iter(self.port_lists(side).values()), {})
        return [_pins_of(by_port.get(port, f"port {port}")) for port in range(self._chip.ports)]

    def port_lists(self, side: PortSide) -> dict[KeyNames, dict[int, Any]]:
        """A rack's lists for that side, each by port, in the file's order."""
        every = range(self._chip.ports)
        connected = self._description["chip"].get(f"connected_{side}")
        lists = {}
        for keys in _PORT_LISTS[side]:
            values = self._value(keys)
            for ports in (every, connected):
                if isinstance(values, list) and ports and len(values) == len(ports):
                    lists[keys] = dict(zip(ports, values, strict=True))
                    break
        return lists

    def connectors(self) -> list[Indices]:
        """The orders in which the heaters' channels may lie on a plug."""
        if not self.is_rack:
            return [np.argsort(self._routes.heaters)]
        listed = [self._chip.heater_index[name.lower()] for name in self._bench["heaters"]["pins"]]
        pins = self.heaters
        numbered = sorted(listed, key=lambda heater: split_pin(pins[heater]))
        return [np.array(order) for order in dict.fromkeys((tuple(listed), tuple(numbered)))]

    def _value(self, keys: KeyNames) -> Any:
        value = self._bench
        for key in keys:
            value = (value or {}).get(key)
        return value


def _pins_of(connection: object) -> object:
    """Without the corrections beside them, which may change while an output stays where it is."""
    if not isinstance(connection, dict):
        return connection
    return sorted(value for value in connection.values() if isinstance(value, str))
