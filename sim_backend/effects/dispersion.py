"""Away from the design wavelength, unequal path lengths move the phases, and a heater's phase goes as 1/λ."""

import numpy as np

from photonctl.core.arrays import Reals
from photonctl.core.spec import NonNegative, Spec
from photonctl.sim_backend.effect import Effect


class Keys(Spec):
    offset_rad_per_nm: NonNegative = 0.0
    """Rms change with wavelength of the phase at each heater's place. With it, heaters weaken as 1/λ."""


class Dispersion(Effect[Keys]):
    key_model = Keys

    def draw(self, random: np.random.Generator) -> None:
        circuit = self.made.circuit
        slots = random.normal(0, self.keys.offset_rad_per_nm, circuit.slots)
        self._rad_per_nm = np.bincount(circuit.slot_segment, slots, circuit.segments)

    def own_phases_rad(self, phases_rad: Reals) -> Reals:
        return phases_rad * self.chip.spec.design_wavelength_nm / self.chip.wavelength_nm

    def segment_phases_rad(self, phases_rad: Reals, settled: bool) -> Reals:
        detuning_nm = self.chip.wavelength_nm - self.chip.spec.design_wavelength_nm
        return np.asarray(phases_rad + self._rad_per_nm * detuning_nm)


EFFECTS = {"dispersion": Dispersion}
