"""Each facet sends a little of the light back, which crosses the circuit twice more and adds coherently.

The way back is the transpose, so the matrix becomes U (1 − R_in Uᵀ R_out U)⁻¹, with R diagonal.
"""

from typing import Annotated

import numpy as np
from pydantic import Field

from photonctl.core.arrays import Complexes
from photonctl.core.spec import Spec
from photonctl.sim_backend.effect import Effect

_ROUGH = {"facet_reflection": 0.003}


class Keys(Spec):
    facet_reflection: Annotated[float, Field(ge=0, le=0.3)] = 0.0
    """The part of the power that each facet reflects into the chip (`rough`: 0.003)."""


class Reflection(Effect[Keys]):
    key_model = Keys
    rough = _ROUGH

    def draw(self, random: np.random.Generator) -> None:
        phases_rad = random.uniform(0, 2 * np.pi, (2, self.made.circuit.ports, 1))
        self._inputs, self._outputs = np.sqrt(self.keys.facet_reflection) * np.exp(1j * phases_rad)

    def between_facets(self, matrix: Complexes) -> Complexes:
        round_trip = (self._inputs * matrix.T) @ (self._outputs * matrix)
        return np.asarray(matrix @ np.linalg.inv(np.eye(len(matrix)) - round_trip))


EFFECTS = {"reflection": Reflection}
