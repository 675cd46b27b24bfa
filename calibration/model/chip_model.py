"""A physical model of one chip, as fitted from outside measurements."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from photonctl.calibration.model.heater_map import HeaterMap
from photonctl.core.arrays import Complexes, Flags, Reals
from photonctl.core.chip.description import Chip
from photonctl.core.chip.heater_law import HeaterLaw
from photonctl.core.mesh.decomposition import cell_blocks, corrected
from photonctl.core.mesh.geometry import Mesh
from photonctl.core.mesh.metrics import port_levels
from photonctl.core.mesh.propagation import Couplers, segment_factors, segment_log_amplitudes

_PLAIN_FIELDS = ("coupler_error_rad", "cell_log_gain", "arm_log_gain", "input_log_gain", "output_log_gain")


@dataclass(frozen=True, eq=False)
class ChipModel:
    """Gains are natural logarithms of field amplitudes. The ports' phases are part of the offsets."""

    mesh: Mesh
    heaters: HeaterMap
    coupler_error_rad: Reals
    """Alpha and beta of each MZI in turn."""
    cell_log_gain: Reals
    arm_log_gain: Reals
    """Of each MZI's upper arm over its lower."""
    input_log_gain: Reals
    output_log_gain: Reals
    noise: float = 0.0
    """Rms of one I or Q channel in one read."""
    held_out_error: float = float("nan")
    """Relative error on settings that the fit has not seen, with the noise of the reads taken out."""

    @cached_property
    def couplers(self) -> Couplers:
        return Couplers(self.mesh, self.coupler_error_rad)

    @cached_property
    def log_amplitude(self) -> Reals:
        gains = (self.cell_log_gain, self.arm_log_gain, self.input_log_gain, self.output_log_gain)
        return segment_log_amplitudes(self.mesh, *gains)

    @property
    def dead(self) -> Flags:
        """Heaters that move no phase, or were never driven."""
        return self.heaters.law.slope <= 0

    def factors(self, phases_rad: Reals) -> Complexes:
        return segment_factors(self.mesh, phases_rad, self.log_amplitude)

    def predict(self, drives: Reals) -> Complexes:
        """The matrix that these drives give."""
        return self.couplers.matrix(self.factors(self.heaters.phases_rad(drives)))

    def levels_for(self, target: Complexes) -> tuple[Reals, Reals]:
        """Port levels at this target, from the losses alone.

        A sparse target says little of them, so a dense matrix is mixed in.
        """
        mesh, ideal_rad = self.mesh, np.zeros_like(self.coupler_error_rad)
        power = np.zeros((mesh.ports, mesh.ports))
        for weight, unitary in ((1.0, target), (0.05, np.fft.fft(np.eye(mesh.ports), norm="ortho"))):
            phases_rad = corrected(mesh, cell_blocks(mesh, unitary), ideal_rad).phases_rad
            power += weight * np.abs(Couplers(mesh, ideal_rad).matrix(self.factors(phases_rad))) ** 2
        return port_levels(np.sqrt(power).astype(np.complex128))

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        heaters = self.heaters
        return {
            **{name: getattr(self, name) for name in _PLAIN_FIELDS},
            "slope": heaters.law.slope,
            "curvature": heaters.law.curvature,
            "offset_rad": heaters.offset_rad,
            "crosstalk_values": heaters.crosstalk.data,
            "crosstalk_columns": heaters.crosstalk.indices,
            "crosstalk_row_starts": heaters.crosstalk.indptr,
            "substrate": heaters.substrate,
            "noise": np.array(self.noise),
            "held_out_error": np.array(self.held_out_error),
        }

    @classmethod
    def from_arrays(cls, chip: Chip, arrays: Mapping[str, NDArray[Any]]) -> "ChipModel":
        law = HeaterLaw(chip.heaters.drive, arrays["slope"], arrays["curvature"])
        sparse = (arrays["crosstalk_values"], arrays["crosstalk_columns"], arrays["crosstalk_row_starts"])
        crosstalk = csr_array(sparse, shape=(chip.geometry.slots, len(chip.heater_names)))
        return cls(
            mesh=chip.geometry,
            heaters=HeaterMap(chip.heater_slots, law, arrays["offset_rad"], crosstalk, arrays["substrate"]),
            noise=float(arrays["noise"]),
            held_out_error=float(arrays["held_out_error"]),
            **{name: arrays[name] for name in _PLAIN_FIELDS},
        )
