"""The foreign bench is a fair judge only if it is independent, and right."""

import ast
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from tests.foreign import judge
from tests.foreign.bench import ForeignBench, ForeignPowerBench
from tests.foreign.lab import MESHES, require_within_limits, whole_chip
from tests.foreign.physics import EXACT, LAB

INDEPENDENT = ("bench", "chip", "floor_plan", "judge", "physics")


@pytest.mark.parametrize("module", INDEPENDENT)
def test_it_imports_nothing_from_photonctl(module):
    nodes = list(ast.walk(ast.parse(Path(__file__).with_name(f"{module}.py").read_text(encoding="utf-8"))))
    imported = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    imported += [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    outside = set(imported) - {f"tests.foreign.{name}" for name in INDEPENDENT}
    assert {name.partition(".")[0] for name in outside} <= {"copy", "dataclasses", "math", "numpy", "scipy"}


@pytest.mark.parametrize(
    ("bench_type", "read"), [(ForeignBench, "read_outputs"), (ForeignPowerBench, "read_powers")]
)
def test_it_has_the_members_of_the_contract_alone(bench_type, read):
    members = {name for name in dir(bench_type(whole_chip("reck", 2, LAB), True)) if name[0] != "_"}
    setters = {"set_drives", "set_input", "set_drop_ports"}
    assert members == {"vector_source", read, "read_diagonal", "make_safe", *setters}


@pytest.mark.parametrize("mesh", MESHES)
def test_a_cold_perfect_mesh_reverses_the_ports(mesh):
    matrix = whole_chip(mesh, 5, replace(EXACT, coupler_sigma_rad=0)).true_matrix()
    np.testing.assert_allclose(abs(matrix), np.eye(5)[::-1], atol=1e-14)


@pytest.mark.parametrize("mesh", MESHES)
def test_its_coupler_errors_follow_the_papers_law(mesh):
    perfect, rough = (whole_chip(mesh, 24, replace(EXACT, coupler_sigma_rad=sigma)) for sigma in (0, 0.01))
    drives = np.random.default_rng(1).uniform(0, 8, 24**2)
    perfect.drive(drives)
    rough.drive(drives)
    found = judge.error_raw(rough.true_matrix(), perfect.true_matrix())
    assert found == pytest.approx(np.sqrt(2 * 23) * 0.01, rel=0.15)


@pytest.mark.parametrize("volts", [10.001, -0.001, np.nan])
def test_a_drive_past_a_limit_is_noticed(volts):
    chip = whole_chip("reck", 2, EXACT)
    ForeignBench(chip, True).set_drives([0, volts, 0, 0])
    with pytest.raises(AssertionError):
        require_within_limits(chip, {"max_v": 10, "resistance_ohm": 1500}, None)
