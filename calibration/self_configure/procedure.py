"""Self-configuration of a whole mesh: the order of the steps, and how light is routed for each."""

from dataclasses import dataclass

import numpy as np

from photonctl.calibration.measuring.light import (
    measure_diagonal_light,
    measure_light,
    require_detector,
    require_light,
    require_linear,
)
from photonctl.calibration.measuring.recorder import Recorder
from photonctl.calibration.model.chip_model import ChipModel
from photonctl.calibration.model.drive_solver import DriveSolver
from photonctl.calibration.self_configure import ratio
from photonctl.calibration.self_configure.diagonals import Diagonal, triangle_diagonals
from photonctl.calibration.self_configure.method import Task
from photonctl.calibration.self_configure.methods import METHODS
from photonctl.calibration.self_configure.phase_setter import PhaseSetter
from photonctl.calibration.self_configure.probes import ColumnProbe, Probe, RowProbe
from photonctl.calibration.self_configure.requirements import require_fields
from photonctl.core.arrays import Complexes, Flags, Reals
from photonctl.core.chip.description import Chip
from photonctl.core.errors import NoLightError
from photonctl.core.mesh.decomposition import block_product, cell_blocks, corrected
from photonctl.core.mesh.families import build_mesh
from photonctl.core.mesh.metrics import port_levels
from photonctl.core.mesh.mzi_mesh import Mesh
from photonctl.core.mesh.propagation import Couplers

_MOST_SLACK_RAD = 1e-3
"""A heater is not moved for less than the noise of a read, or than this."""
_DENSE_PART = 0.05
"""Enough to level a sparse target's ports, and too little to change those of a dense one."""
_FAINT_NOISES = 3.0
"""A path is dark below this many times the noise."""
_ROUNDING = 1e-9
"""On a noiseless bench, it is dark below this part of the light."""
_GONE = 0.01
"""The part of the light on the diagonal below which it has gone."""
_FULL_FIELD = 1 - 1e-12
"""The norm of a launched row, which rounding must not take above 1."""


@dataclass(frozen=True, eq=False)
class Configured:
    drives: Reals
    matrix: Complexes
    """Measured afresh at the end."""
    limited: tuple[str, ...]
    out_of_range: Flags
    repeats: int


def usual_mesh(chip: Chip) -> Mesh:
    """The methods work on the mesh with its usual cell, wherever the chip's heaters are."""
    return build_mesh(chip.mesh, chip.ports)


def port_levels_at(mesh: Mesh, model: ChipModel, target: Complexes) -> tuple[Reals, Reals]:
    """From the model's losses alone. A sparse target says little of them, so a dense matrix is mixed in."""
    ideal_rad = np.zeros_like(model.coupler_error_rad)
    power = np.zeros((mesh.ports, mesh.ports))
    for weight, unitary in ((1.0, target), (_DENSE_PART, np.fft.fft(np.eye(mesh.ports), norm="ortho"))):
        phases_rad = corrected(mesh, cell_blocks(mesh, unitary), ideal_rad).segment_phases_rad
        power += weight * np.abs(Couplers(mesh.circuit, ideal_rad).matrix(model.factors(phases_rad))) ** 2
    return port_levels(np.sqrt(power).astype(np.complex128))


def expected_reads(mesh: Mesh, method: str, vector_source: bool, repeats: int = 1) -> int:
    """With the check of the light before, and the measurement after."""
    chosen = METHODS[method]
    uses_detectors = mesh.family.has_diagonal and chosen.uses_detectors and vector_source
    left = triangle_diagonals(mesh, backwards=True)
    reads = 2 * mesh.ports + sum(chosen.reads(one, 1) for one in triangle_diagonals(mesh, backwards=False))
    for diagonal in left:
        inputs = len(_inputs_of(mesh, diagonal))
        reads += ratio.power_reads(diagonal) if uses_detectors else chosen.reads(diagonal, inputs)
    detector_checks = 2 + len(left)
    return mesh.ports + 1 + detector_checks * uses_detectors + reads * repeats


def configure(
    recorder: Recorder, solver: DriveSolver, levels: tuple[Reals, Reals], target: Complexes, method: str
) -> Configured:
    """Set the mesh to `target`. `levels` are the factors that even out the outputs and the inputs."""
    require_fields(recorder.power_bench, method)
    return _Configurer(recorder, solver, levels, method).run(target)


def _inputs_of(mesh: Mesh, diagonal: Diagonal) -> range:
    """The input ports whose light can reach a diagonal of the left triangle."""
    return range(int(mesh.waveguide[diagonal.cells[-1]]), mesh.ports)


