"""Drivers against emulators that somebody has left in another state, or that have a fault to tell."""

from contextlib import contextmanager

import numpy as np
import pytest

from photonctl.core.clock import VirtualClock
from photonctl.core.errors import InstrumentError
from photonctl.instruments.rack.dac_unit import DacUnit
from photonctl.sim_backend.emulators.loads import DriveLog, Load, LoadedOutput
from photonctl.sim_backend.emulators.models.qdac2 import Qdac2
from photonctl.sim_backend.emulators.optics import FULL_FIELD_V
from tests.instruments.scripted import heaters
from tests.rack.buses import driver_at, served
from tests.rack.racks import rack_for, simulated_chip, tell

WARMING_UP = "No23.,Ongoing Warm up"


def quiet_rack(**equipment):
    return rack_for(simulated_chip(ports=2, profile="paper", source="one-port"), tcp_only=True, **equipment)


@contextmanager
def driving(rack, name, bus=False, clock=None, **keys):
    unit = rack._wiring.units[name]
    with (
        served(unit.instrument, bus, after_command=rack._optics.finish_change) as address,
        driver_at(address, clock=clock or VirtualClock(), **unit.keys | keys) as driver,
    ):
        yield driver


@pytest.mark.parametrize(
    ("laser", "left"),
    [("santec-tsl570", ":POW:ATT 3;:POW:ATT:AUT 0"), ("keysight-816x", "SOUR2:AM:STAT 1")],
)
def test_a_laser_gives_the_power_that_was_asked_for(laser, left):
    rack = quiet_rack(laser=laser)
    tell(rack, "laser", f"{left}\n")
    with driving(rack, "laser") as driver:
        driver.turn_on()
    assert rack._optics.laser_mw == pytest.approx(1.0)


@pytest.mark.parametrize(("keys", "wanted"), [({}, False), ({"coherence_control": True}, True)])
def test_a_santec_has_a_narrow_line_unless_the_file_says_otherwise(keys, wanted):
    rack = quiet_rack()
    tell(rack, "laser", f":COHC {int(not wanted)}\r")
    with driving(rack, "laser", **keys) as laser:
        laser.turn_on()
    assert rack.instruments["laser"].coherence_control == wanted


@pytest.mark.parametrize(
    ("alert", "problem"),
    [
        ("No05.,Wavelength Error", "Wavelength Error"),
        ("No05.", "a wavelength fault"),
        (WARMING_UP, "warming up"),
    ],
)
def test_a_santec_with_an_alert_stays_dark_and_can_be_turned_off(alert, problem):
    rack = quiet_rack()
    rack.instruments["laser"].alerts.append(alert)
    with driving(rack, "laser", tuning_timeout_s=1) as laser:
        with pytest.raises(InstrumentError, match=problem):
            laser.turn_on()
        assert not rack.laser_on()
        laser.turn_off()


def test_a_santec_is_given_time_to_warm_up(mocker):
    rack = quiet_rack()
    alerts = rack.instruments["laser"].alerts
    alerts.append(WARMING_UP)
    clock = VirtualClock()

    def warm_up(seconds):
        assert not (alerts and rack.laser_on())
        if sleep.call_count > 10:
            alerts.clear()

    sleep = mocker.patch.object(clock, "sleep", side_effect=warm_up)
    with driving(rack, "laser", clock=clock) as laser:
        laser.turn_on()
    assert not alerts
    assert rack.laser_on()


def test_a_shutter_fault_is_not_taken_for_darkness():
    rack = quiet_rack()
    with driving(rack, "laser") as laser:
        laser.turn_on()
        rack.instruments["laser"].alerts.append("No25.,Shutter Error")
        with pytest.raises(InstrumentError, match="Shutter Error"):
            laser.darken()


@pytest.mark.parametrize("delimiter", range(4))
def test_a_santec_on_gpib_may_have_any_delimiter(delimiter):
    rack = quiet_rack()
    tell(rack, "laser", f":SYST:COMM:GPIB:DEL {delimiter}\r")
    with driving(rack, "laser", bus=True) as laser:
        laser.turn_on()
    assert rack.laser_on()


