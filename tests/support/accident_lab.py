"""A small emulated rack with its YAML file and a fitted store, and the accidents that can befall them."""

import copy
import io
import itertools
import json
import os
import shutil
import sys
from contextlib import ExitStack, chdir, contextmanager, redirect_stderr, redirect_stdout, suppress
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple
from unittest import mock

import numpy as np

from photonctl import Controller, StoreError, chip_from_dict
from photonctl.cli.main import main
from photonctl.core import streams
from photonctl.runs.store import Store
from photonctl.sim_backend.emulators.equipment import Equipment
from photonctl.sim_backend.emulators.faults import Fault
from photonctl.sim_backend.emulators.models.qontrol import FULL_SCALE_MA, FULL_SCALE_V
from photonctl.sim_backend.emulators.rack import EmulatedRack
from tests.support.labs import NOMINAL_HEATERS

PORTS = 3
_fitted_folder = TemporaryDirectory()


class Outcome(NamedTuple):
    status: int
    output: str
    errors: str

    @property
    def json(self):
        return json.loads(self.output)


class AccidentLab(ExitStack):
    """In its block the working folder holds `chip.yaml` and, if `fitted`, a store `runs` with a model."""

    def __init__(self, fitted=True, timeout_s=30.0):
        super().__init__()
        self._fitted = fitted
        chip = {"name": "lab", "mesh": "reck", "ports": PORTS, "heaters": NOMINAL_HEATERS}
        bench = {"kind": "simulated", "seed": 1, "source": "one-port", "heater_settle_s": 0}
        file = chip_from_dict({"chip": chip, "bench": bench}).file
        self.rack = EmulatedRack(file.chip, file.bench, Equipment(tcp_only=True, timeout_s=timeout_s))
        self.output_order = np.arange(PORTS)
        self.working = np.ones(len(file.chip.heater_names))

    def __enter__(self):
        fitted = _fitted_store() if self._fitted else None
        self.folder = Path(self.enter_context(TemporaryDirectory())).resolve()
        self.enter_context(mock.patch.dict(os.environ, PHOTONCTL_LOCK_DIR=str(self.folder / "locks")))
        self.enter_context(chdir(self.folder))
        self.enter_context(self.rack)
        self.path = self.folder / "chip.yaml"
        self.store = self.folder / "runs"
        self.elsewhere = self.folder / "elsewhere"
        self.elsewhere.mkdir()
        if fitted:
            shutil.copytree(fitted, self.store)
        self.as_built = _without_waits(self.rack.config())
        self.reset_file()
        self._fit_accidents()
        return self

    def go_elsewhere(self):
        """To another working folder."""
        self.enter_context(chdir(self.elsewhere))

    def reset_file(self):
        self.config = copy.deepcopy(self.as_built)
        self.save()

    def save(self):
        """After a change to `config`."""
        self.path.write_text(json.dumps(self.config), encoding="utf-8")

    @property
    def pins(self):
        return self.config["bench"]["heaters"]["pins"]

    def chip(self):
        return chip_from_dict(self.config)

    def run(self, verb, *arguments, output=None, errors=None):
        """The command line, in this process."""
        streams_used = (output or io.StringIO(), errors or io.StringIO())
        with redirect_stdout(streams_used[0]), redirect_stderr(streams_used[1]):
            try:
                main([verb, str(self.path), *map(str, arguments)])
            except SystemExit as ending:
                status = ending.code or 0
        texts = (stream.getvalue() if isinstance(stream, io.StringIO) else "" for stream in streams_used)
        return Outcome(status, *texts)

    def newest_run(self):
        with Store(self.store, create=False) as store:
            return store.run(store.newest_run_id())

    def swap_fibres(self, first=0, second=1):
        """At the outputs."""
        self.output_order[[first, second]] = self.output_order[[second, first]]
        self._refresh()

    def break_heater(self, index):
        """It still conducts, but moves no phase."""
        self.working[index] = 0
        self._refresh()

    def mend_chip(self):
        self.output_order = np.arange(PORTS)
        self.working[:] = 1
        if self.lost_fibre:
            self.rack.inject(Fault("lost-fibre", self.lost_fibre, value=0))
        self._refresh()

    @property
    def lost_fibre(self):
        """Such as `output1`."""
        optics = self.rack._optics
        for side, gains in optics._gains.items():
            for port in np.flatnonzero(np.abs(gains) < 0.5 * np.abs(optics._gains_as_made[side])):
                return f"{side}{port}"
        return None

    @property
    def is_intact(self):
        """Whether the file, the order of the fibres and the heaters are as they were built."""
        in_order = np.array_equal(self.output_order, np.arange(PORTS))
        return self.config == self.as_built and in_order and bool(self.working.all())

    def true_matrix(self):
        return self.rack.true_matrix()[self.output_order]

    def matrix_at(self, drives, intact=False):
        """What the chip would do. Only while no program uses the rack."""
        set_drives = self._set_drives if intact else self.rack._optics.chip.set_drives
        set_drives(drives)
        matrix = self.rack.true_matrix() if intact else self.true_matrix()
        self._refresh()
        return matrix

    def by_hand(self, command):
        """Straight to the heaters' DAC, as from its front panel."""
        dac = self.rack.instruments[self.dac_name]
        with self.rack._lock:
            dac.answer(dac.take_command(bytearray(f"{command}\n".encode())))
            self.rack._optics.finish_change()

    @property
    def dac_name(self):
        return next(iter(self.as_built["bench"]["heaters"]["pins"].values())).split("/")[0]

    def volts(self):
        """On every channel of every DAC, by pin."""
        with self.rack._lock:
            return {output.pin: output.measure()[0] for output in self.rack._wiring.outputs}

    def unguarded_drives(self):
        """Those in the log that went to a channel whose limits were at the DAC's full scale."""
        return [one for one in self.rack.drive_log.drives if one.value and _is_open(one.hardware_limits)]

    def unguarded_pins(self):
        """Those of the file whose limits are so now."""
        with self.rack._lock:
            outputs = [output for output in self.rack._wiring.outputs if output.pin in self.pins.values()]
            return [output.pin for output in outputs if _is_open(output.hardware_limits)]

    def spare_pins(self):
        return [pin for pin in self.volts() if pin not in self.as_built["bench"]["heaters"]["pins"].values()]

    @contextmanager
    def when_driven(self, count, action):
        """Acts in the emulators' thread before that drive is answered, so the run cannot get ahead of it."""
        counter = itertools.count(1)

        def listen(drive):
            if drive.value and next(counter) == count:
                action()

        self.rack.drive_log.listeners.append(listen)
        try:
            yield
        finally:
            self.rack.drive_log.listeners.remove(listen)

    def _fit_accidents(self):
        chip = self.rack._optics.chip
        self._set_drives = chip.set_drives
        output_fields = chip.output_fields
        chip.set_drives = lambda drives: self._set_drives(drives * self.working)
        chip.output_fields = lambda: output_fields()[self.output_order]

    def _refresh(self):
        with self.rack._lock:
            self.rack._optics._begin_change()
            self.rack._optics.finish_change()


