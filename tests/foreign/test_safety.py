"""`foreign_lab` checks every drive of every test against the limits. Here they bind, and things break."""

import numpy as np
import pytest

import photonctl
from tests.foreign.bench import ForeignBench
from tests.foreign.judge import error, haar
from tests.foreign.lab import RATIO_MESHES, foreign_lab
from tests.foreign.physics import EXACT

TARGET = haar(5, 1)
VERBS = {
    "characterize": lambda controller: controller.characterize(),
    "calibrate": lambda controller: controller.calibrate(TARGET),
    "refine": lambda controller: controller.program(TARGET, refine=1),
}
every_verb = pytest.mark.parametrize("verb", VERBS.values(), ids=VERBS)
every_source = pytest.mark.parametrize("vector_source", [True, False], ids=["vector", "one-port"])


def is_safe(truth):
    return truth.times_made_safe > 0 and not truth.drives.any()


@pytest.mark.parametrize("verb", ["calibrate", "refine"])
def test_the_chip_stays_programmed_after_a_normal_exit(tmp_path, verb):
    with foreign_lab(tmp_path, "clements-diagonal", 5) as (controller, truth):
        run = VERBS[verb](controller)
        measured = controller.measure()
    np.testing.assert_allclose(truth.drives, run.drives, atol=truth.physics.dac_step)
    np.testing.assert_allclose(measured, truth.true_matrix(), atol=5e-3)
    assert error(truth.true_matrix(), TARGET) < 0.05
    assert not truth.dropped.any()


def test_limits_that_bind_are_kept(tmp_path):
    heaters = {"max_v": 7.5, "overrides": {"c2w1.theta": {"max_v": 4}}}
    with foreign_lab(tmp_path, "reck", 5, heaters=heaters, budget_mw=600) as (controller, truth):
        controller.program(TARGET, refine=1)
    sent = np.array(truth.sent)
    assert 7.4 < sent.max() <= 7.5
    assert 3.8 < sent[:, truth.names.index("c2w1.theta")].max() <= 4
    assert 540 < (sent**2 / 1.5).sum(axis=1).max() <= 600


def test_a_bad_target_moves_nothing(tmp_path):
    with foreign_lab(tmp_path, "reck", 5) as (controller, truth):
        for target in (np.eye(4), np.full((5, 5), np.nan), np.ones((5, 5))):
            with pytest.raises(photonctl.InputError):
                controller.calibrate(target)
    assert (truth.sent, truth.reads) == ([], 0)


@every_verb
@pytest.mark.parametrize("fault", [OSError, KeyboardInterrupt])
def test_a_fault_or_an_interrupt_makes_the_chip_safe(tmp_path, verb, fault):
    class FailingBench(ForeignBench):
        def read_outputs(self):
            if self._chip.reads >= self._chip.dark_after_reads:
                assert self._chip.drives.any()
                raise fault("the cable fell out")
            return super().read_outputs()

    with foreign_lab(tmp_path, "reck", 5, bench_type=FailingBench) as (controller, truth):
        controller.program(TARGET)
        truth.dark_after_reads = truth.reads + 7
        with pytest.raises((fault, photonctl.HardwareError), match="the cable fell out"):
            verb(controller)
        assert is_safe(truth)


@pytest.mark.parametrize("mesh", RATIO_MESHES)
@every_source
@pytest.mark.parametrize(
    ("verb", "lit_reads"),
    [
        ("characterize", 0),
        ("characterize", 60),
        ("calibrate", 0),
        ("calibrate", 25),
        ("refine", 0),
        ("refine", 7),
    ],
)
def test_no_light_is_diagnosed(tmp_path, mesh, vector_source, verb, lit_reads):
    with foreign_lab(tmp_path, mesh, 5, vector_source=vector_source) as (controller, truth):
        controller.program(TARGET)
        truth.dark_after_reads = truth.reads + lit_reads
        with pytest.raises(photonctl.NoLightError, match="no light"):
            VERBS[verb](controller)
        assert is_safe(truth)


@pytest.mark.parametrize("lit_reads", [0, 25])
def test_no_light_is_diagnosed_with_no_noise_to_compare_with(tmp_path, lit_reads):
    with foreign_lab(tmp_path, "reck", 5, EXACT) as (controller, truth):
        truth.dark_after_reads = lit_reads
        with pytest.raises(photonctl.NoLightError):
            controller.calibrate(TARGET)
        assert is_safe(truth)


@pytest.mark.parametrize("mesh", RATIO_MESHES)
@every_source
@every_verb
def test_a_receiver_that_clips_in_silence_is_diagnosed(tmp_path, mesh, vector_source, verb):
    with foreign_lab(tmp_path, mesh, 5, vector_source=vector_source) as (controller, truth):
        controller.program(TARGET)
        truth.full_scale = 0.3
        with pytest.raises(photonctl.SaturationError, match="saturated"):
            verb(controller)
        assert is_safe(truth)


@every_verb
def test_clipping_is_diagnosed_behind_a_switch_that_ignores_amplitude(tmp_path, verb):
    class SwitchBench(ForeignBench):
        def set_input(self, field):
            super().set_input(np.asarray(field) != 0)

    with foreign_lab(tmp_path, "reck", 5, vector_source=False, bench_type=SwitchBench) as (controller, truth):
        assert controller.calibrate(TARGET).error < 0.05
        truth.full_scale = 0.3
        with pytest.raises(photonctl.SaturationError):
            verb(controller)
        assert is_safe(truth)


def test_diagonal_detectors_that_clip_are_diagnosed(tmp_path):
    with foreign_lab(tmp_path, "clements-diagonal", 5) as (controller, truth):
        truth.detector_full_scale = 0.1
        with pytest.raises(photonctl.SaturationError):
            controller.calibrate(TARGET)
        assert is_safe(truth)


def test_a_dead_diagonal_detector_is_diagnosed(tmp_path):
    with foreign_lab(tmp_path, "clements-diagonal", 5) as (controller, truth):
        truth.detector_gains[2] = 0
        with pytest.raises(photonctl.NoLightError):
            controller.calibrate(TARGET)
        assert is_safe(truth)
