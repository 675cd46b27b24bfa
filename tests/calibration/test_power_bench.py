"""The verbs on benches that hide phases: power meters, unsteady fibres, and inputs with no fibre."""

from contextlib import contextmanager

import numpy as np
import pytest

import photonctl
from photonctl.core.errors import InputError, NoLightError
from photonctl.runs.run import Run
from photonctl.targets.named import haar_unitary
from tests.support.chips import make_chip
from tests.support.drifting_day import simulate
from tests.support.floor import floor_error
from tests.support.power_labs import all_ports, error_without_ports

TARGET = haar_unitary(5, 1)
POWERS = {"receiver": "power"}
WANDERING = {"port_phase_walk_rad": 0.01}
SCRAMBLED = {"switch_scrambles_phase": True}
TEN_HOURS_S = 36_000


@contextmanager
def opened(folder, effects, mesh="clements", **keys):
    chip = make_chip(mesh, len(TARGET), **keys)
    bench = photonctl.simulated_bench(
        chip, "packaged", 1, source="one-port", drift_rad_per_sqrt_h=0.015, **effects
    )
    with photonctl.Controller(chip, bench, folder) as controller:
        yield controller, bench


@pytest.mark.parametrize(("effects", "reason"), [(POWERS, "power meters"), (WANDERING, "fibres")])
def test_without_phases_the_error_is_predicted_and_follows_drift(tmp_path, effects, reason):
    with opened(tmp_path, effects) as (controller, bench):
        blind = controller.program(TARGET)
        first = error_without_ports(bench, TARGET)
        assert first <= 1.15 * floor_error(bench.truth, TARGET, free=all_ports(5))
        assert (blind.powers, blind.power_metrics, blind.measured) == (None, None, None)

        bench.clock.sleep(TEN_HOURS_S)
        drifted = controller.verify()
        assert drifted.error == pytest.approx(error_without_ports(bench, TARGET), rel=0.25)
        assert drifted.error > 5 * first
        assert (drifted.predicted, drifted.unseen_phases) == (True, ["input", "output"])
        assert any(reason in note for note in drifted.notes)
        assert not any("no heaters" in note for note in drifted.notes)
        assert drifted.powers == pytest.approx(np.abs(bench.true_matrix()) ** 2, rel=0.04, abs=1e-3)
        assert not np.iscomplexobj(controller.measure())

        controller.correct()
        assert error_without_ports(bench, TARGET) < drifted.error / 3
        controller.update_model()
        refined = controller.program(TARGET, refine=1)
        assert error_without_ports(bench, TARGET) < 1.5 * first
        stored = controller.store.run(refined.id)
        assert stored.power_metrics == refined.power_metrics
        assert np.array_equal(stored.powers, refined.powers)


def test_the_error_is_never_better_than_the_powers_show(tmp_path):
    with opened(tmp_path, POWERS) as (controller, bench):
        controller.program(TARGET)
        read_powers = bench.read_powers
        bench.read_powers = lambda: read_powers()[::-1]
        run = controller.verify()
    assert run.power_metrics.total_variation_distance > 0.2
    assert run.error**2 >= 2 * (1 - run.power_metrics.amplitude_fidelity)


def test_with_no_model_only_the_powers_are_judged(tmp_path):
    with opened(tmp_path, POWERS) as (controller, bench):
        run = controller.verify("dft")
        powers = np.abs(bench.true_matrix()) ** 2
    for _ in range(500):
        powers /= powers.sum(axis=1, keepdims=True)
        powers /= powers.sum(axis=0)
    assert (run.error, run.matrix, run.predicted) == (None, None, False)
    assert run.power_metrics.total_variation_distance == pytest.approx(
        np.abs(powers - 0.2).sum() / 10, abs=0.003
    )
    assert run.power_metrics.amplitude_fidelity == pytest.approx(np.sqrt(0.2 * powers).sum() / 5, abs=0.003)
    assert Run.from_summary(run.summary()).power_metrics == run.power_metrics


def test_equal_powers_from_every_input_are_not_taken_for_a_stuck_switch(tmp_path):
    with opened(tmp_path, POWERS, heaters={"absent": ["screen*"], "max_v": 8.2}) as (controller, _):
        run = controller.program("dft", refine=1)
    assert run.power_metrics.total_variation_distance < 0.01
    # The output phases are neither set nor seen, and one reason is enough.
    assert sum("phases" in note for note in run.notes) == 1


@pytest.mark.parametrize("effects", [POWERS, {}])
def test_only_connected_inputs_are_lit_and_judged(tmp_path, effects):
    with opened(tmp_path, effects, connected_inputs=[1, 2, 4]) as (controller, bench):
        lit = set()
        set_input = bench.set_input
        bench.set_input = lambda field: (lit.update(np.flatnonzero(field).tolist()), set_input(field))
        run = controller.program(TARGET, refine=1)
        assert error_without_ports(bench, TARGET) < 0.008
        assert (lit, run.reads, run.unlit_inputs) == ({1, 2, 4}, 6, [0, 3])
        assert run.error < 0.008
        assert np.any(controller.measure(), axis=0).tolist() == [False, True, True, False, True]


@pytest.mark.parametrize(
    ("effects", "keys", "cause"),
    [(POWERS, {}, "Ratio method needs the fields"), ({}, {"connected_inputs": [0]}, "connected")],
)
def test_calibrate_refuses_before_anything_moves(tmp_path, effects, keys, cause):
    with opened(tmp_path, effects, "reck", **keys) as (controller, bench):
        with pytest.raises(InputError, match=f"{cause}.*`program`"):
            controller.calibrate(TARGET)
        assert (controller.store.runs(), bench.clock.now_s()) == ([], 0)


def test_a_lone_input_is_not_blamed_on_a_switch(tmp_path):
    with opened(tmp_path, {}, connected_inputs=[2]) as (controller, _):
        run = controller.program(TARGET, refine=1)
    assert run.error < 0.008
    assert not any("switch" in note for note in run.notes)


def test_calibrate_refuses_wandering_fibres(tmp_path):
    with (
        opened(tmp_path, WANDERING, "reck") as (controller, _),
        pytest.raises(InputError, match="not steady"),
    ):
        controller.calibrate(TARGET)


def test_behind_a_scrambling_switch_the_error_is_measured_without_input_phases(tmp_path):
    with opened(tmp_path, SCRAMBLED, "reck") as (controller, bench):
        for run in (
            controller.calibrate(TARGET),
            controller.program(TARGET, refine=1),
            controller.verify(TARGET),
        ):
            assert (run.predicted, run.unseen_phases) == (False, ["input"])
            assert run.error < 0.04
            assert any("from one input to the next" in note for note in run.notes)
        assert run.error == pytest.approx(error_without_ports(bench, TARGET), rel=0.25)


def test_meters_in_the_dark_are_no_light(tmp_path):
    with opened(tmp_path, POWERS) as (controller, bench):
        controller.program(TARGET)
        bench.source.launch = lambda field: bench.source.make_safe()
        for verb in (controller.verify, lambda: controller.program(TARGET, refine=1)):
            with pytest.raises(NoLightError):
                verb()


def test_hold_keeps_a_dense_target_by_its_powers():
    left, held = (
        simulate("clements", "program", 5, 0.4, 0.06, hold, by_powers=True) for hold in (False, True)
    )
    assert held.corrections > 0
    assert np.median(held.errors) < np.median(left.errors) / 2
