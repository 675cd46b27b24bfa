"""Windows' console events make the chip safe whether or not the main thread wakes."""

import signal
import subprocess
import sys
import threading
import time

import pytest

from photonctl import Controller
from photonctl.core import console
from photonctl.core.clock import SystemClock
from photonctl.core.signals import termination_interrupts
from tests.support.chips import make_chip
from tests.support.daemon_process import until

CLOSE = console.ENDINGS[0]
on_windows = pytest.mark.skipif(sys.platform != "win32", reason="sends Windows' console events")


@pytest.fixture
def asleep(mocker):
    """The main thread never hears of a signal. Gives the signals that were raised."""
    mocker.patch.object(console, "GRACE_S", 0.0)
    mocker.patch.object(console, "WAKE_S", 0.0)
    earlier = signal.signal(signal.SIGINT, console.interrupt)
    yield mocker.patch("signal.raise_signal")
    signal.signal(signal.SIGINT, earlier)


@pytest.fixture
def programmed(tmp_path):
    chip = make_chip("reck", 2, {"exact": True}, bench={"kind": "simulated", "profile": "paper"})
    with Controller(chip, store=tmp_path) as controller:
        controller.program("dft")
        assert is_on(controller)
        yield controller


def is_on(controller):
    return controller.session.bench.open().inner.read_drives().any()


def wake():
    with pytest.raises(KeyboardInterrupt):
        console.interrupt(signal.SIGINT, None)


@pytest.mark.parametrize("event", console.ENDINGS)
def test_an_ending_turns_the_chip_off_and_keeps_it_off(asleep, programmed, event):
    assert console.handle(event)
    until(lambda: not is_on(programmed))
    assert programmed.session.bench.halted
    asleep.assert_called_once_with(signal.SIGINT)


def test_a_key_turns_the_chip_off_and_the_script_may_go_on_once_it_wakes(asleep, programmed):
    assert console.handle(console.CTRL_C)
    until(lambda: not is_on(programmed))
    wake()
    until(lambda: not programmed.session.bench.halted)
    programmed.program("dft")
    assert is_on(programmed)


def test_a_key_that_the_main_thread_takes_is_left_to_it(asleep, mocker):
    asleep.side_effect = lambda number: wake()
    started = mocker.patch.object(console, "_start")
    with termination_interrupts(console.Stop(lambda: None)):
        assert console.handle(console.CTRL_C)
    started.assert_not_called()


def test_a_key_is_left_to_a_handler_of_the_users(asleep):
    signal.signal(signal.SIGINT, lambda number, frame: None)
    with termination_interrupts(console.Stop(lambda: None)):
        assert not console.handle(console.CTRL_C)
    asleep.assert_not_called()


def test_an_ending_outside_every_block_is_not_ours(asleep):
    assert not console.handle(CLOSE)


def test_a_bench_that_hangs_keeps_no_other_on(asleep):
    second_is_safe = threading.Event()
    with (
        termination_interrupts(console.Stop(lambda: second_is_safe.wait(30))),
        termination_interrupts(console.Stop(second_is_safe.set)),
    ):
        console.handle(CLOSE)
        assert second_is_safe.wait(20)


_SCRIPT = """
import ctypes, sys, threading, time
import photonctl

class Bench:
    vector_source = False
    def set_drives(self, values): pass
    def set_input(self, field): pass
    def read_outputs(self): return [1.0, 0.5j]
    def make_safe(self): print("safe", flush=True)

def send():
    time.sleep(0.5)
    routine = ctypes.cast(ctypes.windll.kernelbase.CtrlRoutine, ctypes.c_void_p)
    ctypes.windll.kernel32.CreateThread(None, 0, routine, ctypes.c_void_p(int(sys.argv[1])), 0, None)

ctypes.windll.kernel32.SetConsoleCtrlHandler(None, False)  # a test runner may have Ctrl-C ignored
heaters = {"resistance_ohm": 1500, "p_pi_mw": 20, "max_v": 10, "exact": True}
chip = photonctl.chip_from_dict({"chip": {"name": "a", "mesh": "reck", "ports": 2, "heaters": heaters}})
with photonctl.Controller(chip, Bench(), sys.argv[3]) as controller:
    threading.Thread(target=send).start()
    time.sleep(600) if sys.argv[2] == "sleep" else threading.Event().wait()
"""


@on_windows
@pytest.mark.parametrize("wait", ["sleep", "event"])
@pytest.mark.parametrize("event", [console.CTRL_C, console.CTRL_BREAK, CLOSE])
def test_a_real_event_reaches_a_script_that_waits(tmp_path, event, wait):
    command = [sys.executable, "-c", _SCRIPT, str(event), wait, tmp_path]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as script:
        try:
            assert script.stdout.readline() == "safe\n"
            if wait == "sleep":
                assert script.wait(120) != 0
        finally:
            script.kill()


def test_the_clock_tells_a_millisecond_where_the_monotonic_one_does_not(mocker):
    mocker.patch("time.monotonic", return_value=0.0)
    clock = SystemClock()
    started_s = clock.now_s()
    time.sleep(0.002)
    assert clock.now_s() - started_s >= 0.001