def test_the_panel_of_an_arroyo_stays_free():
    rack = quiet_rack()
    tell(rack, "tec", "TEC:T?\n")
    assert rack.instruments["tec"].panel_locked
    with driving(rack, "tec") as tec:
        assert tec.read_celsius() == pytest.approx(25)
        assert not rack.instruments["tec"].panel_locked


@pytest.mark.parametrize("bus", [False, True])
@pytest.mark.parametrize(
    ("model", "left"),
    [
        ("sr830", "OEXP 1,40,1"),
        ("sr830", "OEXP 2,0.1,0"),
        ("sr830", "OEXP 3,-20,0"),
        ("sr860", "COFP 0,40;COFA 0,1;COFP 1,5;COFA 1,1;COFP 2,9;COFA 2,1"),
    ],
)
def test_an_offset_on_the_panel_of_a_lock_in_does_not_reach_a_reading(model, left, bus):
    rack = quiet_rack(receiver=model)
    tell(rack, "laser", ":POW 0;:POW:STAT 1;:POW:SHUT 0\r")
    tell(rack, "switch", "I1 1\r")
    tell(rack, "out0", f"{left}\n")
    with driving(rack, "out0", bus) as lock_in:
        rack._optics.clock.sleep(lock_in.settling_s())
        assert lock_in.read_iq() == pytest.approx(FULL_FIELD_V * rack.true_matrix()[0, 0], abs=1e-4)


@pytest.mark.parametrize("model", ["sr830", "sr860"])
def test_a_lock_in_waits_for_its_synchronous_filter(model):
    rack = quiet_rack(receiver=model)
    tell(rack, "out0", "SYNC 1;FREQ 20\n")
    with driving(rack, "out0") as lock_in:
        assert lock_in.settling_s() == pytest.approx(2 / 20, abs=1e-3)


def test_a_scan_that_was_left_running_is_stopped():
    rack = quiet_rack()
    rack.instruments["daq"].scanning = True
    with driving(rack, "daq") as daq:
        assert daq.read_volts([101]) == pytest.approx([0])


@contextmanager
def qdac(left):
    """Gives its unit, and the output of its one heater."""
    clock = VirtualClock()
    output = LoadedOutput("dac/1", Load("h1", highest=10, cold_ohm=2000), DriveLog())
    emulator = Qdac2([output], np.random.default_rng(0), clock)
    emulator.answer(left.encode())
    with served(emulator, bus=False) as address, driver_at(address, "qdac2", clock) as driver:
        driver.outputs = heaters([1])
        yield DacUnit(driver), output


def test_a_qdac_with_a_slew_limit_is_waited_for():
    with qdac("sour1:volt:slew 2") as (unit, output):
        unit.write([1], np.array([6.0]), unit.stops)
        assert output.measure()[0] == pytest.approx(6, abs=1e-3)


@pytest.mark.parametrize("goal_v", [6, 9])
def test_a_qdac_with_a_slew_limit_is_made_safe_even_in_mid_ramp(goal_v):
    with qdac(f"sour1:volt 6;volt:slew 2;:sour1:volt {goal_v}") as (unit, output):
        unit.make_safe()
        assert output.measure()[0] == pytest.approx(0, abs=1e-3)


def test_too_slow_a_slew_limit_is_refused_before_anything_moves():
    with qdac("sour1:volt:slew 0.01") as (unit, output):
        with pytest.raises(InstrumentError, match=r"h1 has a slew limit of 0\.01 V/s.*at least 1 V/s"):
            unit.write([1], np.array([0.001]), unit.stops)
        assert output.measure()[0] == 0


def test_an_output_that_is_still_falling_is_not_called_off():
    with qdac("sour1:volt 6;volt:slew 0.01") as (unit, output):
        with pytest.raises(InstrumentError, match=r"h1 is still at 6 V, and is set to 0 V"):
            unit.make_safe()
        unit.driver.clock.sleep(601)
        unit.make_safe()
        assert output.measure()[0] == 0


def test_a_qdac_left_on_its_fine_range_still_measures_a_heater():
    with qdac("sens1:rang low") as (unit, _):
        unit.write([1], np.array([2.0]), unit.stops)
        assert unit.driver.read_back([1])[1] == pytest.approx([1e-3], rel=0.01)
