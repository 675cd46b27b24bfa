"""Light in the wrong polarisation meets other couplers and other phases, and adds to the powers."""

from typing import Annotated

import numpy as np
from pydantic import Field

from photonctl.core.arrays import Complexes, Reals
from photonctl.core.mesh.propagation import Couplers
from photonctl.core.spec import Spec
from photonctl.sim_backend.effect import Effect

_COUPLER_ERROR_RAD = 0.25
"""The other mode is less confined, so more of it crosses."""
_COUPLER_SIGMA_RAD = 0.05
_HEATER_STRENGTH = 0.7
"""Less of the other mode lies in the core, which is what the heat changes most."""
_ROUGH = {"other_polarisation": 0.003}


class Keys(Spec):
    other_polarisation: Annotated[float, Field(ge=0, le=0.5)] = 0.0
    """Power in the other polarisation, as a part of that in the right one (`rough`: 0.003)."""


class OtherPolarisation(Effect[Keys]):
    key_model = Keys
    rough = _ROUGH

    def draw(self, random: np.random.Generator) -> None:
        circuit = self.made.circuit
        errors_rad = random.normal(_COUPLER_ERROR_RAD, _COUPLER_SIGMA_RAD, len(circuit.couplers))
        self._couplers = Couplers(circuit, errors_rad)
        self._cold = np.exp(self.made.log_amplitude + 1j * random.uniform(0, 2 * np.pi, circuit.segments))

    def incoherent_powers(self, added: Reals, fields: Complexes, launched: Complexes) -> Reals:
        made = self.made
        own_rad = _HEATER_STRENGTH * made.law.slope * self.chip.warm_square()
        factors = self._cold * np.exp(1j * np.bincount(made.heater_segments, own_rad, len(self._cold)))
        others = made.output_gain * self._couplers.outputs(factors, launched)
        return np.asarray(added + self.keys.other_polarisation * np.abs(others) ** 2)


EFFECTS = {"other polarisation": OtherPolarisation}
