"""Limits, ramps and the safe state above a DAC driver, with DACs that live in memory."""

import threading
from contextlib import nullcontext

import numpy as np
import pytest

from photonctl.core import deferred_log
from photonctl.core.bench.guard import GuardedBench
from photonctl.core.bench.role_bench import RoleBench
from photonctl.core.clock import VirtualClock
from photonctl.core.errors import CancelledError, HardwareError, InstrumentError, LimitError
from photonctl.instruments.driver import exchange
from photonctl.instruments.faults import LinkError
from photonctl.instruments.instrument_specs import InstrumentSpec
from photonctl.instruments.kinds import Alarm, Dac
from photonctl.instruments.rack.dac_unit import DacUnit
from photonctl.instruments.rack.output_bank import OutputBank
from tests.instruments.scripted import heaters
from tests.support.chips import make_chip

PATIENT_S = 20


class MemoryDac(Dac):
    identity_pattern = "memory"

    def __init__(self, name, transport, clock):
        super().__init__(name, InstrumentSpec(driver="memory", address="COM1"), transport, clock)
        self.outputs, self.volts = heaters([0, 1]), np.zeros(2)
        self.history, self.pending_alarms, self.set_ups = [], [], 0
        self.before_write = lambda values: None

    def _find_identity(self):
        return "memory"

    def full_scale(self, channel):
        return 12.0

    @exchange
    def write(self, values):
        self.before_write(values)
        self.volts[list(values)] = list(values.values())
        self.history.append(self.volts.copy())

    @exchange
    def read(self, channels):
        return self.volts[list(channels)]

    def set_up(self, channels):
        self.set_ups += 1

    def alarms(self):
        alarms, self.pending_alarms = self.pending_alarms, []
        return alarms


@pytest.fixture
def lab(mocker):
    """A guard over two units of two heaters, all at 8 V. It ramps in steps of 1 V."""
    clock = VirtualClock()
    transport = mocker.Mock(is_serial=False, is_socket=False)
    dacs = [MemoryDac(name, transport, clock) for name in "ab"]
    bank = OutputBank(["a/0", "b/1", "a/1", "b/0"], {dac.name: DacUnit(dac) for dac in dacs})
    roles = {"dac": bank, "source": mocker.Mock(), "receiver": mocker.Mock()}
    bench = RoleBench(**roles, clock=clock, heater_settle_s=0, max_slew_per_s=100)
    guard = GuardedBench(bench, make_chip(ports=2).limits())
    guard.set_drives(np.full(4, 8.0))
    for dac in dacs:
        dac.history = [dac.volts.copy()]
    return guard, bank, *dacs


def dead(values):
    raise LinkError("unplugged")


def assert_ramped_down(dac):
    steps = np.diff(dac.history, axis=0)
    assert steps.min() >= -1.001
    assert steps.max() <= 0
    assert not dac.volts.any()


def test_each_heater_reaches_its_own_pin_and_a_unit_with_no_change_is_left_alone(lab):
    guard, _, a, b = lab
    guard.set_drives([8.0, 7.5, 8.0, 8.0])
    assert (len(a.history), b.volts.tolist()) == (1, [8.0, 7.5])


def test_an_output_has_a_limit_of_its_own_beneath_the_guard(lab):
    _, bank, a, _ = lab
    for value in (10.01, -0.01, np.nan):
        with pytest.raises(LimitError, match="refused to drive h1"):
            bank.write(np.array([1.0, 8.0, value, 8.0]))
    assert len(a.history) == 1


def test_a_dead_unit_keeps_no_other_from_its_ramp(lab):
    guard, _, a, b = lab
    a.before_write = dead
    with pytest.raises(HardwareError, match=r"a: command .*unplugged"):
        guard.make_safe()
    assert_ramped_down(b)
    guard.inner.source.make_safe.assert_called_once_with()


def test_a_refused_channel_keeps_no_other_on_and_is_named(lab):
    guard, _, a, _ = lab

    def refuse_first(values):
        if 0 in values:
            raise a.refusal("no")

    a.before_write = refuse_first
    with pytest.raises(HardwareError, match="h0 is still at 8 V"):
        guard.make_safe()
    assert a.volts.tolist() == [8.0, 0.0]


@pytest.mark.parametrize("refuses", [False, True])
def test_nothing_is_logged_until_a_troubled_unit_is_at_zero(lab, mocker, refuses):
    _, bank, a, _ = lab
    volts_when_logged = []
    log = mocker.patch.object(deferred_log, "_log")
    log.info = log.warning = lambda event, **fields: volts_when_logged.append(a.volts[1])
    # Refused: the ramp, the zeros together, and the first zero alone.
    troubles = [a.refusal("no")] * 3 if refuses else [LinkError("no reply")]

    def fail_at_first(values):
        if troubles:
            raise troubles.pop()

    a.before_write = fail_at_first
    with pytest.raises(HardwareError, match="h0 is still at") if refuses else nullcontext():
        bank.units[0].make_safe()
    assert volts_when_logged == [0.0] * (2 if refuses else 1)


def test_making_safe_does_not_wait_for_a_stuck_unit_and_the_stuck_write_goes_no_further(lab):
    _, bank, a, b = lab
    stuck, freed, b_is_off, outcome = threading.Event(), threading.Event(), threading.Event(), []
    a.before_write = lambda values: (stuck.set(), freed.wait(PATIENT_S))
    b.before_write = lambda values: any(values.values()) or b_is_off.set()

    def work():
        try:
            bank.write(np.full(4, 9.0))
        except CancelledError as error:
            outcome.append(error)

    threads = [threading.Thread(target=work), threading.Thread(target=bank.make_safe)]
    threads[0].start()
    assert stuck.wait(PATIENT_S)
    threads[1].start()
    assert b_is_off.wait(PATIENT_S / 2)
    freed.set()
    for thread in threads:
        thread.join(PATIENT_S)
    assert len(outcome) == 1
    assert_ramped_down(b)
    assert not a.volts.any()


def test_an_output_that_has_tripped_is_not_driven_up_again_by_the_ramp_down(lab):
    guard, bank, a, b = lab
    a.volts[0], a.pending_alarms = 0.0, [Alarm("over-current", is_trip=True)]
    a.history = [a.volts.copy()]
    with pytest.raises(InstrumentError, match="it reports over-current"):
        bank.units[0].check_alarms()
    guard.make_safe()
    assert_ramped_down(a)
    assert_ramped_down(b)


def test_a_unit_that_lost_power_while_the_link_was_down_is_a_fault_and_gets_its_limits_again(lab):
    guard, _, a, _ = lab

    def power_cut(values):
        a.volts[:], a.before_write = 0.0, lambda values: None
        raise LinkError("no reply")

    a.before_write, set_ups = power_cut, a.set_ups
    with pytest.raises(InstrumentError, match="h0 went from 8 to 0 V while the link was down"):
        guard.set_drives(np.full(4, 8.5))
    assert not a.volts.any()
    a.history = [a.volts.copy()]
    guard.set_drives(np.full(4, 8.5))
    assert np.diff(a.history, axis=0).max() <= 1.001
    assert a.set_ups == set_ups + 1


def test_a_write_whose_reply_alone_was_lost_is_repeated(lab):
    guard, _, a, _ = lab

    def lose_reply(values):
        a.volts[:], a.before_write = 8.5, lambda values: None
        raise LinkError("no reply")

    a.before_write = lose_reply
    guard.set_drives(np.full(4, 8.5))
    assert guard.inner.read_drives().tolist() == [8.5] * 4
