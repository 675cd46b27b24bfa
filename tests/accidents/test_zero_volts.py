"""Nothing stands between a fault and zero volts."""

import signal
import sqlite3
import threading
from contextlib import closing, redirect_stderr
from unittest import mock

import pytest
import structlog

from photonctl import Controller, HardwareError, load_chip
from photonctl.calibration.program.planner import Planner
from photonctl.daemon.service import Service
from photonctl.instruments.rack.footprint import Footprint, footprint_folder
from photonctl.runs.store import Store
from photonctl.sim_backend.emulators.faults import Fault
from tests.support.accident_lab import blocked_stream, full_disk
from tests.support.daemon_process import until
from tests.support.signals import SIGNALS


def overheat(lab):
    lab.rack.inject(Fault("over-temperature", lab.config["bench"]["temperature"]["instrument"], times=None))


def test_a_daemon_whose_log_is_blocked_turns_a_hot_chip_off(programmed, monkeypatch):
    monkeypatch.setattr("photonctl.daemon.work.bench_monitor.CHECK_INTERVAL_S", 0.05)
    with (
        blocked_stream() as log,
        redirect_stderr(log),
        Service(programmed.chip(), programmed.store) as service,
    ):
        service.start()
        structlog.get_logger().error("fills_the_pipe")
        assert (service.worker.monitor.unwatched, service.status().bench.heaters) == (None, "on")
        overheat(programmed)
        until(lambda: not programmed.rack.live_outputs(), 20)
        assert "over-temperature" in service.status().message
        assert service.worker.monitor.unwatched


def test_a_daemon_whose_worker_is_stuck_still_turns_a_hot_chip_off(programmed):
    with Service(programmed.chip(), programmed.store) as service:
        service.worker.step()
        service.worker.monitor.watched_s -= 100
        assert service.worker.monitor.unwatched == "the worker is stuck"
        service.stand_in()
        assert service.status().state == "idle"
        overheat(programmed)
        until(lambda: service.stand_in() or service.status().state == "stopped", 20)
        service.stop().join(20)
        assert not programmed.rack.live_outputs()


def test_the_heaters_are_off_before_a_locked_store_is_waited_for(programmed):
    lab = programmed
    with closing(sqlite3.connect(lab.store / "photonctl.sqlite3", check_same_thread=False)) as other:
        seen = []

        def unlock_once_off():
            try:
                seen.append(until(lambda: not lab.rack.live_outputs(), 8))
            finally:
                other.rollback()

        watcher = threading.Thread(target=unlock_once_off)

        def fail(progress):
            other.execute("BEGIN IMMEDIATE")
            watcher.start()
            raise HardwareError("a fault")

        with pytest.raises(HardwareError), Controller(lab.chip(), on_progress=fail) as controller:
            controller.measure()
        watcher.join()
    assert seen == [True]


def test_the_temperature_is_watched_while_a_plan_is_computed(programmed, monkeypatch):
    monkeypatch.setattr("photonctl.control.bench_handle.WATCH_INTERVAL_S", 0.0)
    programmed.config["bench"]["temperature"]["interval_s"] = 0
    with Controller(programmed.chip()) as controller:
        controller.measure()
        overheat(programmed)
        with pytest.raises(HardwareError, match="over-temperature"):
            controller.plan("dft")
        assert not programmed.rack.live_outputs()


def test_ctrl_c_while_planning_turns_off_unless_the_work_is_offline(programmed):
    with mock.patch.object(Planner, "plan", side_effect=KeyboardInterrupt):
        assert programmed.run("program", "--target", "dft", "--export", "drives.csv").status == 130
        assert programmed.rack.drives().any()
        assert programmed.run("program", "--target", "dft", "--target", "haar:2").status == 130
    assert not programmed.rack.live_outputs()


def test_a_users_signal_handler_is_never_replaced(lab):
    other = getattr(signal, SIGNALS[-1])

    def mine(number, frame):
        pass

    try:
        signal.signal(signal.SIGTERM, mine)
        with Controller(lab.chip()):
            assert signal.getsignal(signal.SIGTERM) is mine
            signal.signal(other, mine)
        assert (signal.getsignal(signal.SIGTERM), signal.getsignal(other)) == (mine, mine)
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        signal.signal(other, signal.SIG_DFL)


