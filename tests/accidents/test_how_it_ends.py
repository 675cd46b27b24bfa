"""Each row of the safety page's table "How it ends", for the command line, a script and the daemon."""

import os
import signal
import subprocess
import sys
import threading
from contextlib import contextmanager, suppress
from unittest import mock

import numpy as np
import pytest

from photonctl import Client, Controller, PhotonctlError, StoreError, load_chip
from photonctl.runs.store import Store
from photonctl.sim_backend.emulators.faults import Fault
from tests.support.accident_lab import AccidentLab, full_disk
from tests.support.daemon_process import TOKEN, until
from tests.support.signals import SIGNALS, send_signal

INTO_THE_RUN = 12
"""Drives: by then the first setting has been measured."""


class CommandLine:
    """Each way gives the exit status that it would end with."""

    def __init__(self, lab):
        self.lab = lab

    def program(self, target):
        return self.lab.run("program", "--target", target, "--refine", 3).status

    def off(self):
        return self.lab.run("off").status


class Script(CommandLine):
    def program(self, target):
        return self.call(lambda verbs: verbs.program(target, refine=3))

    def off(self):
        return self.call(lambda verbs: verbs.off())

    def open(self):
        return Controller(load_chip(self.lab.path))

    def call(self, work):
        try:
            with self.open() as verbs:
                work(verbs)
        except PhotonctlError as error:
            return error.exit_status
        except KeyboardInterrupt:
            return 130
        return 0


class Daemon(Script):
    url = None

    def open(self):
        return Client(self.url, TOKEN)


def with_way(lab, name, test, ending=signal.SIGTERM):
    """Gives the daemon's own exit status. It has the main thread, as it does in its process."""
    if name != "daemon":
        return test({"command line": CommandLine, "script": Script}[name](lab))
    failures = []
    way = Daemon(lab)

    class Announcement:
        def write(self, text):
            if text.startswith("http"):
                way.url = text
                client.start()

        def flush(self):
            pass

    def drive():
        try:
            test(way)
        except BaseException as failure:
            failures.append(failure)
        finally:
            if ending is not None:
                send_signal(ending)

    client = threading.Thread(target=drive)
    with (
        mock.patch.dict(os.environ, PHOTONCTL_TOKEN=TOKEN, PHOTONCTL_READ_TOKEN=TOKEN[::-1]),
        mock.patch("gc.freeze"),
        mock.patch("sys.setswitchinterval"),
    ):
        status = lab.run("serve", "--port", 0, output=Announcement()).status
    client.join()
    if failures:
        raise failures[0]
    return status


every_way = pytest.mark.parametrize("name", ["command line", "script", "daemon"])


def readings_stored(lab, state):
    with Store(lab.store, create=False) as store:
        run = store.runs(limit=1)[0]
        return run.state == state and store.reading_count(run.id) == run.reads > 0


@every_way
def test_success_bad_input_and_off(lab, name):
    def test(way):
        assert way.program("haar:1") == 0
        drives = lab.rack.drives()
        assert (drives.any(), lab.rack.laser_on(), readings_stored(lab, "done")) == (True, True, True)
        assert way.program("permutation:0,0,0") == 2
        assert (np.array_equal(lab.rack.drives(), drives), lab.rack.laser_on()) == (True, True)
        assert (way.off(), lab.rack.live_outputs()) == (0, [])

    assert with_way(lab, name, test) in (None, 0)


@every_way
@pytest.mark.parametrize(("kind", "instrument"), [("over-temperature", "tec"), ("overload", "daq")])
def test_a_fault(lab, name, kind, instrument):
    lab.config["bench"]["temperature"]["interval_s"] = 0
    lab.save()

    def test(way):
        with lab.when_driven(INTO_THE_RUN, lambda: lab.rack.inject(Fault(kind, instrument, times=None))):
            assert way.program("haar:1") == 3
        assert (lab.rack.live_outputs(), readings_stored(lab, "failed")) == ([], True)

    with_way(lab, name, test)


@every_way
@pytest.mark.parametrize("number", SIGNALS)
def test_a_signal(lab, name, number):
    def send():
        send_signal(getattr(signal, number))

    def test(way):
        with lab.when_driven(INTO_THE_RUN, send):
            status = (
                way.call(lambda verbs: verbs.program("haar:1", 100))
                if name == "daemon"
                else way.program("haar:1")
            )
        # A client may find the daemon gone before it learns how its job ended.
        assert status == 130 or (name, status) == ("daemon", 3)

    assert with_way(lab, name, test, ending=None) in (None, 0)
    assert lab.rack.live_outputs() == []
    assert readings_stored(lab, "cancelled" if name == "daemon" else "interrupted")


@pytest.mark.parametrize("number", SIGNALS)
def test_a_signal_between_the_calls_of_a_script(lab, number):
    def work(controller):
        controller.program("haar:1", refine=1)
        signal.raise_signal(getattr(signal, number))

    assert (Script(lab).call(work), lab.rack.live_outputs()) == (130, [])


@every_way
def test_a_pulled_cable(name):
    with AccidentLab(timeout_s=0.5) as lab:
        lab.config["bench"]["instruments"][lab.dac_name]["retries"] = 0
        lab.save()

        def test(way):
            pull = Fault("disconnect", lab.dac_name, times=None)
            with lab.when_driven(INTO_THE_RUN, lambda: lab.rack.inject(pull)):
                assert way.program("haar:1") == 3
            assert (lab.rack.drives().any(), lab.rack.laser_on()) == (True, False)
            assert readings_stored(lab, "failed")

        assert with_way(lab, name, test) in (None, 3)
        assert "MAY STILL BE ON" in lab.run("off").errors


@contextmanager
def process_of(lab, name):
    script = "import photonctl as p; p.Controller(p.load_chip('chip.yaml')).program('haar:1', refine=100)"
    arguments = {
        "command line": ["-m", "photonctl", "program", "chip.yaml", "--target", "haar:1", "--refine", "100"],
        "script": ["-c", script],
        "daemon": ["-m", "photonctl", "serve", "chip.yaml", "--port", "0"],
    }[name]
    environment = os.environ | {"PHOTONCTL_TOKEN": TOKEN, "PHOTONCTL_READ_TOKEN": TOKEN[::-1]}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, *arguments], env=environment, text=True, **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


@every_way
def test_a_kill(lab, name):
    with process_of(lab, name) as process, lab.when_driven(INTO_THE_RUN, process.kill):
        if name == "daemon":
            with Client(process.stdout.readline().strip(), TOKEN) as client, suppress(PhotonctlError):
                client._ask("POST", "jobs", {"kind": "program", "target": "haar:1", "refine": 100})
        until(lambda: process.poll() is not None)
    lab.rack.wait_until_idle()
    assert (lab.rack.drives().any(), lab.rack.laser_on(), lab.newest_run().state) == (
        True,
        True,
        "interrupted",
    )
    assert (lab.run("off").status, lab.rack.live_outputs()) == (0, [])


def test_a_run_whose_end_a_full_disk_did_not_take_is_stored_with_the_next(lab):
    with Controller(lab.chip()) as controller:
        with full_disk(after_writes=1), pytest.raises(StoreError):
            controller.program("dft")
        run = controller.program("dft")
        assert controller.store.run(run.id - 1).state == "failed"
