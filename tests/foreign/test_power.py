from dataclasses import replace

import numpy as np
import pytest

import photonctl
from tests.foreign.bench import ForeignPowerBench
from tests.foreign.judge import error_up_to_port_phases, floor, haar
from tests.foreign.lab import foreign_lab
from tests.foreign.physics import REALISTIC


def power_lab(folder, mesh, physics=REALISTIC):
    return foreign_lab(folder, mesh, 6, physics, vector_source=False, bench_type=ForeignPowerBench)


@pytest.mark.parametrize(("mesh", "gain"), [("clements", 1e-6), ("reck", 1e4)])
def test_powers_in_any_unit_program_the_chip(tmp_path, mesh, gain):
    target = haar(6, 1)
    with power_lab(tmp_path, mesh, replace(REALISTIC, receiver_gain=gain)) as (controller, truth):
        assert controller.characterize().reads == truth.reads <= 12 * 6**2
        errors = []
        for refine in (0, 1):
            run = controller.program(target, refine=refine)
            errors.append(error_up_to_port_phases(truth.true_matrix(), target))
            assert run.predicted
            assert run.error == pytest.approx(errors[-1], rel=0.25)
        assert not np.iscomplexobj(controller.measure())
    assert max(errors) <= 1.15 * floor(truth, target)


def test_calibrate_sends_no_drive_and_points_to_program(tmp_path):
    with (
        power_lab(tmp_path, "reck") as (controller, truth),
        pytest.raises(photonctl.InputError, match="`program`"),
    ):
        controller.calibrate("dft")
    assert (truth.sent, truth.reads) == ([], 0)
