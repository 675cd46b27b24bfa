"""Self-configuration of a whole mesh: the order of the steps, and how light is routed for each."""

from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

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
from photonctl.calibration.model.heater_map import TURN_RAD
from photonctl.calibration.self_configure import direct, ratio
from photonctl.calibration.self_configure.diagonals import Diagonal, outermost_ports, triangle_diagonals
from photonctl.calibration.self_configure.phase_setter import PhaseSetter
from photonctl.calibration.self_configure.probes import ColumnProbe, Probe, RowProbe
from photonctl.core.arrays import Complexes, Flags, Reals
from photonctl.core.chip.description import Chip
from photonctl.core.errors import InputError, NoLightError
from photonctl.core.mesh.decomposition import block_product, cell_blocks, corrected
from photonctl.core.mesh.families import build_mesh
from photonctl.core.mesh.metrics import port_levels
from photonctl.core.mesh.mzi_mesh import Mesh
from photonctl.core.mesh.propagation import Couplers
from photonctl.core.spelling import did_you_mean

Method: TypeAlias = Literal["ratio", "direct"]
_MOST_SLACK_RAD = 1e-3
_DENSE_PART = 0.05


@dataclass(frozen=True, eq=False)
class Configured:
    drives: Reals
    matrix: Complexes
    """Measured afresh at the end."""
    limited: tuple[str, ...]
    short: Flags
    repeats: int


def require_supported(chip: Chip, method: str) -> None:
    """Raise `InputError` unless the method can work on this chip."""
    if method not in get_args(Method):
        raise InputError(
            f"unknown method '{method}': use ratio or direct{did_you_mean(method, get_args(Method))}"
        )
    mesh = chip.mzi_mesh
    if mesh is None or not mesh.family.self_configures:
        raise InputError(
            f"the {method} method needs the diagonal of drop ports and detectors that splits a mesh "
            f"into two triangles, unless it is one triangle. On a {chip.mesh} mesh, use `program`"
        )
    if len(chip.lit_inputs) < chip.ports:
        raise InputError(f"the {method} method lights every input, but not all are connected; use `program`")
    absent = np.setdiff1d(np.arange(mesh.slots), chip.heater_slots)
    # A screen at the ports sets only their phases.
    needed = absent if mesh.family.has_diagonal else np.setdiff1d(absent, mesh.screen_slots)
    if len(needed):
        raise InputError(
            f"the {method} method needs heaters that this chip lacks "
            f"({chip.geometry.slot_names[needed[0]]}); use `program`"
        )


def require_fields(power_bench: bool, method: str) -> None:
    if power_bench:
        raise InputError(
            f"the {method.title()} method needs the fields at the outputs, with their phases, and this bench "
            "reads only powers. Use `program`, which sets the chip from a model fitted to powers"
        )


def require_steady_phases(chip: Chip, model: ChipModel | None, method: str) -> None:
    """A triangle is set one lit input at a time, so it does without the inputs' phases."""
    if model is None or model.basis == "fields" or (model.sees_phases and not chip.has_diagonal):
        return
    ports = "inputs" if model.sees_phases else "ports"
    raise InputError(
        f"the {method.title()} method compares phases from read to read, but in the last characterization "
        f"the phases of the {ports} were not steady, or not read. Use `program`, which does without them"
    )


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


def require_full_turn(solver: DriveSolver, method: str) -> None:
    if np.median(solver.reach_rad) < TURN_RAD:
        raise InputError(
            f"the {method} method needs a full turn of phase, but within their limits the heaters reach "
            f"only {np.median(solver.reach_rad) / np.pi:.2f} pi. Use `program`, or check the limits"
        )


def expected_reads(mesh: Mesh, method: Method, vector_source: bool, repeats: int = 1) -> int:
    """With the check of the light before, and the measurement after."""
    reads = 2 * mesh.ports
    for diagonal in triangle_diagonals(mesh, backwards=False):
        reads += (
            ratio.field_probings(diagonal) if method == "ratio" else direct.element_probings(diagonal) + 1
        )
    for diagonal in triangle_diagonals(mesh, backwards=True):
        inputs = len(_inputs_of(mesh, diagonal))
        if method == "direct":
            reads += direct.element_probings(diagonal) + inputs
        else:
            reads += (
                ratio.power_probings(diagonal) if vector_source else ratio.field_probings(diagonal) * inputs
            )
    uses_detectors = mesh.family.has_diagonal and method == "ratio" and vector_source
    detector_checks = 2 + len(triangle_diagonals(mesh, backwards=True))
    return mesh.ports + 1 + detector_checks * uses_detectors + reads * repeats


