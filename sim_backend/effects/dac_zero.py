"""Each channel of the DAC puts out a little more or less than it is told."""

import numpy as np

from photonctl.core.arrays import Reals
from photonctl.core.spec import NonNegative, Spec
from photonctl.sim_backend.effect import Effect

_ROUGH = {"dac_zero_mv": 3.0}


class Keys(Spec):
    dac_zero_mv: NonNegative = 0.0
    """Rms offset of a DAC channel; under current drive, the current that this gives (`rough`: 3)."""


class DacZero(Effect[Keys]):
    key_model = Keys
    rough = _ROUGH

    def draw(self, random: np.random.Generator) -> None:
        ohm = self.made.resistance_ohm
        offset_v = random.normal(0, self.keys.dac_zero_mv / 1e3, len(ohm))
        self._offset = offset_v if self.made.law.drive == "voltage" else offset_v / ohm

    def at_terminals(self, drives: Reals) -> Reals:
        return drives + self._offset


EFFECTS = {"DAC zero": DacZero}
