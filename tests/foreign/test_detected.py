import numpy as np
import pytest

from tests.foreign.bench import ForeignBench, ForeignPowerBench
from tests.foreign.lab import foreign_lab
from tests.foreign.physics import REALISTIC
from tests.support.detected import astray, scaled_error

LAYER = np.array([[3.0, -1.0, 0.0], [0.5, 2.0, 1.0], [1.0, 1.0, -2.0]])


@pytest.mark.parametrize("bench_type", [ForeignBench, ForeignPowerBench])
def test_routes_and_a_matrix_as_the_detectors_see_them(tmp_path, bench_type):
    opened = foreign_lab(tmp_path, "clements", 6, REALISTIC, vector_source=False, bench_type=bench_type)
    errors = []
    with opened as (controller, truth):
        controller.program("route:0=3,4=1")
        assert astray(truth.true_matrix(), {0: 3, 4: 1}).max() < 0.002
        for as_detected in (False, True):
            controller.program(LAYER, embed=True, as_detected=as_detected)
            errors.append(scaled_error(truth.true_matrix()[:3, :3], LAYER, bench_type is ForeignPowerBench))
    assert errors[1] < min(0.02, errors[0] / 3)