def configure(
    recorder: Recorder, solver: DriveSolver, levels: tuple[Reals, Reals], target: Complexes, method: Method
) -> Configured:
    """Set the mesh to `target`. `levels` are the factors that even out the outputs and the inputs."""
    require_fields(recorder.power_bench, method)
    return _Configurer(recorder, solver, levels, method).run(target)


def _inputs_of(mesh: Mesh, diagonal: Diagonal) -> range:
    """The input ports whose light can reach a diagonal of the left triangle."""
    return range(int(mesh.waveguide[diagonal.cells[-1]]), mesh.ports)


class _Configurer:
    def __init__(
        self, recorder: Recorder, solver: DriveSolver, levels: tuple[Reals, Reals], method: Method
    ) -> None:
        self.recorder = recorder
        self.method = method
        self.mesh = usual_mesh(recorder.chip)
        self.output_levels, self.input_levels = levels
        self.launches_rows = method == "ratio" and recorder.vector_source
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
        mesh, recorder, setter = self.mesh, self.recorder, self.setter
        require_linear(recorder, self.light.noise)
        if not mesh.family.has_diagonal:
            left, right = np.eye(mesh.ports, dtype=np.complex128), target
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
        setter.commit()
        measured: Complexes = recorder.read_matrix(self.light.repeats)
        level = self.output_levels[:, None] * measured * self.input_levels
        if (undo := setter.undo_port_turns()) is not None:
            level *= np.outer(undo[1], undo[0])
        excess_rad = np.angle(np.diagonal(right.conj().T @ level @ left.conj().T))
        setter.turn_all(mesh.screen_slots, setter.knobs_rad[mesh.screen_slots] - excess_rad)
        require_linear(recorder, self.light.noise)

        recorder.report("measuring")
        setter.commit()
        matrix = recorder.read_matrix(self.light.repeats)
        require_light(matrix, self.light.noise)
        names = tuple(mesh.circuit.cell_names[cell] for cell in sorted(self.limited))
        return Configured(setter.drives.copy(), matrix, names, setter.solution.short, self.light.repeats)

    def _set_left(self, left: Complexes) -> None:
        mesh, recorder, setter = self.mesh, self.recorder, self.setter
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
                if powers.sum() < 0.01 * light.level:
                    raise NoLightError("no light: it has gone from the diagonal detectors during the run")
                return float(powers[detector])

            self._launch_row(left[diagonal.entry])
            self.limited += ratio.set_by_power(diagonal, self.setter, read_power)
            if all(self.setter.usable[slot] for slot in (*diagonal.theta_slots, *diagonal.phase_slots[1:])):
                self.setter.commit()
                require_detector(self.recorder, diagonal.entry, light)

    def _set_right(self, left: Complexes, right: Complexes) -> None:
        mesh, setter = self.mesh, self.setter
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
        if self.method == "direct":
            ports = outermost_ports(self.mesh, diagonal)
            self.limited += direct.set_by_elements(diagonal, goal, ports, self.setter, probe)
        else:
            noise = self.light.noise / np.sqrt(self.light.repeats)
            faint = float(np.linalg.norm(levels)) * max(3 * noise, 1e-9 * self.light.level)
            self.limited += ratio.set_by_fields(
                diagonal, goal, self.setter, probe, faint, self._recheck_light
            )

    def _recheck_light(self) -> None:
        """An MZI saw nothing: either the light has gone, or a dead heater keeps it from that MZI."""
        with self.recorder.detour():
            require_light(self.recorder.read_matrix(), self.light.noise)

    def _pass_only(self, waveguide: int) -> None:
        self.recorder.set_dropped(np.arange(self.mesh.ports) != waveguide)

    def _launch_row(self, row: Complexes) -> None:
        field = row.conj() * self.input_levels
        self.recorder.set_input(field * ((1 - 1e-12) / np.linalg.norm(field)))
