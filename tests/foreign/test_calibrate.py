from dataclasses import replace

import numpy as np
import pytest

from tests.foreign.judge import error, error_raw, haar, sparse_and_structured
from tests.foreign.lab import LAB, NO_CROSSTALK, RATIO_MESHES, SEEDS, foreign_lab
from tests.foreign.physics import EXACT

every_mesh_and_source = pytest.mark.parametrize(
    ("mesh", "vector_source"), [(mesh, vector) for mesh in RATIO_MESHES for vector in (True, False)]
)


@every_mesh_and_source
@pytest.mark.parametrize("ports", [8, 16])
def test_small_coupler_errors_are_corrected_exactly(tmp_path, mesh, vector_source, ports):
    physics, target = replace(EXACT, coupler_sigma_rad=0.001), haar(ports, 1)
    with foreign_lab(tmp_path, mesh, ports, physics, vector_source=vector_source) as (controller, truth):
        run = controller.calibrate(target)
    assert error_raw(truth.true_matrix(), target) < 1e-9
    assert run.reads == truth.reads
    if vector_source:
        assert truth.reads <= (3 if mesh == "reck" else 7) * ports**2 + ports


@pytest.mark.parametrize("mesh", RATIO_MESHES)
def test_large_coupler_errors_meet_the_papers_law_and_defeat_direct(tmp_path, mesh):
    # At this size and sigma, as at N = 64 and 0.02, many MZIs are limited.
    ports, sigma_rad, errors = 12, 0.1, {"ratio": [], "direct": []}
    for seed in SEEDS:
        physics, target = replace(EXACT, coupler_sigma_rad=sigma_rad), haar(ports, seed)
        with foreign_lab(tmp_path, mesh, ports, physics, seed=seed) as (controller, truth):
            for method, found in errors.items():
                controller.calibrate(target, method=method)
                found.append(error_raw(truth.true_matrix(), target))
    assert 1e-3 < np.median(errors["ratio"]) <= np.sqrt(2 / 3) * ports * sigma_rad**2
    assert np.median(errors["direct"]) > 2 * np.median(errors["ratio"])


@pytest.mark.parametrize(
    ("mesh", "vector_source", "physics", "bound"),
    [
        pytest.param("reck", True, NO_CROSSTALK, 0.05, id="reck-no-crosstalk"),
        pytest.param("reck", False, LAB, 0.055, id="reck-one-port"),
        pytest.param("clements-diagonal", False, NO_CROSSTALK, 0.04, id="clements-one-port-no-crosstalk"),
        pytest.param("clements-diagonal", True, LAB, 0.045, id="clements"),
    ],
)
def test_a_realistic_chip_from_a_cold_start(tmp_path, mesh, vector_source, physics, bound):
    errors = []
    # Each chip takes seconds on a bench of plain products.
    for seed in SEEDS[:3]:
        target = haar(16, seed)
        with foreign_lab(tmp_path, mesh, 16, physics, seed=seed, vector_source=vector_source) as lab:
            run = lab[0].calibrate(target)
        errors.append(error(lab[1].true_matrix(), target))
        assert run.error == pytest.approx(errors[-1], rel=0.1)
    assert np.median(errors) <= bound


@every_mesh_and_source
@pytest.mark.parametrize("ports", [2, 3, 5, 8])
@pytest.mark.parametrize(
    ("physics", "bound"),
    [(replace(EXACT, coupler_sigma_rad=0), 1e-9), (NO_CROSSTALK, 0.12)],
    ids=["perfect", "realistic"],
)
def test_targets_with_zeros_and_structure(tmp_path, mesh, vector_source, ports, physics, bound):
    with foreign_lab(tmp_path, mesh, ports, physics, vector_source=vector_source) as (controller, truth):
        for name, target in sparse_and_structured(ports).items():
            controller.calibrate(target)
            assert error(truth.true_matrix(), target) < bound, name
