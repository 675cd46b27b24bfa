"""Light that misses the waveguide at an input, and reaches every output's meter through the substrate."""

import numpy as np

from photonctl.core.arrays import Complexes, Reals
from photonctl.core.spec import NonNegative, Spec
from photonctl.sim_backend.effect import Effect

_ROUGH = {"substrate_light": 3e-4}


class Keys(Spec):
    substrate_light: NonNegative = 0.0
    """Mean part of an input's power that reaches each power meter incoherently (`rough`: 3e-4)."""


class SubstrateLight(Effect[Keys]):
    key_model = Keys
    rough = _ROUGH

    def draw(self, random: np.random.Generator) -> None:
        ports = self.made.circuit.ports
        # The powers of speckle are exponentially distributed.
        self._paths = random.exponential(self.keys.substrate_light, (ports, ports))

    def incoherent_powers(self, added: Reals, fields: Complexes, launched: Complexes) -> Reals:
        return np.asarray(added + self._paths @ np.abs(launched) ** 2)


EFFECTS = {"substrate light": SubstrateLight}
