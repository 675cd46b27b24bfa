"""What runs do about heat that is still arriving, on a chip whose model has that heat."""

import shutil
import time
from contextlib import contextmanager

import numpy as np
import pytest

from photonctl import CancelledError, Controller, compare
from photonctl.control import settling
from photonctl.core.clock import VirtualClock
from photonctl.core.mesh.metrics import levelled
from photonctl.pytest_plugin import SimulatedLab
from photonctl.sim_backend.bench import simulated_bench
from tests.support.chips import make_chip
from tests.support.labs import floor, truth

CHIP = make_chip("reck", 5)
SLOW_HEAT = {
    "thermal_resistance_c_per_w": 4,
    "stretch_rad_per_k": 0.015,
    "slow_crosstalk_part": 0.3,
    "heater_settle_s": 1,
    "read_time_s": 1,
}


@contextmanager
def lab_in(folder):
    bench = simulated_bench(CHIP, "packaged", 1, **SLOW_HEAT)
    with Controller(CHIP, bench, folder) as controller:
        yield SimulatedLab(CHIP, bench, controller)


@pytest.fixture(scope="module")
def fitted_store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("slow-heat")
    with lab_in(folder) as lab:
        lab.controller.characterize()
    return folder


@pytest.fixture
def lab(fitted_store, tmp_path):
    with lab_in(shutil.copytree(fitted_store, tmp_path / "store")) as one:
        yield one


def unsettled(bench):
    settled = bench.true_matrix(settled=True)
    return compare(bench.true_matrix(), levelled(settled, settled)).error


def test_a_run_says_how_long_settling_takes(lab):
    run = lab.controller.program("haar:1")
    assert run.bench_seconds < 5
    lab.bench.clock.sleep(run.settle_s / 2)
    assert unsettled(lab.bench) > 0.006
    lab.bench.clock.sleep(run.settle_s / 2)
    assert unsettled(lab.bench) < 0.004
    assert lab.controller.program("haar:1").settle_s == 0


def test_a_plain_chip_has_nothing_to_wait_for(simulated_lab):
    run = simulated_lab(ports=3).controller.program("haar:1", refine=1)
    assert (run.settle_s, run.note_codes.count("waited")) == (None, 0)


def test_a_chip_that_is_still_warming_does_not_contradict_its_model(lab):
    lab.controller.program("haar:1")
    early = lab.controller.verify()
    assert early.error > 0.05
    assert early.note_codes == ["warming"]
    assert lab.controller.plan("haar:1")[0].model_trust["doubt"] is None


@pytest.mark.parametrize(
    ("verb", "most"),
    [
        (lambda controller: controller.program("haar:1", refine=2), 1.15),
        (lambda controller: controller.program("haar:1") and controller.correct(), 1.15),
        (lambda controller: controller.calibrate("haar:1"), 2),
    ],
    ids=["refine", "correct", "ratio"],
)
def test_closed_loops_end_at_the_settled_chip_and_say_that_they_waited(lab, verb, most):
    run = verb(lab.controller)
    assert "waited" in run.note_codes
    assert truth(lab, run.target).error < most * floor(lab, run.target)


def cancel_when(controller, is_due):
    def on_progress(progress):
        if is_due(progress):
            controller.session.runner.cancel()

    controller.session.runner.on_progress = on_progress


def test_a_wait_can_be_cancelled(lab):
    cancel_when(lab.controller, lambda progress: progress.stage.startswith("waiting"))
    with pytest.raises(CancelledError):
        lab.controller.program("haar:1", refine=1)
    assert lab.bench.clock.now_s() < 5


def test_the_ratio_method_resumes_on_a_chip_that_has_cooled(lab):
    cancel_when(lab.controller, lambda progress: progress.reads == 30)
    with pytest.raises(CancelledError):
        lab.controller.calibrate("haar:1")
    cancel_when(lab.controller, lambda progress: False)
    lab.bench.clock.sleep(1000)
    run = lab.controller.calibrate("haar:1", resume=True)
    assert int(run.notes[run.note_codes.index("resumed")].split()[0]) >= 30
    assert truth(lab, run.target).error < 2.5 * floor(lab, run.target)


def test_a_sequence_says_what_its_pace_costs(lab):
    plans = lab.controller.plan(["haar:1", "haar:2", "haar:3", "haar:4"])
    steps = lab.controller.sequence(plans)
    errors = [unsettled(lab.bench) for _ in steps]
    note = steps.run.notes[steps.run.note_codes.index("pace")]
    said = float(note.partition("began and ")[2].split()[0])
    assert said == pytest.approx(np.sqrt(np.mean(np.square(errors))), rel=0.25)


def test_the_next_program_knows_of_the_heat_that_this_one_began(lab, monkeypatch):
    monkeypatch.setattr(settling, "SystemClock", VirtualClock)
    monkeypatch.setattr(time, "time", lab.bench.clock.now_s)
    run = lab.controller.program("haar:1")
    lab.bench.clock.sleep(20)
    with Controller(CHIP, lab.bench, lab.controller.store.folder) as later:
        assert later.session.settling.left_s() == pytest.approx(run.settle_s - 20, abs=2)
