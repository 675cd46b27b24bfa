"""A first model from a cold start, by peeling the mesh one half column at a time from the outputs.

Stepping the heaters of one half column turns U0 into W D W⁻¹ U0, where D holds the steps and W is the
mesh after them. With W known up to the next couplers, W⁻¹ (U U0⁻¹) W falls into 2×2 blocks. A block's
eigenvalues are the steps, and its eigenvectors the coupler and the phase between its two outputs.
"""

import cmath
import math
from dataclasses import replace

import numpy as np

from photonctl.calibration.characterize.survey import Survey, step_setting
from photonctl.calibration.model.chip_model import ChipModel
from photonctl.calibration.model.heater_map import HeaterMap
from photonctl.core.arrays import Complexes, Reals
from photonctl.core.chip.description import Chip
from photonctl.core.chip.heater_law import HeaterLaw
from photonctl.core.mesh.decomposition import sweep_phases
from photonctl.core.mesh.geometry import Mesh
from photonctl.core.mesh.metrics import port_levels

DEAD_SLOPE = 0.15
"""A heater that moves less than this part of its nominal phase counts as dead."""
_FAINT = 0.2


def peel(chip: Chip, survey: Survey) -> ChipModel:
    mesh, nominal = chip.geometry, HeaterMap.nominal(chip)
    segments = mesh.slot_segment[nominal.slots]
    heaters = np.arange(len(segments))
    planned_rad = np.zeros(mesh.segments)
    heat_rad = nominal.law.phase_rad(survey.drives)
    planned_rad[segments] = heat_rad[step_setting(mesh)[segments], heaters] - heat_rad[0]
    peeler = _Peeler(mesh, survey.matrices, planned_rad)
    peeler.run()

    planned_rad = planned_rad[segments]
    gain = np.divide(
        peeler.step_rad[segments], planned_rad, out=np.zeros(len(heaters)), where=planned_rad != 0
    )
    law = HeaterLaw(chip.heaters.drive, nominal.law.slope * gain * (gain > DEAD_SLOPE), nominal.law.curvature)
    error_rad, offset_rad = peeler.couplers_and_phases()
    offset_rad[nominal.slots] -= law.phase_rad(survey.drives[0])
    rms = np.sqrt(np.mean(np.abs(survey.matrices) ** 2, axis=0)).astype(np.complex128)
    output_levels, input_levels = port_levels(rms)
    middle = (np.log(output_levels).mean() - np.log(input_levels).mean()) / 2
    return ChipModel(
        mesh=mesh,
        heaters=replace(nominal, law=law, offset_rad=offset_rad),
        coupler_error_rad=error_rad,
        cell_log_gain=np.zeros(mesh.cells),
        arm_log_gain=np.zeros(mesh.cells),
        input_log_gain=-np.log(input_levels) - middle,
        output_log_gain=-np.log(output_levels) + middle,
    )


def _element(ratio: complex, angle_rad: float) -> Complexes:
    """A coupler, followed by a factor between its outputs that keeps the determinant at one."""
    root, cos, sin = cmath.sqrt(ratio), math.cos(angle_rad), math.sin(angle_rad)
    return np.array([[root * cos, 1j * root * sin], [1j * sin / root, cos / root]])


