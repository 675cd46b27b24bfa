"""`sequence`: what is checked first, what is stored, and each way out of the loop."""

import sys
from contextlib import suppress

import numpy as np
import pytest

import photonctl
from photonctl import Controller, HardwareError, InputError, LimitError
from photonctl.control import bench_handle, open_run
from tests.support.labs import lab
from tests.support.plain_bench import WatchedBench, small_chip

CHIP = small_chip()
ROWS = np.random.default_rng(0).uniform(1, 6, (5, len(CHIP.heater_names)))


@pytest.fixture
def bench():
    return WatchedBench(CHIP)


@pytest.fixture
def controller(bench, tmp_path):
    """With no `with` block, so that only the loop can make the chip safe."""
    opened = Controller(CHIP, bench, tmp_path)
    yield opened
    opened.close()


@pytest.fixture
def watchful(monkeypatch):
    monkeypatch.setattr(bench_handle, "WATCH_INTERVAL_S", 0.0)
    monkeypatch.setattr(open_run, "WATCH_TICK_S", 0.005)


def test_each_setting_is_on_while_the_body_runs_and_all_are_one_run(controller, bench):
    for step in controller.sequence(ROWS):
        np.testing.assert_array_equal(bench.drives, ROWS[step.index])
        np.testing.assert_array_equal(step.drives, ROWS[step.index])
        controller.read(input=step.index % 2)
    (listed,) = controller.store.runs()
    run = controller.store.run(listed.id)
    assert (run.kind, run.state, run.settings, run.reads) == ("sequence", "done", 5, 5)
    np.testing.assert_array_equal(controller.store.steps(run.id), ROWS)
    assert controller.store.reading_count(run.id) == 5
    np.testing.assert_array_equal(run.drives, ROWS[-1])
    assert controller.status()["run_id"] == run.id


def test_a_long_sequence_is_stored_in_order(controller):
    rows = np.random.default_rng(1).uniform(0, 6, (600, ROWS.shape[1]))
    steps = controller.sequence(iter(rows))
    for _ in steps:
        break
    np.testing.assert_array_equal(controller.store.steps(steps.run.id), rows)


@pytest.mark.parametrize(
    ("last", "error"),
    [
        (ROWS[0] + 10, LimitError),
        (ROWS[0] * np.nan, LimitError),
        (ROWS[0][1:], InputError),
        (ROWS[0] * 1j, InputError),
        ("haar:1", InputError),
    ],
)
def test_one_bad_setting_moves_nothing(controller, bench, last, error):
    with pytest.raises(error, match="step 5"):
        controller.sequence([*ROWS, last])
    assert (bench.written, controller.store.runs()) == ([], [])


def test_a_setting_changed_after_the_check_is_not_played(controller, bench):
    rows = ROWS.copy()
    for _ in controller.sequence(rows):
        rows[:] = 9.0
    np.testing.assert_array_equal(bench.written, ROWS)


def handed_on(steps):
    """As a progress bar does."""
    for step in steps:  # noqa: UP028
        yield step


WRAPPERS = pytest.mark.parametrize(
    "wrap", [lambda steps: steps, enumerate, handed_on, lambda steps: zip(steps, ROWS, strict=True)]
)


@WRAPPERS
def test_break_leaves_the_chip_as_it_is(controller, bench, wrap):
    with suppress(ZeroDivisionError):
        _ = 1 / 0
    for _ in wrap(controller.sequence(ROWS)):
        if len(bench.written) == 2:
            break
    (run,) = controller.store.runs()
    assert (run.state, run.note_codes) == ("done", ["ended-early"])
    np.testing.assert_array_equal(bench.drives, ROWS[1])


@WRAPPERS
def test_return_leaves_the_chip_as_it_is(controller, bench, wrap):
    def first():
        for step in wrap(controller.sequence(ROWS)):
            return step

    first()
    assert controller.store.runs()[0].state == "done"
    np.testing.assert_array_equal(bench.drives, ROWS[0])


