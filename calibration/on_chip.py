"""Self-configuration of a whole mesh: the order of the steps, and how light is routed for each."""

from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

import numpy as np

from photonctl.calibration import direct, ratio
from photonctl.calibration.chains import Chain, outermost_ports, triangle_chains
from photonctl.calibration.heater_map import TURN_RAD, DriveSolver
from photonctl.calibration.light import (
    measure_diagonal_light,
    measure_light,
    require_detector,
    require_light,
    require_linear,
)
from photonctl.calibration.meter import Meter
from photonctl.calibration.phase_panel import PhasePanel
from photonctl.calibration.probes import ColumnProbe, Probe, RowProbe
from photonctl.core.arrays import Complexes, Flags, Reals
from photonctl.core.chip import Chip
from photonctl.core.decomposition import block_product, cell_blocks
from photonctl.core.errors import InputError, NoLightError
from photonctl.core.geometry import Mesh
from photonctl.core.spelling import did_you_mean

Method: TypeAlias = Literal["ratio", "direct"]
_MOST_SLACK_RAD = 1e-3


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
    if chip.mesh == "clements":
        raise InputError(
            f"the {method} method needs the diagonal of drop ports and detectors that splits a rectangular "
            "mesh into two triangles (mesh: clements-diagonal). On a plain clements mesh, use `program`"
        )
    absent = set(chip.geometry.slot_names) - set(chip.heater_names)
    needed = sorted(name for name in absent if chip.mesh != "reck" or not name.startswith("screen"))
    if needed:
        raise InputError(
            f"the {method} method needs heaters that this chip lacks ({needed[0]}); use `program`"
        )


def require_full_turn(solver: DriveSolver, method: str) -> None:
    if np.median(solver.reach_rad) < TURN_RAD:
        raise InputError(
            f"the {method} method needs a full turn of phase, but within their limits the heaters reach "
            f"only {np.median(solver.reach_rad) / np.pi:.2f} pi. Use `program`, or check the limits"
        )


def expected_reads(mesh: Mesh, method: Method, vector_source: bool, repeats: int = 1) -> int:
    """With the check of the light before, and the measurement after."""
    reads = 2 * mesh.ports
    for chain in triangle_chains(mesh, backwards=False):
        reads += ratio.field_probings(chain) if method == "ratio" else direct.element_probings(chain) + 1
    for chain in triangle_chains(mesh, backwards=True):
        inputs = len(_inputs_of(mesh, chain))
        if method == "direct":
            reads += direct.element_probings(chain) + inputs
        else:
            reads += ratio.power_probings(chain) if vector_source else ratio.field_probings(chain) * inputs
    uses_detectors = mesh.kind != "reck" and method == "ratio" and vector_source
    detector_checks = 2 + len(triangle_chains(mesh, backwards=True))
    return mesh.ports + 1 + detector_checks * uses_detectors + reads * repeats


def configure(
    meter: Meter, solver: DriveSolver, levels: tuple[Reals, Reals], target: Complexes, method: Method
) -> Configured:
    """Set the mesh to `target`. `levels` are the factors that even out the outputs and the inputs."""
    return _Configurer(meter, solver, levels, method).run(target)


def _inputs_of(mesh: Mesh, chain: Chain) -> range:
    """The input ports whose light can reach a chain of the left triangle."""
    return range(int(mesh.waveguide[chain.cells[-1]]), mesh.ports)


