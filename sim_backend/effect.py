"""What a file in `effects/` fills in to add a physical effect to the simulated chip."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, ClassVar, Generic, TypeVar

import numpy as np

from photonctl.core.arrays import Complexes, Readouts, Reals
from photonctl.core.spec import Spec

if TYPE_CHECKING:
    from photonctl.sim_backend.chip import SimulatedChip

KeysT = TypeVar("KeysT", bound=Spec)


class Effect(Generic[KeysT]):
    """The hooks, in the order from the DAC to the reading. Each passes on what it gets, until overridden.

    An effect is made only for a chip on which one of its keys is not at its default.
    """

    key_model: ClassVar[type[Spec]]
    """Its keys join those of a simulated `bench:` section. Their defaults must leave the effect off."""
    rough: ClassVar[Mapping[str, object]] = {}
    """What the profile `rough` sets them to."""

    def __init__(self, keys: KeysT, chip: SimulatedChip, random: np.random.Generator) -> None:
        self.keys = keys
        self.chip = chip
        self.made = chip.fabrication
        self.draw(random)

    def draw(self, random: np.random.Generator) -> None:
        """Make what is particular to this chip, from a stream that no other effect uses."""

    def at_terminals(self, drives: Reals) -> Reals:
        """What the DAC really puts out."""
        return drives

    def across_heaters(self, drives: Reals) -> Reals:
        """What the wires leave of it."""
        return drives

    def advance(self, elapsed_s: float) -> None:
        """Time has passed, all of it at the drives that are on now."""

    def own_phases_rad(self, phases_rad: Reals) -> Reals:
        """What each heater adds to its own waveguide."""
        return phases_rad

    def segment_phases_rad(self, phases_rad: Reals, settled: bool) -> Reals:
        """Of each segment: now, or once all the heat has arrived."""
        return phases_rad

    def log_amplitudes(self, log_amplitudes: Reals) -> Reals:
        """Of each segment."""
        return log_amplitudes

    def between_facets(self, matrix: Complexes) -> Complexes:
        """The circuit's matrix, without the ports' gains."""
        return matrix

    def port_gains(self, gains: Complexes) -> Complexes:
        """[side, port]: the inputs, and then the outputs."""
        return gains

    def incoherent_powers(self, added: Reals, fields: Complexes, launched: Complexes) -> Reals:
        """Light that each output's power meter sees beside `fields`. An IQ receiver does not see it."""
        return added

    def digitized(self, values: Readouts) -> Readouts:
        """A reading, noise included: the fields or the powers of the receiver's first channels."""
        return values
