"""The `Bench`: all that calibration knows of the hardware."""

from typing import Protocol

from photonctl.core.arrays import Complexes, Flags, Reals


class Bench(Protocol):
    """These members are enough. A bench may also have any of the following.

    - `quantize(values)`: the drives that its DAC would really put out, so that limits hold after rounding.
    - `read_drives()`: the drives that are on now, so that a ramp can start from them.
    - `max_slew_per_s`: a slew limit of its own, in drive units; the lower of it and the chip's holds.
    - `ramp_drives(values)`: as `set_drives` but without waiting to settle, for the steps of a ramp.
    - `check_interlock()`: raises if it is not safe to heat; called before a ramp starts.
    - `reports_overload`: true if it raises `SaturationError` itself, which saves the reads that test for it.
    - `power_bench`: on a class that has both `read_outputs` and `read_powers`, true if the second works.
    - `clock`: the `Clock` that it runs on.
    - `snapshot()`: facts about its instruments, as JSON, stored with every run.
    - `heater_settle_s`, `input_move_s`: how long a setting and a change of input take, to order a survey by.
    - `manual_input`: true if a person moves the input fibre. A survey then goes through the inputs once.
    - `read_power(output)` with `output_move_s`: on a power bench with one meter behind a switch, one output's
      power, and how long the switch takes. `read_powers` is needed too.
    """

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


def is_power_bench(bench: object) -> bool:
    """A class that has both kinds of read says which one works, in `power_bench`."""
    return bool(
        getattr(bench, "power_bench", hasattr(bench, "read_powers") and not hasattr(bench, "read_outputs"))
    )