class _Configurer:
    def __init__(
        self, meter: Meter, solver: DriveSolver, levels: tuple[Reals, Reals], method: Method
    ) -> None:
        self.meter, self.method, self.mesh = meter, method, meter.chip.geometry
        self.output_levels, self.input_levels = levels
        self.launches_rows = method == "ratio" and meter.vector_source
        self.limited: list[int] = []
        meter.expected_reads = expected_reads(self.mesh, method, meter.vector_source)
        meter.report("checking the light")
        self.light, _ = measure_light(meter)
        meter.expected_reads = expected_reads(self.mesh, method, meter.vector_source, self.light.repeats)
        slack_rad = min(2 * self.light.noise / self.light.level, _MOST_SLACK_RAD)
        self.panel = PhasePanel(self.mesh, meter, solver, slack_rad)

    def run(self, target: Complexes) -> Configured:
        mesh, meter, panel = self.mesh, self.meter, self.panel
        require_linear(meter, self.light.noise)
        if mesh.kind == "reck":
            left, right = np.eye(mesh.ports, dtype=np.complex128), target
            meter.report("setting the mesh")
            for chain in triangle_chains(mesh, backwards=False):
                meter.light_port(chain.entry)
                self._set_column(chain, right)
        else:
            blocks = cell_blocks(mesh, target)
            left, right = (
                block_product(mesh, blocks, half) for half in (mesh.input_phase, ~mesh.input_phase)
            )
            self._set_left(left)
            self._set_right(left, right)

        meter.report("setting the screen")
        panel.commit()
        level = self.output_levels[:, None] * meter.read_matrix(self.light.repeats) * self.input_levels
        excess = np.diagonal(right.conj().T @ level @ left.conj().T)
        # A screen heater that cannot move sets the global phase for the others.
        stuck = ~np.array(panel.usable)[mesh.screen_slots]
        excess_rad = np.angle(excess) - np.angle(excess[stuck].sum())
        knobs_rad, before_rad = panel.knobs_rad[mesh.screen_slots] - excess_rad, panel.model_phases_rad()
        panel.turn_all(mesh.screen_slots, knobs_rad)
        if stuck.any():
            warmed_rad = (panel.model_phases_rad() - before_rad)[mesh.screen_slots[stuck]].mean()
            panel.turn_all(mesh.screen_slots, knobs_rad + warmed_rad)
        require_linear(meter, self.light.noise)

        meter.report("measuring")
        panel.commit()
        matrix = meter.read_matrix(self.light.repeats)
        require_light(matrix, self.light.noise)
        names = tuple(mesh.cell_names[cell] for cell in sorted(self.limited))
        return Configured(
            panel.solution.drives.copy(), matrix, names, panel.solution.short, self.light.repeats
        )

    def _set_left(self, left: Complexes) -> None:
        mesh, meter, panel = self.mesh, self.meter, self.panel
        meter.report("setting the left triangle")
        if self.launches_rows:
            self._set_left_by_power(left)
            return
        # With the right triangle in the bar state, the one diagonal port that passes has its own output.
        right_thetas = mesh.theta_slots[~mesh.input_phase]
        panel.turn_all(right_thetas, np.pi)
        for chain in triangle_chains(mesh, backwards=True):
            self._pass_only(chain.entry)
            inputs = _inputs_of(mesh, chain)
            probe = RowProbe(meter, panel, self.input_levels, self.light.repeats, chain.entry, inputs)
            self._set_chain(chain, left[chain.entry], probe, self.input_levels)
        panel.turn_all(right_thetas, 0.0)

    def _set_left_by_power(self, left: Complexes) -> None:
        light = measure_diagonal_light(self.meter)
        for chain in triangle_chains(self.mesh, backwards=True):

            def read_power(detector: int = chain.entry) -> float:
                self.panel.commit()
                powers = self.meter.read_diagonal(light.repeats)
                if powers.sum() < 0.01 * light.level:
                    raise NoLightError("no light: it has gone from the diagonal detectors during the run")
                return float(powers[detector])

            self._launch_row(left[chain.entry])
            self.limited += ratio.set_by_power(chain, self.panel, read_power)
            if all(self.panel.usable[2 * cell] and self.panel.usable[2 * cell + 1] for cell in chain.cells):
                self.panel.commit()
                require_detector(self.meter, chain.entry, light)

    def _set_right(self, left: Complexes, right: Complexes) -> None:
        mesh, panel = self.mesh, self.panel
        self.meter.report("setting the right triangle")
        # One lit port would spread over the diagonal and leak through every switch. The bar state
        # keeps it in one waveguide.
        left_thetas = mesh.theta_slots[mesh.input_phase]
        left_rad = panel.knobs_rad[left_thetas]
        if not self.launches_rows:
            panel.turn_all(left_thetas, np.pi)
        panel.turn_all(mesh.screen_slots, 0.0)
        for chain in triangle_chains(mesh, backwards=False):
            self._pass_only(chain.entry)
            if self.launches_rows:
                self._launch_row(left[chain.entry])
            else:
                self.meter.light_port(chain.entry)
            self._set_column(chain, right)
        panel.turn_all(left_thetas, left_rad)

    def _set_column(self, chain: Chain, right: Complexes) -> None:
        probe = ColumnProbe(self.meter, self.panel, self.output_levels, self.light.repeats)
        self._set_chain(chain, right[:, chain.entry].copy(), probe, self.output_levels)

    def _set_chain(self, chain: Chain, goal: Complexes, probe: Probe, levels: Reals) -> None:
        if self.method == "direct":
            ports = outermost_ports(self.mesh, chain)
            self.limited += direct.set_by_elements(chain, goal, ports, self.panel, probe)
        else:
            noise = self.light.noise / np.sqrt(self.light.repeats)
            faint = float(np.linalg.norm(levels)) * max(3 * noise, 1e-9 * self.light.level)
            self.limited += ratio.set_by_fields(chain, goal, self.panel, probe, faint, self._recheck_light)

    def _recheck_light(self) -> None:
        """An MZI saw nothing: either the light has gone, or a dead heater keeps it from that MZI."""
        with self.meter.detour():
            require_light(self.meter.read_matrix(), self.light.noise)

    def _pass_only(self, waveguide: int) -> None:
        self.meter.set_dropped(np.arange(self.mesh.ports) != waveguide)

    def _launch_row(self, row: Complexes) -> None:
        field = row.conj() * self.input_levels
        self.meter.set_input(field * ((1 - 1e-12) / np.linalg.norm(field)))
