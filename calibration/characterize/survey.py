"""The measurements that a model is fitted to: which settings, and taking them.

Setting 0 is the base. Setting 1 + d steps the heaters that feed the couplers of half column d, and the
next steps those on the outputs. The rest are random, and the last few of them are held out of the fit.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from photonctl.calibration.measuring.light import measure_light, require_light, require_linear
from photonctl.calibration.measuring.recorder import Recorder
from photonctl.calibration.model.heater_map import TURN_RAD
from photonctl.core.arrays import Complexes, Indices, Reals
from photonctl.core.chip.description import Chip
from photonctl.core.chip.limits import ROUNDING_MARGIN
from photonctl.core.errors import InputError
from photonctl.core.mesh.geometry import Mesh

# Where both inputs of a coupler have a heater, they step in opposite directions, so that they differ.
_TOP_STEP_RAD, _BOTTOM_STEP_RAD = 1.8, -1.3
_SPAN_RAD = TURN_RAD + 0.4
_MOST_PORTS = 128
"""The readings grow as N³, and the fit's time as N⁴."""


@dataclass(frozen=True, eq=False)
class Survey:
    drives: Reals
    """[setting, heater]"""
    matrices: Complexes
    """[setting, output, input]"""
    held_out: int
    noise: float
    """Rms of one I or Q channel, as one repeated read showed it."""

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        return {f"survey_{name}": np.asarray(value) for name, value in vars(self).items()}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, NDArray[Any]]) -> "Survey":
        held_out, noise = int(arrays["survey_held_out"]), float(arrays["survey_noise"])
        return cls(arrays["survey_drives"], arrays["survey_matrices"], held_out, noise)


def require_surveyable(chip: Chip) -> None:
    if chip.ports > _MOST_PORTS:
        raise InputError(
            f"a model can be fitted for up to {_MOST_PORTS} ports, not {chip.ports}; "
            "a larger chip can only be calibrated with `exact: true`"
        )


def stepped_settings(mesh: Mesh) -> int:
    """With the base."""
    return 2 * mesh.columns + 2


def setting_count(mesh: Mesh) -> int:
    # Two matrices' worth of the 7N² reads go on the checks of the light and the receiver.
    return min(stepped_settings(mesh) + 3 * mesh.ports + 12, 7 * mesh.ports - 2)


def expected_reads(mesh: Mesh) -> int:
    return (setting_count(mesh) + 1) * mesh.ports + 1


def step_setting(mesh: Mesh) -> Indices:
    """For each segment, the setting in which its heater is stepped."""
    half_column = 2 * np.repeat(mesh.column, 4) + np.tile([0, 0, 1, 1], mesh.cells)
    return np.concatenate([1 + half_column, np.full(mesh.ports, 1 + 2 * mesh.columns)])


def plan_drives(chip: Chip) -> Reals:
    """Every setting, within the heaters' limits and the power budget."""
    mesh, law, limits = chip.geometry, chip.nominal_law(), chip.limits()
    count, stepped = setting_count(mesh), stepped_settings(mesh)
    segments = mesh.slot_segment[chip.heater_slots]
    span_rad = np.minimum(law.phase_rad(limits.highest * ROUNDING_MARGIN), _SPAN_RAD)
    part = np.full((count, len(segments)), 0.5)
    on_bottom = (segments % 2 == 1) & (segments < 4 * mesh.cells)
    step_rad = np.where(on_bottom, _BOTTOM_STEP_RAD, _TOP_STEP_RAD)
    part[step_setting(mesh)[segments], np.arange(len(segments))] += step_rad / _SPAN_RAD

    # Each heater goes evenly through its range, in an order of its own. Some settings lean cool,
    # as programmed ones do.
    random = np.random.default_rng(0)
    randoms = count - stepped
    strata = random.permuted(np.tile(np.arange(randoms)[:, None], len(segments)), axis=0)
    lean = np.where(np.arange(randoms) % 2, 1.0, 1.5)[:, None]
    part[stepped:] = ((strata + random.random(strata.shape)) / randoms) ** lean

    heat_rad = part * span_rad
    # Under a tight budget the stepped settings keep their steps and give up the heat beneath them.
    while max(map(limits.budget_used, law.drives(heat_rad[:stepped]))) > ROUNDING_MARGIN**2:
        beneath_rad = heat_rad[:stepped].min(axis=0)
        heat_rad[:stepped] -= 0.2 * beneath_rad if beneath_rad.max() > 0.05 else 0.05 * heat_rad[:stepped]
    for setting in heat_rad[stepped:]:
        while limits.budget_used(law.drives(setting)) > ROUNDING_MARGIN**2:
            setting *= (setting / setting.max()) ** 0.1 * 0.99
    return law.drives(heat_rad)


def take_survey(recorder: Recorder) -> Survey:
    mesh = recorder.chip.geometry
    drives = plan_drives(recorder.chip)
    recorder.expected_reads = expected_reads(mesh)
    recorder.report("checking the light")
    light, _ = measure_light(recorder)
    recorder.report("surveying")
    matrices = np.empty((len(drives), mesh.ports, mesh.ports), dtype=np.complex128)
    for setting, matrix in zip(drives, matrices, strict=True):
        recorder.set_drives(setting)
        matrix[:] = recorder.read_matrix()
        require_light(matrix, light.noise)
    require_linear(recorder, light.noise)
    return Survey(drives, matrices, max(2, mesh.ports // 8), light.noise)