@WRAPPERS
@pytest.mark.parametrize("failure", [ZeroDivisionError, KeyboardInterrupt])
def test_an_exception_that_leaves_the_loop_makes_the_chip_safe(controller, bench, wrap, failure):
    def fail():
        raise failure

    with suppress(failure):
        for _ in wrap(controller.sequence(ROWS)):
            fail()
    assert bench.made_safe.is_set()
    assert controller.store.runs()[0].state == "failed"


def test_an_exception_that_is_caught_in_the_body_changes_nothing(controller, bench):
    kept = []
    for step in controller.sequence(ROWS):
        try:
            _ = 1 / 0
        except ZeroDivisionError as error:
            kept.append(error)
        if step.index == 2:
            break
    np.testing.assert_array_equal(bench.drives, ROWS[2])


def test_an_exception_in_a_comprehension_makes_the_chip_safe(controller, bench, watchful):
    with pytest.raises(ZeroDivisionError) as kept:
        _ = [1 / (2 - step.index) for step in controller.sequence(ROWS)]
    assert bench.made_safe.wait(30), kept


def test_bad_input_that_leaves_the_loop_leaves_the_chip_on(controller, bench):
    with suppress(InputError):
        for _ in controller.sequence(ROWS):
            controller.read(input=99)
    np.testing.assert_array_equal(bench.drives, ROWS[0])


@pytest.mark.parametrize(("status", "safe"), [(0, False), (1, True)])
def test_steps_in_a_with_block_follow_its_rules(controller, bench, status, safe):
    with suppress(SystemExit), controller.sequence(ROWS) as steps:
        playing = iter(steps)
        next(playing)
        sys.exit(status)
    assert bench.made_safe.is_set() == safe


def test_the_interlock_is_watched_while_the_body_runs(controller, bench, watchful):
    def play():
        for _ in controller.sequence(ROWS):
            bench.too_hot = True
            assert bench.made_safe.wait(30)

    with pytest.raises(HardwareError, match="too hot"):
        play()
    assert len(bench.written) == 1
    assert controller.store.runs()[0].state == "failed"


def test_a_fault_in_the_last_step_is_still_raised(controller, bench, watchful):
    def play():
        for _ in controller.sequence(ROWS[:1]):
            bench.too_hot = True
            assert bench.made_safe.wait(30)

    with pytest.raises(HardwareError, match="too hot"):
        play()


@pytest.mark.parametrize("start", [lambda c: list(c.sequence(ROWS)), lambda c: c.set(ROWS[0])])
def test_a_hot_chip_is_not_driven(controller, bench, start):
    bench.too_hot = True
    with pytest.raises(HardwareError, match="too hot"):
        start(controller)
    assert bench.written == []


@pytest.mark.parametrize("other", [lambda c: c.off(), lambda c: c.set(ROWS[4]), lambda c: c.close()])
def test_no_step_follows_a_verb_that_took_the_chip(controller, bench, other):
    def play():
        for _ in controller.sequence(ROWS[:3]):
            other(controller)

    with pytest.raises(InputError, match="is over"):
        play()
    assert not any(np.array_equal(drives, ROWS[1]) for drives in bench.written)


def test_a_sequence_plays_once(controller):
    steps = controller.sequence(ROWS)
    list(steps)
    with pytest.raises(InputError, match="has been played"):
        list(steps)


def test_planned_runs_are_played_and_can_be_verified():
    with lab("clements", 3, "packaged", 1) as simulated:
        controller = simulated.controller
        controller.characterize()
        plans = controller.plan(["haar:1", "haar:2"])
        for step in controller.sequence(plans):
            assert step.planned is plans[step.index]
            assert photonctl.compare(simulated.bench.true_matrix(), step.planned.target).error < 0.03
            assert controller.verify().error < 0.03
            assert controller.status()["target_label"] == step.planned.target_label
        controller.off()
        assert controller.restore().target_label == "haar:2"
