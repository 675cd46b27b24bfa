"""A heater's phase is not quite in proportion to its power, since dn/dT rises with the temperature."""

from typing import Annotated

import numpy as np
from pydantic import Field

from photonctl.core.arrays import Reals
from photonctl.core.spec import Spec
from photonctl.sim_backend.effect import Effect

_ROUGH = {"heater_bend": 0.01}


class Keys(Spec):
    heater_bend: Annotated[float, Field(ge=-0.1, le=0.3)] = 0.0
    """At the power for 2 pi, a heater's own phase is greater by this part (`rough`: 0.01)."""


class HeaterBend(Effect[Keys]):
    key_model = Keys
    rough = _ROUGH

    def own_phases_rad(self, phases_rad: Reals) -> Reals:
        return phases_rad * (1 + self.keys.heater_bend * phases_rad / (2 * np.pi))


EFFECTS = {"heater bend": HeaterBend}
