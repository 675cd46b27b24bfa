"""Signals, the bench's lock, `--resume` and `off`, judged by what the emulators saw."""

import itertools
import json
import signal
import threading

import numpy as np
import pytest

from photonctl import Controller, load_chip
from photonctl.runs.store import Store
from photonctl.sim_backend.emulators.faults import Fault
from tests.rack.racks import (
    PATIENCE_S,
    channel_of,
    needs_signals,
    photonctl_process,
    rack_for,
    simulated_chip,
    tell,
    write_config,
)
from tests.support.rack_setups import TARGET, true_error

CALIBRATE = ("calibrate", "rack.yaml", "--target", TARGET, "--json")
SLEW_V_PER_S, STEP_V = 300, 3.0


def exact_chip(**effects):
    return simulated_chip(profile="paper", heaters={"exact": True}, source="one-port", **effects)


def largest_step_v(rack):
    last, largest = {}, 0.0
    for drive in rack.drive_log.drives:
        largest = max(largest, abs(drive.value - last.get(drive.pin, drive.value)))
        last[drive.pin] = drive.value
    return largest


def when_heaters_were_set(rack, times, action):
    """Acts in the emulators' thread, before that drive is answered, so the run cannot get ahead of it."""
    counter = itertools.count(1)

    def listen(drive):
        if drive.value and drive.load in rack.chip.heater_index and next(counter) == times:
            action()

    rack.drive_log.listeners.append(listen)


def turn_everything_on(rack):
    """As another program might have left it."""
    for name, instrument in rack.instruments.items():
        for channel in range(1, 9) if name.startswith("dac") else ():
            tell(
                rack, name, f"V{channel}=7.5\n" if instrument.model == "Q8iv" else f"sour{channel}:volt 7.5\n"
            )
    tell(rack, "laser", ":POW:STAT 1;:POW:SHUT 0\r")
    assert rack.laser_on()
    assert rack.drives().max() == pytest.approx(7.5, abs=1e-3)


@needs_signals
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_a_signal_ramps_down_and_the_run_can_be_resumed(cli, name):
    with rack_for(exact_chip()) as rack:
        write_config(rack, max_slew_v_per_s=SLEW_V_PER_S)
        with photonctl_process(*CALIBRATE) as process:

            def interrupt(drive):
                # The second signal comes while the heaters are on their way down.
                if rack.drive_log.count in (90, 95):
                    process.send_signal(getattr(signal, name))

            rack.drive_log.listeners.append(interrupt)
            _, said = process.communicate(timeout=3 * PATIENCE_S)
            rack.drive_log.listeners.clear()
        assert (process.returncode, rack.live_outputs()) == (130, []), said
        assert "--resume" in said
        assert max(drive.value for drive in rack.drive_log.drives) > 1.5 * STEP_V
        assert largest_step_v(rack) <= 1.01 * STEP_V
        with Store("runs") as store:
            assert store.run(1).state == "interrupted"
            assert (kept := store.reading_count(1)) > 5

        status, printed, _ = cli(*CALIBRATE, "--resume")
        assert status == 0
        assert f"{kept} readings were taken over from run 1" in json.loads(printed)["notes"]
        assert true_error(rack.true_matrix()) < 1e-3
        assert rack.drive_log.count_past_limit == 0


@pytest.mark.parametrize("failed_run", ["characterize", "calibrate"])
def test_a_run_that_lost_its_receiver_goes_on_from_its_readings(cli, failed_run):
    with rack_for(simulated_chip(seed=1, iq_dark_offset=0.02)) as rack:
        write_config(rack)
        if failed_run == "calibrate":
            assert cli("characterize", "rack.yaml")[0] == 0
        when_heaters_were_set(rack, 60, lambda: rack.inject(Fault("disconnect", "daq", times=None)))
        status, _, said = cli(*CALIBRATE)
        assert (status, rack.live_outputs()) == (3, [])
        assert "daq: command 'READ?'" in said
        with Store("runs") as store:
            failed = store.runs()[0]
        assert (failed.kind, failed.state, failed.reads > 3) == (failed_run, "failed", True)

        rack.mend()
        assert cli(*CALIBRATE, "--resume")[0] == 0
        with Store("runs") as store:
            assert (
                f"{failed.reads} readings were taken over from run {failed.id}"
                in store.run(failed.id + 1).notes
            )
        assert true_error(rack.true_matrix()) < 0.02


def test_one_process_owns_the_bench_until_it_dies_and_then_off_clears_up(cli):
    with rack_for(exact_chip()) as rack:
        write_config(rack)
        heated = threading.Event()
        # It then waits for a reading, for as long as this test needs.
        when_heaters_were_set(rack, 1, lambda: (rack.inject(Fault("late", "daq")), heated.set()))
        with photonctl_process(*CALIBRATE) as owner:
            assert heated.wait(PATIENCE_S)
            status, _, said = cli("off", "rack.yaml", "--store", "other")
            assert status == 3
            assert f"in use by process {owner.pid} " in said
        # It was killed outright, so nothing was turned off.
        rack.wait_until_idle()
        assert rack.drives().any()
        rack.mend()
        assert (cli("off", "rack.yaml")[0], rack.live_outputs()) == (0, [])


