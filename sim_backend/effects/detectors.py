"""A power meter reads something in the dark, and sees a little of its neighbours' light."""

from typing import Annotated

import numpy as np
from pydantic import Field

from photonctl.core.arrays import Complexes, Readouts, Reals
from photonctl.core.spec import NonNegative, Spec
from photonctl.sim_backend.effect import Effect

_ROUGH = {"dark_level": 3e-4, "neighbour_light": 0.001}


class Keys(Spec):
    dark_level: NonNegative = 0.0
    """Rms of what each power meter reads in the dark, as a part of the launched power (`rough`: 3e-4)."""
    neighbour_light: Annotated[float, Field(ge=0, le=0.3)] = 0.0
    """The part of each neighbouring output's power that a power meter sees (`rough`: 0.001)."""


class Detectors(Effect[Keys]):
    key_model = Keys
    rough = _ROUGH

    def draw(self, random: np.random.Generator) -> None:
        # One channel more than the ports, for a reference that an emulated rack may wire up.
        self._dark = random.normal(0, self.keys.dark_level, self.made.circuit.ports + 1)

    def incoherent_powers(self, added: Reals, fields: Complexes, launched: Complexes) -> Reals:
        powers = np.pad(np.abs(fields) ** 2, 1)
        return np.asarray(added + self.keys.neighbour_light * (powers[:-2] + powers[2:]))

    def digitized(self, values: Readouts) -> Readouts:
        return values if np.iscomplexobj(values) else values + self._dark[: len(values)]


EFFECTS = {"detectors": Detectors}
