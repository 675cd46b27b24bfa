"""The `Bench`: all that calibration knows of the hardware."""

from typing import Protocol

from photonctl.core.arrays import Complexes, Flags, Reals


class Bench(Protocol):
    """These members are enough. `Capabilities` lists those that a bench may have besides."""

    @property
    def vector_source(self) -> bool:
        """True if any complex input can be launched, false if only one port at a time."""

    def set_drives(self, values: Reals) -> None:
        """Set every heater, in `chip.heater_names` order, in volts or amperes. Returns once settled."""

    def set_input(self, field: Complexes) -> None:
        """Launch N complex amplitudes, of norm at most 1."""

    def read_outputs(self) -> Complexes:
        """N complex amplitudes, with unknown port gains and phases. One read."""

    def set_drop_ports(self, dropped: Flags) -> None:
        """True sends that waveguide to its detector on the diagonal."""

    def read_diagonal(self) -> Reals:
        """N powers. One read."""

    def make_safe(self) -> None:
        """Turn the heaters off."""


class PowerBench(Protocol):
    """What a bench with power meters has in place of `read_outputs`."""

    def read_powers(self) -> Reals:
        """N powers, in any linear unit, perhaps slightly below zero. One read."""
