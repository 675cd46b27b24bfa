"""A lead to each heater, and a ground bus that passes the heaters in turn and is earthed at both ends.

With r between neighbours and g = 1 / (R_heater + R_lead), the voltage u of the bus at each heater solves
(2 u[k] − u[k−1] − u[k+1]) / r = g[k] (V[k] − u[k]), with u = 0 beyond the ends.
"""

import numpy as np
from scipy.linalg import solve_banded

from photonctl.core.arrays import Reals
from photonctl.core.spec import NonNegative, Spec
from photonctl.sim_backend.effect import Effect

_ROUNDS = 4
"""Warming changes a resistance by a few per cent, so each round gains more than a digit."""
_ROUGH = {"ground_bus_ohm": 0.02, "lead_ohm": 20.0, "ground_ohm": 0.0}


class Keys(Spec):
    ground_bus_ohm: NonNegative = 0.0
    """Between neighbouring heaters, of a ground bus that is earthed at both ends (`rough`: 0.02)."""
    lead_ohm: NonNegative = 0.0
    """Rms resistance of the lead to each heater (`rough`: 20)."""


class GroundBus(Effect[Keys]):
    key_model = Keys
    rough = _ROUGH

    def draw(self, random: np.random.Generator) -> None:
        slots = self.made.heater_slots
        self._lead_ohm = np.abs(random.normal(0, self.keys.lead_ohm, len(slots)))
        circuit = self.made.circuit
        self._along_bus = np.lexsort((circuit.slot_y[slots], circuit.slot_x[slots]))

    def across_heaters(self, drives: Reals) -> Reals:
        made = self.made
        if made.law.drive == "current":
            return drives
        across = drives
        for _ in range(_ROUNDS):
            warm_ohm = made.resistance_ohm * (1 + made.law.curvature * made.law.warm_square(across))
            siemens = np.where(made.dead | made.shorted, 0.0, 1 / (warm_ohm + self._lead_ohm))
            across = (drives - self._bus_v(siemens, drives)) * warm_ohm / (warm_ohm + self._lead_ohm)
        return across

    def _bus_v(self, siemens: Reals, drives: Reals) -> Reals:
        share = self.keys.ground_bus_ohm * siemens[self._along_bus]
        bands = np.full((3, len(share)), -1.0)
        bands[1] = 2 + share
        bus_v = np.empty_like(drives)
        bus_v[self._along_bus] = solve_banded((1, 1), bands, share * drives[self._along_bus])
        return bus_v


EFFECTS = {"ground bus": GroundBus}
