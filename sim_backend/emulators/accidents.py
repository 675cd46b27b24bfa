"""What befalls a rack behind its program's back. Each happens once, and what it changes stays changed."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Literal

from photonctl.sim_backend.emulators.faults import Fault
from photonctl.sim_backend.emulators.optics import Optics
from photonctl.sim_backend.emulators.wire.instrument import Accident, Instrument

_LOST_FIBRE_DB = 30.0
_NEW_SET_POINT_C = 45.0
_SIDES: tuple[Literal["input", "output"], ...] = ("input", "output")


class Accidents:
    """They befall instruments, and the fibres `input0`, `output0` and so on. It is not thread-safe."""

    def __init__(
        self, instruments: Mapping[str, Instrument], optics: Optics, break_link: Callable[[str], None]
    ) -> None:
        self._instruments = instruments
        self._optics = optics
        self._break_link = break_link
        self._waiting: list[tuple[Fault, int]] = []
        """Each with the count of commands at which it is due."""
        self.struck: list[tuple[str, str]] = []
        """The kind and the place of each that has happened."""
        self.possible = {name: self._of_instrument(name) for name in instruments}
        """By place, and then by kind."""
        for side in _SIDES:
            for port in range(optics.chip.circuit.ports):
                self.possible[f"{side}{port}"] = {"lost-fibre": partial(self._lose_fibre, side, port)}

    def add(self, fault: Fault) -> None:
        self._waiting.append((fault, self._commands(fault.instrument) + fault.after))
        self.strike_due()

    def clear(self) -> None:
        self._waiting.clear()

    def strike_due(self) -> None:
        for entry in self._waiting[:]:
            fault, due = entry
            if self._commands(fault.instrument) >= due:
                self._waiting.remove(entry)
                self.possible[fault.instrument][fault.kind](fault.value)
                self._optics.finish_change()
                self.struck.append((fault.kind, fault.instrument))

    def _commands(self, place: str) -> int:
        """A fibre takes none, so it counts those of the whole rack."""
        counted = [self._instruments[place]] if place in self._instruments else self._instruments.values()
        return sum(instrument.faults.commands for instrument in counted)

    def _of_instrument(self, name: str) -> dict[str, Accident]:
        accidents = self._instruments[name].accidents()
        if "reset" in accidents:
            accidents["power-cut"] = partial(self._cut_power, name)
        if name == "tec":
            accidents["set-point"] = self._change_set_point
        return accidents

    def _cut_power(self, name: str, value: float | None) -> None:
        self.possible[name]["reset"](value)
        self._break_link(name)

    def _lose_fibre(self, side: Literal["input", "output"], port: int, loss_db: float | None) -> None:
        self._optics.set_fibre_loss(side, port, _LOST_FIBRE_DB if loss_db is None else loss_db)

    def _change_set_point(self, celsius: float | None) -> None:
        """The chip is there at once."""
        celsius = _NEW_SET_POINT_C if celsius is None else celsius
        self._optics.set_ambient(celsius)
        self._instruments["tec"].answer(f"TEC:T {celsius:.2f}".encode())