def test_a_controller_stays_guarded_when_an_earlier_one_ends(lab):
    first = Controller(lab.chip()).__enter__()
    with Controller(lab.chip()):
        first.__exit__(None, None, None)
        assert signal.getsignal(signal.SIGTERM) != signal.SIG_DFL
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


@pytest.mark.parametrize("damage", ["unknown key", "no YAML at all", "no footprint either"])
def test_off_with_a_broken_file(programmed, damage):
    programmed.config["bench"]["instruments"]["laser"]["colour"] = "blue"
    programmed.save()
    if damage != "no YAML at all":
        for path in footprint_folder().iterdir():
            path.unlink()
    if damage != "unknown key":
        programmed.path.write_text("chip: [", encoding="utf-8")
    outcome = programmed.run("off")
    if damage == "no footprint either":
        assert (outcome.status, "MAY STILL BE ON" in outcome.errors, outcome.output) == (2, True, "")
    else:
        assert (outcome.status, programmed.rack.live_outputs(), "warning" in outcome.errors) == (0, [], True)


def test_off_with_no_writable_disk(programmed):
    no_space = OSError(28, "No space left on device")
    with full_disk(), mock.patch("filelock.FileLock.acquire", side_effect=no_space):
        assert programmed.run("off").status == 0
    assert not programmed.rack.live_outputs()
    assert programmed.run("correct").status == 2


@pytest.mark.parametrize("by", ["off", "a script", "a fault"])
def test_pins_that_left_the_file_while_on_are_zeroed_and_strangers_are_not(programmed, by):
    lab = programmed
    stranger, spare = lab.spare_pins()[-2:]
    lab.by_hand(f"V{stranger.split('/')[1]}=3")
    hottest = lab.chip().heater_names[lab.rack.drives().argmax()]
    old_pin, lab.pins[hottest] = lab.pins[hottest], spare
    lab.save()
    if by == "off":
        assert lab.run("off").status == 0
    elif by == "a script":
        with Controller(load_chip(lab.path)) as controller:
            controller.off()
    else:
        overheat(lab)
        assert lab.run("measure").status == 3
    assert lab.rack.live_outputs() == [stranger]
    # It is off, and out of the file: it may be somebody else's now.
    lab.by_hand(f"V{old_pin.split('/')[1]}=2")
    assert (lab.run("off").status, set(lab.rack.live_outputs())) == (0, {stranger, old_pin})


def test_off_reaches_a_dac_that_has_left_the_file(programmed):
    with type(programmed)(fitted=False).rack as other:
        programmed.config["bench"]["instruments"][programmed.dac_name] |= {
            "address": other.addresses[programmed.dac_name]
        }
        programmed.save()
        assert programmed.run("off").status == 0
    assert not programmed.rack.live_outputs()


@pytest.mark.parametrize("by", ["off", "a fault"])
def test_a_dac_that_has_moved_to_another_port_is_known_by_its_identity(programmed, by):
    with type(programmed)(fitted=False).rack as gone:
        dead_address = gone.addresses[programmed.dac_name]
    (record,) = footprint_folder().iterdir()
    footprint = Footprint.model_validate_json(record.read_bytes())
    dac = next(supply for supply in footprint.supplies if supply.outputs)
    spec = dac.spec.model_copy(update={"address": dead_address, "retries": 0})
    footprint.model_copy(update={"supplies": [dac.model_copy(update={"spec": spec})]}).save([footprint])
    if by == "a fault":
        overheat(programmed)
    outcome = programmed.run("off" if by == "off" else "measure")
    assert (outcome.status, "NOT EVERY" in outcome.errors) == (0 if by == "off" else 3, False)
    assert not programmed.rack.live_outputs()


def test_off_marks_the_store_that_set_the_heaters(programmed):
    programmed.go_elsewhere()
    assert programmed.run("off").status == 0
    with Store(programmed.store, create=False) as store:
        assert not store.setting(store.chip_key_of(1)).powered
    assert not list(programmed.elsewhere.iterdir())
