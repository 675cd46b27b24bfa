"""The `chip.rewired` section: how a bench is really connected, where that is not as it is labelled."""

from collections.abc import Sequence
from typing import Any

from pydantic import Field

from photonctl.core.spec import Count, KeyProblemError, Spec
from photonctl.core.spelling import did_you_mean


class Connections(Spec):
    """Which channel of the bench reaches each heater and port. What is left out is as it is labelled."""

    heaters: dict[str, str] = Field(default_factory=dict)
    """For a heater, the heater whose channel really drives it. Two that are swapped are both listed."""
    inputs: tuple[Count, ...] | None = None
    """For each input of the chip, the input of the bench that lights it."""
    outputs: tuple[Count, ...] | None = None
    """For each output of the chip, the output of the bench that reads it."""
    bridged: tuple[tuple[str, str], ...] = ()
    """Pairs of heaters whose pins touch, so that both get the mean of their two drives."""

    def check_names(self, key: str, names: Sequence[str], ports: int) -> None:
        """Raises `KeyProblemError`, with a path that starts at `key`."""
        self._check_heaters(key, names)
        for side in ("inputs", "outputs"):
            order = getattr(self, side)
            if order is not None and sorted(order) != list(range(ports)):
                raise KeyProblemError((key, side), f"give each port from 0 to {ports - 1} once")
        seen: set[str] = set()
        for position, pair in enumerate(self.bridged):
            for name in pair:
                _claim((key, "bridged", position), name, names, seen)

    def _check_heaters(self, key: str, names: Sequence[str]) -> None:
        driven: set[str] = set()
        channels: set[str] = set()
        for heater, channel in self.heaters.items():
            _claim((key, "heaters", heater), heater, names, driven)
            _claim((key, "heaters", heater), channel, names, channels)
        for heater, channel in self.heaters.items():
            if channel.lower() not in driven:
                problem = f"the channel of '{channel}' would drive two heaters; say which drives '{channel}'"
                raise KeyProblemError((key, "heaters", heater), problem)


class Rewired(Connections):
    """Mends wiring mistakes that `characterize` has named. A rack takes only `bridged`: it has its pins."""

    conjugate: bool = False
    """True if I and Q are exchanged, or the sign of Q is wrong, on every output."""

    def check_against(self, names: Sequence[str], ports: int, overrides: dict[str, Any]) -> None:
        """`overrides` is the chip's `heaters.overrides`. Raises `KeyProblemError`."""
        self.check_names("rewired", names, ports)
        disabled = {name.lower() for name, override in overrides.items() if override.disabled}
        for position, pair in enumerate(self.bridged):
            if not disabled.issuperset(name.lower() for name in pair):
                problem = (
                    "bridged heaters must not be driven against each other: "
                    "give both `disabled: true` under heaters.overrides"
                )
                raise KeyProblemError(("rewired", "bridged", position), problem)

    def refuse_on_a_rack(self) -> None:
        """A DAC's own limits are set pin by pin, and would stay with the wrong heater."""
        for key in ("heaters", "inputs", "outputs", "conjugate"):
            if getattr(self, key):
                problem = "on a rack, mend this in the `bench:` section, where the pins are"
                raise KeyProblemError(("chip", "rewired", key), problem)


def _claim(path: tuple[str | int, ...], name: str, names: Sequence[str], seen: set[str]) -> None:
    if name.lower() not in map(str.lower, names):
        raise KeyProblemError(path, f"this chip has no heater '{name}'{did_you_mean(name, names)}")
    if name.lower() in seen:
        raise KeyProblemError(path, f"'{name}' is given twice")
    seen.add(name.lower())
