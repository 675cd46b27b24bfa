"""A heater's waveguide loses more light as its phase grows."""

import numpy as np

from photonctl.core.arrays import Reals
from photonctl.core.spec import NonNegative, Spec
from photonctl.sim_backend.effect import Effect

_ROUGH = {"loss_db_per_pi": 0.02}


class Keys(Spec):
    loss_db_per_pi: NonNegative = 0.0
    """Loss of a heater's own waveguide for each pi of its phase (`rough`: 0.02)."""


class PhaseLoss(Effect[Keys]):
    key_model = Keys
    rough = _ROUGH

    def log_amplitudes(self, log_amplitudes: Reals) -> Reals:
        made = self.made
        loss_db = self.keys.loss_db_per_pi * made.law.slope * self.chip.settled_warm_square / np.pi
        on_segments_db = np.bincount(made.heater_segments, loss_db, len(log_amplitudes))
        return np.asarray(log_amplitudes - np.log(10) / 20 * on_segments_db)


EFFECTS = {"loss with phase": PhaseLoss}