@pytest.mark.parametrize("dac", ["qontrol", "qdac2"])
def test_off_ramps_from_what_it_finds(cli, dac):
    with rack_for(exact_chip(), dac=dac) as rack:
        turn_everything_on(rack)
        write_config(rack, max_slew_v_per_s=SLEW_V_PER_S)
        assert (cli("off", "rack.yaml")[0], rack.live_outputs()) == (0, [])
        assert 0 < largest_step_v(rack) <= 1.01 * STEP_V


@pytest.mark.parametrize("dead", ["dac", "dac2", "laser", "tec"])
def test_one_dead_instrument_keeps_no_other_from_being_made_safe(cli, dead):
    with rack_for(simulated_chip(ports=7, source="one-port"), timeout_s=1) as rack:
        turn_everything_on(rack)
        write_config(rack, max_slew_v_per_s=SLEW_V_PER_S)
        rack.inject(Fault("disconnect", dead, times=None))
        rack.instruments[dead].answer = lambda command: b""
        status, _, said = cli("off", "rack.yaml")
        assert {pin.split("/")[0] for pin in rack.live_outputs()} == {dead} - {"tec"}
        assert (status, f"{dead}: command" in said) == ((0, False) if dead == "tec" else (3, True))
        assert largest_step_v(rack) <= 1.01 * STEP_V


@pytest.mark.parametrize("tcp_only", [False, True])
def test_a_dac_that_is_gone_for_a_moment_is_waited_for(cli, tcp_only):
    with rack_for(exact_chip(), tcp_only=tcp_only, timeout_s=2) as rack:
        write_config(rack)
        when_heaters_were_set(rack, 10, lambda: rack.inject(Fault("disconnect", "dac")))
        assert cli(*CALIBRATE)[0] == 0
        assert rack.faults_struck() == {("disconnect", "dac"): 1}
        assert true_error(rack.true_matrix()) < 1e-3


def test_a_finished_run_leaves_the_chip_programmed_behind_the_hardware_limits(cli):
    with rack_for(exact_chip()) as rack:
        write_config(rack)
        assert cli(*CALIBRATE)[0] == 0
        commands = [exchange.command for exchange in rack.exchanges() if exchange.instrument == "dac"]
        first_drive = next(k for k, command in enumerate(commands) if command[0] in (0x81, 0x82))
        assert (
            sum(command.startswith(b"VMAX") and b"=" in command for command in commands[:first_drive]) == 16
        )
        programmed, count = rack.drives(), rack.drive_log.count
        status, printed, _ = cli("measure", "rack.yaml", "--json")
        assert (status, rack.drive_log.count) == (0, count)
        assert json.loads(printed)["error"] < 1e-3
        assert np.array_equal(rack.drives(), programmed)
        assert tell(rack, "dac", "V0=10.1\n") == b"E01:00\n"


@pytest.mark.parametrize("dac", ["qontrol", "qdac2"])
def test_the_power_budget_holds_between_the_frames_of_one_setting(cli, dac):
    with rack_for(simulated_chip(power_budget_mw=350), dac=dac) as rack:
        write_config(rack)
        sent_first = (
            np.array([channel_of(rack, name) for name in rack.chip.heater_names]).argsort().argsort() < 8
        )
        with Controller(load_chip("rack.yaml")) as controller:
            for heated in (~sent_first, sent_first, ~sent_first):
                controller.session.bench.open().set_drives(8.0 * heated)
    volts, totals_mw = {}, []
    for drive in rack.drive_log.drives:
        volts[drive.pin] = drive.value
        totals_mw.append(sum(value**2 / 1.5 for value in volts.values()))
    assert 340 < max(totals_mw) <= 350


def test_a_chip_that_overheats_is_turned_off(cli):
    with rack_for(exact_chip(thermal_resistance_c_per_w=300)) as rack:
        write_config(rack)
        status, _, said = cli(*CALIBRATE)
        assert (status, rack.live_outputs()) == (3, [])
        assert "tec: command" in said


@pytest.mark.parametrize("receiver", ["keysight-34970a", "sr830", "sr860"])
def test_too_much_light_is_an_error(cli, receiver):
    with rack_for(exact_chip(source_amplitude=6), receiver=receiver) as rack:
        write_config(rack)
        status, _, said = cli(*CALIBRATE)
        assert (status, rack.live_outputs()) == (3, [])
        assert "overload" in said


def test_a_dry_run_opens_no_instrument(cli):
    with rack_for(exact_chip()) as rack:
        write_config(rack)
        assert cli(*CALIBRATE, "--dry-run")[0] == 0
        rack.wait_until_idle()
        assert rack.exchanges() == []
