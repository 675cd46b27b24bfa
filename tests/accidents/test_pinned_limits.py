"""Rules of docs/safety.md on limits, watching and making safe. Each fails when its rule is taken out."""

import io
import os
import signal
import threading

import numpy as np
import pytest

from photonctl import Controller, HardwareError, LimitError, simulated_bench
from photonctl.calibration.measuring import journal
from photonctl.cli.standard_output import forgiving_output
from photonctl.core import streams
from photonctl.core.bench.role_bench import RoleBench
from photonctl.core.clock import VirtualClock
from photonctl.core.errors import InstrumentError
from photonctl.instruments.faults import LinkError
from photonctl.instruments.kinds import Alarm
from photonctl.instruments.rack.dac_unit import DacUnit
from photonctl.instruments.rack.footprint import footprints
from photonctl.instruments.rack.wiring import heater_outputs
from tests.core.test_guard import guarded
from tests.instruments.racks import emulated, opened
from tests.instruments.test_dac_units import MemoryDac
from tests.support.chips import make_chip
from tests.support.plain_bench import WatchedBench, small_chip

FAST = {"heaters.max_slew_v_per_s": 1e6}


def test_a_slew_limit_in_milliamperes_holds():
    bench, guard = guarded(
        {"drive": "current", "max_ma": 5, "max_slew_ma_per_s": 100}, read_drives=lambda: [0] * 4
    )
    guard.set_drives(np.full(4, 4e-3))
    assert np.diff([np.zeros(4), *bench.writes], axis=0).max() == pytest.approx(1e-3)


@pytest.mark.parametrize(("of_chip", "of_bench"), [(50, 100), (100, 50)])
def test_the_lower_slew_limit_holds(of_chip, of_bench):
    bench, guard = guarded(
        {"max_slew_v_per_s": of_chip}, max_slew_per_s=of_bench, read_drives=lambda: [0] * 4
    )
    guard.set_drives(np.full(4, 4.0))
    assert np.diff([np.zeros(4), *bench.writes], axis=0).max() == pytest.approx(0.5)


def test_each_step_of_a_ramp_is_checked_once_it_is_rounded():
    def wrong_in_the_middle(values):
        return np.where(values == 2, 11, values)

    bench, guard = guarded(
        {"max_slew_v_per_s": 100}, quantize=wrong_in_the_middle, read_drives=lambda: [0] * 4
    )
    with pytest.raises(LimitError):
        guard.set_drives(np.full(4, 4.0))
    assert np.max(bench.writes) == 1


def test_ones_own_limit_goes_into_the_hardware_if_it_is_lower():
    by_voltage = heater_outputs(make_chip(heaters={"max_ma": 7}), 1)[0]
    by_current = heater_outputs(make_chip(heaters={"drive": "current", "max_ma": 6}), 1)[0]
    assert (by_voltage.max_a, by_current.max_v) == pytest.approx((0.007, 10))


def test_a_scpi_dac_is_sent_the_limits_that_it_has_commands_for(mocker):
    limits = {"limit_voltage": "VLIM{channel} {value}", "limit_current": "ILIM{channel} {value}"}
    with emulated(ports=2, source="one-port", equipment={"dac": "scpi-dac"}) as rack:
        name, channel = rack.config()["bench"]["heaters"]["pins"]["screen0"].split("/")
        with opened(rack, {f"instruments.{name}.{key}": text for key, text in limits.items()}) as guard:
            sent = mocker.patch.object(guard.inner.drivers[name], "command")
            guard.inner.connect()
    commands = [command for call in sent.call_args_list for command in call.args]
    assert {f"VLIM{channel} 10.000000", f"ILIM{channel} 0.008333333"} <= set(commands)


@pytest.mark.parametrize("use", ["set_drives", "read_outputs", "read_powers", "read_diagonal"])
def test_the_temperature_is_checked_before_each_setting_and_read(mocker, use):
    roles = {role: mocker.Mock() for role in ("dac", "source", "receiver", "power_meters", "detectors")}
    too_hot = mocker.Mock(check=mocker.Mock(side_effect=HardwareError("too hot")))
    bench = RoleBench(**roles, temperature=too_hot, clock=VirtualClock(), heater_settle_s=0)
    with pytest.raises(HardwareError, match="too hot"):
        getattr(bench, use)(*[np.ones(4)] * (use == "set_drives"))
    assert not any(role.method_calls for role in roles.values())


def test_the_temperature_is_checked_before_one_power_is_read(mocker):
    equipment = {"receiver": "thorlabs-pm100d", "output_switch": "dicon"}
    with (
        emulated(ports=2, source="one-port", receiver="power", equipment=equipment) as rack,
        opened(rack) as guard,
    ):
        guard.set_input(np.array([1, 0j]))
        guard.inner.read_power(0)
        mocker.patch.object(guard.inner.temperature, "check", side_effect=HardwareError("too hot"))
        with pytest.raises(HardwareError, match="too hot"):
            guard.inner.read_power(0)


def test_a_sensor_fault_trips_the_interlock_though_the_output_is_on(mocker):
    with (
        emulated(ports=2, source="one-port") as rack,
        opened(rack, {"temperature.interval_s": 0.001}) as guard,
    ):
        guard.inner.connect()
        output_on, sensor_open = 1024, 64
        link = guard.inner.drivers["tec"].link
        mocker.patch.object(link, "ask_integer", return_value=output_on | sensor_open)
        with pytest.raises(InstrumentError, match="the sensor is open"):
            guard.check_interlock()


