import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from photonctl import CancelledError, HardwareError, LimitError
from photonctl.core.bench.guard import GuardedBench
from photonctl.core.clock import VirtualClock
from tests.support.chips import make_chip


class Recorder:
    vector_source = True

    def __init__(self, **members):
        self.clock, self.writes, self.times, self.safe_calls = VirtualClock(), [], [], 0
        vars(self).update(members)

    def set_drives(self, values):
        self.writes.append(values)
        self.times.append(self.clock.now_s())

    def make_safe(self):
        self.safe_calls += 1


def guarded(heaters=None, budget_mw=None, **members):
    bench = Recorder(**members)
    return bench, GuardedBench(bench, make_chip(ports=2, heaters=heaters, power_budget_mw=budget_mw).limits())


def test_an_unsettled_write_passes_the_limits_the_interlock_and_the_stop(mocker):
    bench, guard = guarded(ramp_drives=mocker.Mock(), check_interlock=mocker.Mock())
    guard.set_drives([1, 2, 3, 4], settle=False)
    with pytest.raises(LimitError):
        guard.set_drives([1, 2, 3, 11], settle=False)
    bench.check_interlock.side_effect = HardwareError("too hot")
    with pytest.raises(HardwareError, match="too hot"):
        guard.set_drives([1, 1, 1, 1], settle=False)
    guard.halt()
    with pytest.raises(CancelledError):
        guard.set_drives([1, 1, 1, 1], settle=False)
    assert [call.args[0].tolist() for call in bench.ramp_drives.call_args_list] == [[1, 2, 3, 4]]
    assert bench.writes == []


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([0, 0, 10.001, 0], "screen0 at 10.001 V"),
        ([0, -0.1, 0, 0], "c0w0.phi"),
        ([np.nan, 0, 0, 0], "c0w0.theta at nan"),
        ([0, 0, 0, np.inf], "screen1"),
        ([0, 0, 0], "expected 4 drives"),
        (["hot", 0, 0, 0], "real numbers"),
        ([9, 9, 9, 9], "216.0 mW"),
    ],
)
def test_an_unsafe_drive_never_reaches_the_bench(values, message):
    bench, guard = guarded(budget_mw=200)
    with pytest.raises(LimitError, match=message):
        guard.set_drives(values)
    assert bench.writes == []


def test_limits_are_checked_after_rounding():
    bench, guard = guarded({"max_v": 9.7}, quantize=np.rint)
    with pytest.raises(LimitError, match="at 10 V"):
        guard.set_drives([9.6, 0, 0, 0])
    guard.set_drives([9.4, 0, 0, 0])
    assert bench.writes[0].tolist() == [9, 0, 0, 0]


@given(st.lists(st.lists(st.floats(0, 10), min_size=4, max_size=4), min_size=1, max_size=4))
def test_no_output_moves_faster_than_the_slew_limit(settings):
    bench, guard = guarded({"max_slew_v_per_s": 50}, read_drives=lambda: [np.zeros(4), *bench.writes][-1])
    for values in settings:
        guard.set_drives(values)
        assert bench.writes[-1].tolist() == values
    guard.make_safe()
    steps = np.abs(np.diff([np.zeros(4), *bench.writes, np.zeros(4)], axis=0)).max(axis=1)
    assert (steps <= 50 * np.diff([0, *bench.times, bench.clock.now_s()]) + 1e-9).all()
    assert steps.max() <= 0.5 + 1e-9


@given(st.floats(0.5, 0.99), st.floats(0, 1))
def test_a_ramp_to_a_drive_at_the_limit_is_not_refused_for_rounding(start, part):
    step = 12 / 65535
    members = {"read_drives": lambda: np.full(4, 10 * start), "quantize": lambda v: np.rint(v / step) * step}
    bench, guard = guarded({"max_slew_v_per_s": 50}, **members)
    guard.set_drives([9.9999, part, 0, 0])
    assert max(values.max() for values in bench.writes) <= 10


def test_a_ramp_starts_from_what_is_on_but_never_repeats_an_unsafe_value():
    bench, guard = guarded({"max_slew_v_per_s": 100}, read_drives=lambda: np.array([5, 12, 0, 0]))
    guard.set_drives([5, 0, 0, 0])
    assert [values[0] for values in bench.writes] == [5] * 10
    assert 8.9 < bench.writes[0][1] <= 10


def test_a_ramp_never_starts_from_unknown_drives():
    bench, guard = guarded({"max_slew_v_per_s": 100})
    guard.set_drives([2, 0, 0, 0])
    assert (bench.safe_calls, [values[0] for values in bench.writes]) == (1, [1, 2])


def test_a_failed_ramp_down_still_ends_in_the_safe_state():
    def broken(values):
        raise HardwareError("gone")

    bench, guard = guarded({"max_slew_v_per_s": 100}, read_drives=lambda: np.full(4, 5.0), ramp_drives=broken)
    guard.make_safe()
    assert bench.safe_calls == 1


def test_a_halted_guard_refuses_drives_until_released():
    bench, guard = guarded()
    guard.halt()
    with pytest.raises(CancelledError):
        guard.set_drives([1, 0, 0, 0])
    guard.release()
    guard.set_drives([2, 0, 0, 0])
    assert [values[0] for values in bench.writes] == [2]


def test_the_budget_holds_even_if_the_dac_takes_its_channels_in_turn():
    bench, guard = guarded(budget_mw=100)
    for values in ([0, 0, 8, 8], [8, 8, 0, 1], [8, 7, 1, 1]):
        guard.set_drives(values)
    assert [values.tolist() for values in bench.writes] == [
        [0, 0, 8, 8],
        [0, 0, 0, 1],
        [8, 8, 0, 1],
        [8, 7, 1, 1],
    ]


def test_nothing_is_logged_on_the_way_down(mocker):
    bench, guard = guarded({"max_slew_v_per_s": 100}, read_drives=lambda: np.array([3, 3, 3, 12.0]))
    safe_when_logged = []
    log = mocker.patch("photonctl.core.deferred_log._log")
    log.warning = lambda event, **fields: safe_when_logged.append((event, bench.safe_calls))
    guard.make_safe()
    assert safe_when_logged == [("outputs_found_past_limits", 1)]