class _Peeler:
    def __init__(self, mesh: Mesh, matrices: Complexes, planned_rad: Reals) -> None:
        self.mesh, self.matrices, self.planned_rad = mesh, matrices, planned_rad
        self.base_inverse = np.linalg.pinv(matrices[0])
        self.after = np.eye(mesh.ports, dtype=np.complex128)
        self.step_rad = np.zeros(mesh.segments)
        self.angle_rad = np.full(2 * mesh.cells, np.pi / 4)
        self.ratio = np.ones(2 * mesh.cells, dtype=np.complex128)
        self.stuck = np.zeros(mesh.cells, dtype=np.bool_)
        """MZIs whose theta did not move: their first element stands for the whole MZI."""

    def run(self) -> None:
        mesh = self.mesh
        self.step_rad[mesh.output_segment] = (
            np.angle(np.diagonal(self._change(2 * mesh.columns)) * -1j) + np.pi / 2
        )
        for half_column in reversed(range(2 * mesh.columns)):
            column, second = divmod(half_column, 2)
            change = self._change(half_column)
            cells = np.flatnonzero(mesh.column == column).tolist()
            for cell in cells:
                w = int(mesh.waveguide[cell])
                if not self._from_own_steps(2 * cell + second, change[w : w + 2, w : w + 2]):
                    if second:
                        self.stuck[cell] = True
                    else:
                        self._from_upstream(cell)
                if self.stuck[cell] and not second:
                    self.ratio[2 * cell] = cmath.rect(1, cmath.phase(self.ratio[2 * cell]))
            for cell in cells:
                w = int(mesh.waveguide[cell])
                self.after[:, w : w + 2] = self.after[:, w : w + 2] @ self._element(2 * cell + second)

    def couplers_and_phases(self) -> tuple[Reals, Reals]:
        """The coupler errors, and the phase of every slot at the base setting."""
        mesh = self.mesh
        leftover = np.exp(1j * np.angle(np.diagonal(np.linalg.solve(self.after, self.matrices[0]))))
        unit = np.exp(1j * np.angle(self.ratio))
        elements = np.array([_element(*pair) for pair in zip(unit, self.angle_rad, strict=True)])
        blocks = elements[1::2] @ elements[0::2]
        blocks[mesh.input_segment // 4, :, mesh.input_segment % 2] *= leftover[:, None]
        split_rad = 2 * np.arctan2(np.abs(blocks[:, 0, 0]), np.abs(blocks[:, 1, 0]))
        theta_rad = np.where(self.stuck, split_rad, np.angle(unit[0::2]))
        error_rad = np.where(np.repeat(self.stuck, 2), 0.0, self.angle_rad - np.pi / 4)
        return error_rad, sweep_phases(mesh, blocks, theta_rad, error_rad)

    def _element(self, coupler: int) -> Complexes:
        return _element(complex(self.ratio[coupler]), float(self.angle_rad[coupler]))

    def _change(self, half_column: int) -> Complexes:
        change = self.matrices[1 + half_column] @ self.base_inverse @ self.after
        return np.asarray(np.linalg.solve(self.after, change), dtype=np.complex128)

    def _from_own_steps(self, coupler: int, block: Complexes) -> bool:
        """Find the coupler from the steps on its inputs. False if they were too small to show it."""
        (k00, k01), (k10, k11) = block.tolist()
        gap = cmath.sqrt((k00 - k11) ** 2 + 4 * k01 * k10)
        # Top steps go up and bottom steps go down, so the eigenvalue with the larger angle is the top's.
        centre = cmath.rect(1, -0.5)
        top, bottom = (cmath.phase((k00 + k11 + sign * gap) * centre) + 0.5 for sign in (1, -1))
        if top < bottom:
            top, bottom, gap = bottom, top, -gap
        # An input with no heater shows what crosstalk adds to both.
        top_planned, bottom_planned = self.planned_rad[2 * coupler : 2 * coupler + 2]
        common = bottom if not bottom_planned else top if not top_planned else 0.0
        self.step_rad[2 * coupler : 2 * coupler + 2] = top - common, bottom - common
        if abs(gap) < max(DEAD_SLOPE * max(abs(top_planned), abs(bottom_planned)), 0.05) or not (
            top_planned or bottom_planned
        ):
            return False
        upper, lower = 1j * k01 / gap, -1j * k10 / gap
        self.angle_rad[coupler] = math.atan2(2 * math.sqrt(abs(upper * lower)), ((k00 - k11) / gap).real) / 2
        size = math.sqrt((abs(upper) + 1e-12) / (abs(lower) + 1e-12))
        self.ratio[coupler] = cmath.rect(size, cmath.phase(upper + lower.conjugate()))
        return True

    def _from_upstream(self, cell: int) -> None:
        """Find an MZI's first coupler when neither of its inputs has a heater that works.

        A step in an MZI above it in the column before arrives by the top input alone, and so shows one
        column of the coupler; one below shows the other. In the first column the ports do the same.
        """
        w, column = int(self.mesh.waveguide[cell]), int(self.mesh.column[cell])
        if column:
            rows = self._change(2 * column - 1)[w : w + 2]
            candidates = [(rows[:, max(w - 2, 0) : w], False), (rows[:, w + 2 : w + 4], True)]
        else:
            candidates = []
        if all(np.linalg.norm(part) < _FAINT for part, _ in candidates):
            rows = np.linalg.solve(self.after, self.matrices[0])[w : w + 2].astype(np.complex128)
            fed = [side for side in (0, 1) if self.mesh.input_segment[w + side] == 4 * cell + side]
            candidates = [(rows[:, [w + side]], bool(side)) for side in fed]
        if not candidates:
            return
        part, by_bottom = max(candidates, key=lambda candidate: float(np.linalg.norm(candidate[0])))
        upper, lower = np.linalg.svd(part)[0][:, 0].tolist()
        bar, cross = (lower, upper) if by_bottom else (upper, lower)
        self.angle_rad[2 * cell] = math.atan2(abs(cross), abs(bar))
        turn = upper * lower.conjugate() * (-1j if by_bottom else 1j)
        self.ratio[2 * cell] = cmath.rect(1, cmath.phase(turn))