@pytest.fixture
def unit(mocker):
    made = DacUnit(MemoryDac("dac", mocker.Mock(is_serial=False, is_socket=False), VirtualClock()))
    made.write([0], np.array([1.0]), made.stops)
    return made


def test_an_alarm_of_a_dac_fails_the_write_and_its_limits_are_set_again(unit):
    unit.driver.pending_alarms = [Alarm("over-current", is_trip=True)]
    with pytest.raises(InstrumentError, match="over-current"):
        unit.write([0], np.array([2.0]), unit.stops)
    set_ups = unit.driver.set_ups
    unit.read([0])
    assert unit.driver.set_ups == set_ups + 1


def test_a_dac_whose_link_was_down_gets_its_limits_again(unit):
    def lose_the_link_once(values):
        unit.driver.before_write = lambda values: None
        raise LinkError("no reply")

    set_ups = unit.driver.set_ups
    unit.driver.before_write = lose_the_link_once
    unit.write([0], np.array([2.0]), unit.stops)
    assert unit.driver.set_ups == set_ups + 1


def test_an_alarm_that_comes_late_is_a_fault(mocker):
    with emulated(ports=2, source="one-port") as rack, opened(rack, FAST) as guard:
        bench = guard.inner
        bench.connect()
        alarms = mocker.patch.object(bench.drivers["dac"], "alarms", return_value=[])

        def trip(seconds):
            alarms.return_value = [Alarm("over-current", is_trip=True)]

        bench.clock = mocker.Mock(sleep=trip)
        with pytest.raises(InstrumentError, match="over-current"):
            bench.set_drives(np.ones(4))
        with pytest.raises(InstrumentError, match="over-current"):
            bench.check_interlock()


def test_making_safe_zeroes_the_modulators_too():
    with emulated(ports=2, source="vector") as rack, opened(rack, FAST) as guard:
        guard.set_input(np.array([0.6, 0.8j]))
        assert rack.live_outputs()
        guard.make_safe()
        assert not rack.live_outputs()


def test_a_fault_turns_off_a_dac_that_has_left_the_file(programmed):
    with type(programmed)(fitted=False).rack as other:
        programmed.config["bench"]["instruments"][programmed.dac_name]["address"] = other.addresses["dac"]
        programmed.config["bench"]["temperature"]["max_c"] = 20
        programmed.save()
        assert programmed.run("measure").status == 3
    assert not programmed.rack.live_outputs()


@pytest.mark.skipif(not hasattr(os, "getuid"), reason="only POSIX files have an owner's number")
def test_another_users_footprint_is_passed_over(programmed, mocker):
    assert footprints(programmed.path, None, [])
    folder = footprints(programmed.path, None, [])[0].path.parent
    mocker.patch("photonctl.instruments.rack.footprint.footprint_folder", return_value=folder)
    mocker.patch("os.getuid", return_value=os.getuid() + 1)
    assert footprints(programmed.path, None, []) == []


def test_what_could_not_be_made_safe_is_named(tmp_path, mocker):
    bench = WatchedBench(small_chip())
    bench.too_hot = True
    bench.make_safe = mocker.Mock(side_effect=HardwareError("dac: no reply"))
    with Controller(small_chip(), bench, tmp_path) as controller, pytest.raises(HardwareError) as raised:
        controller.set({"screen0": 1})
    assert "NOT EVERY OUTPUT COULD BE MADE SAFE: dac: no reply" in raised.value.__notes__


def test_a_second_ctrl_c_does_not_cut_making_safe_short(tmp_path):
    bench = WatchedBench(small_chip())
    make_safe = bench.make_safe
    bench.make_safe = lambda: (signal.raise_signal(signal.SIGINT), make_safe())
    controller = Controller(small_chip(), bench, tmp_path)
    controller.set({"screen0": 1})
    with pytest.raises(KeyboardInterrupt), controller:
        signal.raise_signal(signal.SIGINT)
    assert not bench.drives.any()


def test_readings_reach_the_store_within_seconds_while_a_run_goes_on(tmp_path, mocker):
    clock = mocker.patch.object(journal, "time")
    clock.monotonic.return_value = 0.0
    chip = small_chip()
    with Controller(chip, simulated_bench(chip), tmp_path) as controller:
        steps = controller.sequence(np.ones((3, 9)))
        for step in steps:
            clock.monotonic.return_value += 2.1
            controller.read(0)
            assert controller.store.reading_count(steps.run.id) == step.index + 1


def test_a_closed_output_pipe_is_no_failure(mocker):
    closed = mocker.Mock(io.TextIOBase, fileno=mocker.Mock(side_effect=ValueError))
    closed.write.side_effect = BrokenPipeError(32, "Broken pipe")
    mocker.patch("sys.stdout", closed)
    with forgiving_output():
        print("a result")
    closed.write.assert_called()


def test_lines_for_a_stuck_terminal_are_dropped_and_counted(mocker):
    reached, freed, written = threading.Event(), threading.Event(), []

    def write(stream, text):
        reached.set()
        freed.wait(60)
        written.append(text)

    mocker.patch.object(streams, "_write_unbuffered", write)
    courier = streams._Courier()
    courier.post(None, "first")
    assert reached.wait(60)
    for _ in range(10_005):
        courier.post(None, "line")
    freed.set()
    courier.drain(60)
    courier.post(None, "last")
    courier.drain(60)
    assert (written.count("line"), '"count": 5}' in written[-1]) == (10_000, True)