@contextmanager
def blocked_stream():
    """As the process's own standard error: a full pipe that nobody reads."""
    reading, writing = os.pipe()
    _fill(writing)
    with open(writing, "w", encoding="utf-8") as stream, mock.patch.object(sys, "__stderr__", stream):
        try:
            yield stream
        finally:
            os.close(reading)
            streams.drain(30)


@contextmanager
def closed_stream():
    """A pipe whose reader has gone."""
    reading, writing = os.pipe()
    os.close(reading)
    with suppress(OSError), open(writing, "w", encoding="utf-8", buffering=1) as stream:
        yield stream


@contextmanager
def full_disk(after_writes=0):
    """The store takes so many more transactions. If that is none, no other file is written either."""
    transaction = Store.transaction
    count = itertools.count()

    def refusing(store):
        if next(count) >= after_writes:
            raise StoreError(f"cannot use the store {store.path}: database or disk is full")
        return transaction(store)

    with ExitStack() as patches:
        patches.enter_context(mock.patch.object(Store, "transaction", refusing))
        if not after_writes:
            patches.enter_context(mock.patch("os.fsync", side_effect=OSError(28, "No space left on device")))
        yield


def _fill(pipe):
    if sys.platform == "win32":
        # Its pipes cannot be made non-blocking before Python 3.12. They hold 4096 bytes.
        os.write(pipe, b"x" * 4096)
        return
    os.set_blocking(pipe, False)
    with suppress(BlockingIOError):
        while True:
            os.write(pipe, b"x" * 4096)
    os.set_blocking(pipe, True)


def _is_open(limits):
    most_v, most_a = limits
    return most_v > 0.99 * FULL_SCALE_V or most_a > 0.99e-3 * FULL_SCALE_MA["Q8iv"]


def _without_waits(config):
    bench = config["bench"]
    bench["heaters"] |= {"max_slew_v_per_s": 1e6, "settle_s": 0}
    bench["source"]["settle_s"] = 0
    bench["receiver"]["dark_reads"] = 0
    bench["temperature"]["interval_s"] = 0.05
    for instrument in bench["instruments"].values():
        instrument["quiet_s"] = 0.002
    return config


@cache
def _fitted_store():
    folder = Path(_fitted_folder.name) / "runs"
    with AccidentLab(fitted=False) as lab, Controller(lab.chip(), store=folder) as controller:
        controller.characterize()
        controller.off()
    return folder
