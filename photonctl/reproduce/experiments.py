"""Runs one trial. Every matrix of a simulated chip is read through its bench, never from its hidden truth."""

from functools import cache
from pathlib import Path

import numpy as np

from photonctl.calibration.measuring.recorder import Recorder
from photonctl.calibration.model.drive_solver import DriveSolver
from photonctl.calibration.model.heater_map import HeaterMap
from photonctl.calibration.self_configure.procedure import configure, usual_mesh
from photonctl.control.controller import Controller
from photonctl.core.arrays import Complexes, Reals
from photonctl.core.bench.guard import GuardedBench
from photonctl.core.bench.protocol import Bench
from photonctl.core.chip.description import Chip, Heaters
from photonctl.core.mesh.decomposition import block_product, cell_blocks, corrected, decompose, sweep_phases
from photonctl.core.mesh.families import FAMILIES, MeshKind, build_mesh
from photonctl.core.mesh.metrics import compare, in_phase_with
from photonctl.core.mesh.propagation import on_segments
from photonctl.reproduce.samples import Sample, Trial
from photonctl.sim_backend.bench import simulated_bench
from photonctl.targets.named import haar_unitary

_WORK_A_PORT_SQUARED = {
    "uncorrected": 0.01,
    "random-signs": 0.01,
    "local": 0.005,
    "direct": 1.0,
    "ratio": 1.0,
    "program": 8.0,
}


def work(trial: Trial) -> int:
    """Roughly in proportion to its time, to order the trials and to move the progress bar."""
    reads_diagonal = trial.method == "ratio" and FAMILIES[trial.mesh].has_diagonal
    return round(_WORK_A_PORT_SQUARED[trial.method] * trial.ports**2 * (3 if reads_diagonal else 1)) + 5


def run_trial(trial: Trial, scratch: Path) -> Sample:
    """`scratch` is a folder for the stores that `program` needs."""
    target = haar_unitary(trial.ports, trial.seed)
    if trial.method == "local":
        return _correct_locally(trial, target)
    chip = _paper_chip(trial.mesh, trial.ports)
    bench = simulated_bench(
        chip, "paper", trial.seed, coupler_sigma_rad=trial.sigma_rad, coupler_mu_rad=trial.mu_rad
    )
    if trial.method == "program":
        return _program(trial, chip, bench, target, scratch)

    limits = chip.limits()
    recorder = Recorder(chip, GuardedBench(bench, limits))
    solver = DriveSolver(HeaterMap.nominal(chip), limits, chip.free_phases())
    if trial.method == "direct" or trial.method == "ratio":
        done = configure(recorder, solver, (np.ones(chip.ports), np.ones(chip.ports)), target, trial.method)
        reads = recorder.reads
        maps = _element_errors(recorder, done.matrix, target) if trial.study == "maps" else {}
        return Sample(trial, compare(done.matrix, target).error_raw, len(done.limited), reads, None, maps)
    recorder.set_drives(
        solver.solve(on_segments(chip.geometry, _ideal_phases_rad(trial, chip, target))).drives
    )
    return Sample(trial, compare(recorder.read_matrix(), target).error_raw)


@cache
def _paper_chip(mesh: MeshKind, ports: int) -> Chip:
    heaters = Heaters(resistance_ohm=1500, p_pi_mw=20, max_v=10, exact=True)
    return Chip(name="paper", mesh=mesh, ports=ports, heaters=heaters)


def _own_random(trial: Trial) -> np.random.Generator:
    """A stream apart from the target's, which the bare seed gives."""
    return np.random.default_rng([trial.seed, 1])


def _ideal_phases_rad(trial: Trial, chip: Chip, target: Complexes) -> Reals:
    mesh = usual_mesh(chip)
    phases_rad = decompose(target, chip.mesh).phases_rad
    if trial.method == "uncorrected":
        return phases_rad
    theta_rad = phases_rad[mesh.theta_slots] * _own_random(trial).choice([-1, 1], mesh.cells)
    return sweep_phases(mesh, cell_blocks(mesh, target), theta_rad, np.zeros(2 * mesh.cells))


def _correct_locally(trial: Trial, target: Complexes) -> Sample:
    """Each MZI on its own, as in the paper. This method is told the coupler errors, so it needs no bench."""
    mesh = build_mesh(trial.mesh, trial.ports)
    errors_rad = _own_random(trial).normal(trial.mu_rad, trial.sigma_rad, (2, mesh.cells))
    found = corrected(mesh, cell_blocks(mesh, target), errors_rad.T.ravel())
    return Sample(trial, compare(found.matrix(*errors_rad), target).error_raw, len(found.limited))


def _program(trial: Trial, chip: Chip, bench: Bench, target: Complexes, scratch: Path) -> Sample:
    with Controller(chip, bench, scratch / f"{trial.mesh}-{trial.seed}") as controller:
        survey_reads = controller.characterize().reads
        run = controller.program(target, refine=1)
    assert run.metrics is not None
    return Sample(trial, run.metrics.error_raw, len(run.limited), run.reads, survey_reads)


def _element_errors(recorder: Recorder, matrix: Complexes, target: Complexes) -> dict[str, Reals]:
    maps = {"U": np.abs(in_phase_with(matrix, target) - target)}
    mesh = usual_mesh(recorder.chip)
    if not mesh.family.has_diagonal:
        return maps
    blocks = cell_blocks(mesh, target)
    left, right = (block_product(mesh, blocks, half) for half in (mesh.input_phase, ~mesh.input_phase))
    maps["U1"] = np.empty(target.shape)
    maps["U2"] = np.empty(target.shape)
    for waveguide in range(mesh.ports):
        column, row = _through_one_waveguide(recorder, waveguide)
        maps["U1"][waveguide] = np.abs(_turned_towards(row, left[waveguide]) - left[waveguide])
        maps["U2"][:, waveguide] = np.abs(_turned_towards(column, right[:, waveguide]) - right[:, waveguide])
    return maps


def _through_one_waveguide(recorder: Recorder, waveguide: int) -> tuple[Complexes, Complexes]:
    """With all others dropped, the matrix is a column of the right triangle times a row of the left."""
    recorder.set_dropped(np.arange(recorder.ports) != waveguide)
    columns = []
    for port in range(recorder.ports):
        recorder.light_port(port)
        columns.append(recorder.read_outputs())
    outputs, _, inputs = np.linalg.svd(np.column_stack(columns))
    return outputs[:, 0], inputs[0]


def _turned_towards(vector: Complexes, goal: Complexes) -> Complexes:
    return in_phase_with(vector[None], goal[None]).ravel()