class _Configurer:
    def __init__(
        self, recorder: Recorder, solver: DriveSolver, levels: tuple[Reals, Reals], method: str
    ) -> None:
        self.recorder = recorder
        self.method = METHODS[method]
        self.mesh = usual_mesh(recorder.chip)
        self.output_levels, self.input_levels = levels
        self.launches_rows = self.method.uses_detectors and recorder.vector_source
        self.limited: list[int] = []
        recorder.expected_reads = expected_reads(self.mesh, method, recorder.vector_source)
        recorder.report("checking the light")
        self.light, _ = measure_light(recorder)
        recorder.expected_reads = expected_reads(
            self.mesh, method, recorder.vector_source, self.light.repeats
        )
        slack_rad = min(2 * self.light.noise / self.light.level, _MOST_SLACK_RAD)
        self.setter = PhaseSetter(self.mesh, recorder, solver, slack_rad)

    def run(self, target: Complexes) -> Configured:
        mesh = self.mesh
        recorder = self.recorder
        setter = self.setter
        require_linear(recorder, self.light.noise)
        setter.make_up_for_slow_heat()
        if not mesh.family.has_diagonal:
            left = np.eye(mesh.ports, dtype=np.complex128)
            right = target
            recorder.report("setting the mesh")
            for diagonal in triangle_diagonals(mesh, backwards=False):
                recorder.light_port(diagonal.entry)
                self._set_column(diagonal, right)
        else:
            blocks = cell_blocks(mesh, target)
            left, right = (
                block_product(mesh, blocks, half) for half in (mesh.input_phase, ~mesh.input_phase)
            )
            self._set_left(left)
            self._set_right(left, right)

        recorder.report("setting the screen")
        setter.settle()
        measured: Complexes = recorder.read_matrix(self.light.repeats)
        level = self.output_levels[:, None] * measured * self.input_levels
        if (undo := setter.undo_port_turns()) is not None:
            level *= np.outer(undo[1], undo[0])
        excess_rad = np.angle(np.diagonal(right.conj().T @ level @ left.conj().T))
        setter.turn_all(mesh.screen_slots, setter.knobs_rad[mesh.screen_slots] - excess_rad)
        require_linear(recorder, self.light.noise)

        recorder.report("measuring")
        setter.settle()
        matrix = recorder.read_matrix(self.light.repeats)
        require_light(matrix, self.light.noise)
        names = tuple(mesh.circuit.cell_names[cell] for cell in sorted(self.limited))
        return Configured(
            setter.drives.copy(), matrix, names, setter.solution.out_of_range, self.light.repeats
        )

    def _set_left(self, left: Complexes) -> None:
        mesh = self.mesh
        recorder = self.recorder
        setter = self.setter
        recorder.report("setting the left triangle")
        if self.launches_rows:
            self._set_left_by_power(left)
            return
        # With the right triangle in the bar state, the one diagonal port that passes has its own output.
        right_thetas = mesh.theta_slots[~mesh.input_phase]
        setter.turn_all(right_thetas, np.pi)
        for diagonal in triangle_diagonals(mesh, backwards=True):
            self._pass_only(diagonal.entry)
            inputs = _inputs_of(mesh, diagonal)
            probe = RowProbe(recorder, setter, self.input_levels, self.light.repeats, diagonal.entry, inputs)
            self._set_diagonal(diagonal, left[diagonal.entry], probe, self.input_levels)
        setter.turn_all(right_thetas, 0.0)

    def _set_left_by_power(self, left: Complexes) -> None:
        light = measure_diagonal_light(self.recorder)
        for diagonal in triangle_diagonals(self.mesh, backwards=True):

            def read_power(detector: int = diagonal.entry) -> float:
                self.setter.commit()
                powers = self.recorder.read_diagonal(light.repeats)
                if powers.sum() < _GONE * light.level:
                    raise NoLightError("no light: it has gone from the diagonal detectors during the run")
                return float(powers[detector])

            self._launch_row(left[diagonal.entry])
            self.limited += ratio.set_by_power(diagonal, self.setter, read_power)
            if all(self.setter.usable[slot] for slot in (*diagonal.theta_slots, *diagonal.phase_slots[1:])):
                self.setter.commit()
                require_detector(self.recorder, diagonal.entry, light)

    def _set_right(self, left: Complexes, right: Complexes) -> None:
        mesh = self.mesh
        setter = self.setter
        self.recorder.report("setting the right triangle")
        # One lit port would spread over the diagonal and leak through every switch. The bar state
        # keeps it in one waveguide.
        left_thetas = mesh.theta_slots[mesh.input_phase]
        left_rad = setter.knobs_rad[left_thetas]
        if not self.launches_rows:
            setter.turn_all(left_thetas, np.pi)
        setter.turn_all(mesh.screen_slots, 0.0)
        for diagonal in triangle_diagonals(mesh, backwards=False):
            self._pass_only(diagonal.entry)
            if self.launches_rows:
                self._launch_row(left[diagonal.entry])
            else:
                self.recorder.light_port(diagonal.entry)
            self._set_column(diagonal, right)
        setter.turn_all(left_thetas, left_rad)

    def _set_column(self, diagonal: Diagonal, right: Complexes) -> None:
        probe = ColumnProbe(self.recorder, self.setter, self.output_levels, self.light.repeats)
        self._set_diagonal(diagonal, right[:, diagonal.entry].copy(), probe, self.output_levels)

    def _set_diagonal(self, diagonal: Diagonal, goal: Complexes, probe: Probe, levels: Reals) -> None:
        noise = self.light.noise / np.sqrt(self.light.repeats)
        faint = float(np.linalg.norm(levels)) * max(_FAINT_NOISES * noise, _ROUNDING * self.light.level)
        task = Task(self.mesh, diagonal, goal, self.setter, probe, faint, self._recheck_light)
        self.limited += self.method.set_diagonal(task)

    def _recheck_light(self) -> None:
        """An MZI saw nothing: either the light has gone, or a dead heater keeps it from that MZI."""
        with self.recorder.detour():
            require_light(self.recorder.read_matrix(), self.light.noise)

    def _pass_only(self, waveguide: int) -> None:
        self.recorder.set_dropped(np.arange(self.mesh.ports) != waveguide)

    def _launch_row(self, row: Complexes) -> None:
        field = row.conj() * self.input_levels
        self.recorder.set_input(field * (_FULL_FIELD / np.linalg.norm(field)))
