"""Runs the manual's PyMeasure bench, with a simulated chip behind PyMeasure's adapters."""

import re
import time
from pathlib import Path

import numpy as np
import pytest
from pymeasure.adapters import Adapter

import photonctl
from tests.support.power_labs import error_without_ports
from tests.test_manual import ROOT, blocks


class SimulatedWires:
    def __init__(self, chip):
        self.bench = photonctl.simulated_bench(chip, "packaged", 1, receiver="power")
        self._volts = np.zeros(len(chip.heater_names))
        self._ports = chip.ports
        self._positions = {}

    def answer(self, address, command):
        if voltage := re.fullmatch(r"SOUR(\d+):VOLT (\S+)", command):
            self._volts[int(voltage[1]) - 1] = float(voltage[2])
        elif position := re.fullmatch(r"I1 (\d+)", command):
            self._positions[address] = int(position[1]) - 1
        elif command == "SYST:SENSOR:IDN?":
            return "S154C,1,01-Jan-2026,1,18,289"
        else:
            assert command == "MEAS:POW?"
            self.bench.set_drives(self._volts.copy())
            self.bench.set_input(np.eye(self._ports)[self._positions["ASRL4::INSTR"]])
            return f"{1e-3 * self.bench.read_powers()[self._positions['ASRL5::INSTR']]:.6E}"
        return None


class SimulatedAdapter(Adapter):
    def __init__(self, wires, address):
        super().__init__()
        self._wires = wires
        self._address = address

    def _write(self, command):
        self._reply = self._wires.answer(self._address, command)

    def _read(self):
        return self._reply


@pytest.mark.filterwarnings("ignore:It is not known whether this device support SCPI")
def test_the_pymeasure_bench_programs_a_chip(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = blocks(ROOT / "docs" / "power-meters.md")
    [description] = [code for _, _, code in page if code.startswith("# meters.yaml")]
    Path("meters.yaml").write_text(description, encoding="utf-8")
    wires = SimulatedWires(photonctl.load_chip("meters.yaml"))
    monkeypatch.setattr(
        "pymeasure.instruments.instrument.VISAAdapter", lambda address, **_: SimulatedAdapter(wires, address)
    )
    monkeypatch.setattr(time, "sleep", lambda seconds: None)
    names = {}
    for code in (code for _, language, code in page if language == "python"):
        exec(compile(code, "power-meters.md", "exec"), names)
    assert error_without_ports(wires.bench, names["run"].target) < 0.01
    assert names["run"].power_metrics.total_variation_distance < 0.01
