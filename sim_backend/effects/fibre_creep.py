"""The fibres creep, so that each port's gain wanders."""

import numpy as np

from photonctl.core.arrays import Complexes
from photonctl.core.spec import NonNegative, Spec
from photonctl.sim_backend.effect import Effect
from photonctl.sim_backend.random_walk import RandomWalk

_GRID_S = 60.0
_ROUGH = {"fibre_creep_db_per_sqrt_h": 0.1}


class Keys(Spec):
    fibre_creep_db_per_sqrt_h: NonNegative = 0.0
    """Random walk of each port's gain (`rough`: 0.1)."""


class FibreCreep(Effect[Keys]):
    key_model = Keys
    rough = _ROUGH

    def draw(self, random: np.random.Generator) -> None:
        db_per_sqrt_s = self.keys.fibre_creep_db_per_sqrt_h / np.sqrt(3600)
        self._walk_db = RandomWalk(random, 2 * self.made.circuit.ports, db_per_sqrt_s, _GRID_S)

    def port_gains(self, gains: Complexes) -> Complexes:
        return np.asarray(gains * 10 ** (self._walk_db.at(self.chip.age_s).reshape(gains.shape) / 20))


EFFECTS = {"fibre creep": FibreCreep}
