import numpy as np
import pytest

from photonctl import compare, simulated_bench
from photonctl.calibration.characterize.first_estimate import first_estimate
from photonctl.calibration.characterize.settings import plan_drives
from photonctl.calibration.characterize.survey import Survey
from photonctl.calibration.model.design import Design
from photonctl.core.mesh.metrics import FreePhases, port_levels
from tests.support.chips import MESHES, make_chip


def estimate_and_miss(mesh, with_phases, **effects):
    """The miss is against the true matrix at a setting that the estimate has not seen."""
    chip = make_chip(mesh, 8)
    bench = simulated_bench(chip, "packaged", 2, **effects)
    drives, matrices = plan_drives(chip, 65), []
    for setting in drives:
        bench.set_drives(setting)
        matrices.append(bench.true_matrix())
    values = np.swapaxes(matrices[:-1], 1, 2)
    survey = Survey(drives[:-1], np.tile(np.arange(8), (64, 1)), values, 0, values[:0, :2], np.array([64]))
    estimate = first_estimate(Design(chip), survey if with_phases else survey.without_phases(), lambda: None)
    rows, columns = port_levels(matrices[-1])
    free = FreePhases.of_sides(8, not with_phases, not with_phases)
    miss = compare(estimate.model().predict(drives[-1]), rows[:, None] * matrices[-1] * columns, free).error
    return estimate, miss


@pytest.mark.parametrize("mesh", MESHES)
@pytest.mark.parametrize("with_phases", [True, False])
def test_it_starts_from_nothing_and_ends_near_enough_for_descent(mesh, with_phases):
    assert estimate_and_miss(mesh, with_phases)[1] < 0.3


@pytest.mark.parametrize("factor", [0.5, 1.5, 2])
def test_it_finds_a_p_pi_that_is_far_from_the_nominal(factor):
    estimate, miss = estimate_and_miss("clements", True, p_pi_factor=factor)
    assert np.median(estimate.values["slope"]) == pytest.approx(1 / factor, rel=0.12)
    assert miss < 0.4


@pytest.mark.parametrize("dead", ["c4w2.theta", "c5w5.phi", "c0w2.phi", "screen3"])
def test_it_tells_a_dead_heater_inside_or_at_a_port(dead):
    estimate, _ = estimate_and_miss("clements", True, dead_heaters=[dead])
    assert np.array(estimate.design.chip.heater_names)[~estimate.alive].tolist() == [dead]
