import math
from dataclasses import replace

import numpy as np
import pytest

from tests.foreign.bench import ForeignBench
from tests.foreign.judge import error, error_up_to_port_phases, floor, haar
from tests.foreign.lab import LAB, MESHES, SEEDS, foreign_lab


def characterize_within_budget(controller, truth):
    run = controller.characterize()
    assert run.reads == truth.reads <= 10 * truth.ports**2
    assert len(truth.sent) <= 11 * truth.ports
    return run


@pytest.mark.parametrize("mesh", MESHES)
def test_it_comes_near_the_floor_with_no_reads_and_nearer_with_a_round(tmp_path, mesh):
    open_loop, predicted, refined = [], [], []
    for seed in SEEDS:
        target = haar(8, seed)
        with foreign_lab(tmp_path, mesh, 8, seed=seed, vector_source=False) as (controller, truth):
            characterize_within_budget(controller, truth)
            reads = truth.reads
            run = controller.program(target)
            first_error = error(truth.true_matrix(), target)
            assert truth.reads == reads
            controller.program(target, refine=1)
            assert truth.reads - reads <= 2 * 8
        least = floor(truth, target)
        open_loop.append(first_error / least)
        predicted.append(run.error / first_error)
        refined.append(error(truth.true_matrix(), target) / least)
    assert np.median(refined) <= 1.05
    assert np.median(open_loop) <= 1.15
    assert np.median(predicted) == pytest.approx(1, abs=0.25)


def test_sixteen_ports_on_a_plain_clements_mesh(tmp_path):
    errors = []
    for seed in SEEDS:
        with foreign_lab(tmp_path, "clements", 16, seed=seed, vector_source=False) as (controller, truth):
            characterize_within_budget(controller, truth)
            controller.program(haar(16, seed), refine=1)
        errors.append(error(truth.true_matrix(), haar(16, seed)))
    assert np.median(errors) <= 0.025


class ListBench(ForeignBench):
    def read_outputs(self):
        return super().read_outputs().tolist()


SHORT_RANGE = {
    "physics": replace(LAB, current_drive=True, p_pi_mw=1.23, gamma_per_mw=0.006, dac_step=24e-3 / 65535),
    "heaters": {"drive": "current", "p_pi_mw": 1.23, "max_ma": 1e3 * math.sqrt(2.3 * 1.23e-3 / 1500)},
}
OTHER_CHIPS = {
    "lists": {"bench_type": ListBench},
    "small readings": {"physics": replace(LAB, receiver_gain=1e-4)},
    "large readings": {"physics": replace(LAB, receiver_gain=3e4)},
    "uneven ports": {"physics": replace(LAB, port_spread_db=3)},
    "stronger heaters than stated": {"physics": replace(LAB, p_pi_mw=14)},
    "weaker heaters than stated": {"physics": replace(LAB, p_pi_mw=26)},
    "couplers at 57:43": {"physics": replace(LAB, coupler_common_rad=0.07)},
    "current drive over 2.3 pi": SHORT_RANGE,
}


@pytest.mark.parametrize("options", OTHER_CHIPS.values(), ids=OTHER_CHIPS)
def test_other_chips_and_benches(tmp_path, options):
    target = haar(6, 1)
    with foreign_lab(tmp_path, "clements", 6, **options) as (controller, truth):
        characterize_within_budget(controller, truth)
        controller.program(target, refine=1)
    assert error(truth.true_matrix(), target) <= 1.15 * floor(truth, target)


@pytest.mark.parametrize("absent", [["screen*"], ["c0w*.phi", "c1w*.phi"]])
def test_missing_heaters_cost_only_port_phases(tmp_path, absent):
    target = haar(6, 1)
    with foreign_lab(tmp_path, "clements", 6, heaters={"absent": absent}) as (controller, truth):
        run = controller.program(target, refine=1)
    found = error_up_to_port_phases(truth.true_matrix(), target)
    assert found < 0.025
    assert run.error == pytest.approx(found, rel=0.15)


@pytest.mark.parametrize("dead", ["c2w2.theta", "c2w2.phi", "screen2"])
def test_a_dead_heater_is_named_and_the_error_stays_truthful(tmp_path, dead):
    target = haar(6, 1)
    with foreign_lab(tmp_path, "reck", 6, replace(LAB, dead=(dead,))) as (controller, truth):
        assert controller.characterize().dead_heaters == [dead]
        run = controller.program(target)
    assert run.error == pytest.approx(error(truth.true_matrix(), target), rel=0.25)
