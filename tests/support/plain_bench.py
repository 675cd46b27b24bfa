"""A lab's own bench around a simulated one, which lets a test watch its writes and trip its interlock."""

import threading

import numpy as np

import photonctl
from tests.support.labs import NOMINAL_HEATERS


def small_chip(ports=3, **section):
    described = {"name": "small", "mesh": "clements", "ports": ports, "heaters": NOMINAL_HEATERS}
    return photonctl.chip_from_dict({"chip": described | section})


class WatchedBench:
    vector_source = False

    def __init__(self, chip):
        self.simulated = photonctl.simulated_bench(chip, "lab", 1)
        self.set_input = self.simulated.set_input
        self.read_outputs = self.simulated.read_outputs
        self.drives = np.zeros(len(chip.heater_names))
        self.written = []
        self.too_hot = False
        self.made_safe = threading.Event()

    def set_drives(self, values):
        self.drives = np.array(values)
        self.written.append(self.drives)
        self.simulated.set_drives(values)

    def check_interlock(self):
        if self.too_hot:
            raise photonctl.HardwareError("the chip is too hot")

    def make_safe(self):
        self.drives = np.zeros_like(self.drives)
        self.simulated.make_safe()
        self.made_safe.set()
