import json
import signal
import time
from pathlib import Path

import pytest

from photonctl.config.chip_file import load_chip
from tests.rack.racks import HEATERS, PATIENCE_S, needs_signals, photonctl_process, rack_for, simulated_chip

EMULATE = ("emulate", "chip.yaml", "--write-config", "rack.yaml")


def write_chip(bench=None, ports=3, **heaters):
    chip = {"name": "mine", "mesh": "reck", "ports": ports, "heaters": {**HEATERS, **heaters}}
    document = {"chip": chip, "bench": {"kind": "simulated", "heater_settle_s": 0, **(bench or {})}}
    Path("chip.yaml").write_text(json.dumps(document), encoding="utf-8")


@needs_signals
def test_a_session_from_start_to_stop(cli):
    write_chip({"source": "one-port"}, max_v=9.5)
    choices = ("--dac", "qdac2", "--receiver", "sr860", "--tcp-only", "--fault", "garbled:laser:5")
    with photonctl_process(*EMULATE, *choices, "--drive-log", "drives.jsonl") as emulator:
        while not Path("rack.yaml").exists():
            assert emulator.poll() is None, emulator.stderr.read()
            time.sleep(0.05)
        chip = load_chip("rack.yaml")
        assert (chip.ports, chip.heaters.max_v, chip.name[:14]) == (3, 9.5, "mine-emulated-")
        drivers = {entry.driver for entry in chip.file.bench.instruments.values()}
        assert drivers == {"qdac2", "santec-tsl570", "dicon", "sr860", "arroyo"}
        assert cli("calibrate", "rack.yaml", "--target", "dft", "--tolerance", "0.03")[0] == 0
        assert cli("off", "rack.yaml")[0] == 0
        emulator.send_signal(signal.SIGTERM)
        printed, said = emulator.communicate(timeout=PATIENCE_S)
    drives = [json.loads(line) for line in Path("drives.jsonl").read_text(encoding="utf-8").splitlines()]
    assert (emulator.returncode, printed) == (0, "")
    assert f"stopped after {len(drives)} drives, 0 of them past a limit; 0 outputs were on" in said
    assert {drive["load"] for drive in drives} == set(chip.heater_names)
    assert 5 < max(drive["value"] for drive in drives) <= 9.5


@pytest.mark.parametrize(
    ("chip", "arguments", "problem"),
    [
        ({"drive": "current"}, ["--dac", "qdac2"], "sets only voltages"),
        ({"max_v": 11}, ["--dac", "qdac2"], "gives at most 10 V and 10 mA"),
        ({"ports": 33}, [], "at most 32 ports"),
        ({"bench": {"wavelength_nm": 780}}, [], "bench.wavelength_nm"),
        ({}, ["--fault", "late:switch"], "no instrument 'switch'"),
        ({}, ["--laser", "torch"], "torch"),
        ({}, ["--dac", "nidaqmx"], "no other process could reach dac"),
        ({}, ["--receiver", "santec-mpm"], "receiver of fields: there is no emulator"),
        ({}, ["--output-switch", "lfiber"], "`receiver: power`"),
        ({"bench": {"source": "one-port"}}, ["--switch", "lfibre"], "did you mean 'lfiber'"),
        ({}, ["--drive-log", "chip.yaml"], "a file of its own"),
        ({}, ["--write-config", "chip.yaml"], "did not write it"),
        ({}, ["--write-config", "chip.yaml/rack.yaml"], "cannot write"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_lost(cli, chip, arguments, problem):
    write_chip(**chip)
    before = Path("chip.yaml").read_bytes()
    status, _, said = cli(*EMULATE, *arguments)
    assert (status, problem in said) == (2, True), said
    assert Path("chip.yaml").read_bytes() == before
    assert not Path("rack.yaml").exists()


def test_a_rack_cannot_be_emulated(cli):
    with rack_for(simulated_chip()) as rack:
        Path("chip.yaml").write_text(rack.config_text(), encoding="utf-8")
    status, _, said = cli(*EMULATE)
    assert (status, "only a simulated chip" in said) == (2, True)


def test_another_simulated_chip_gets_another_name_and_so_another_model():
    names = []
    for effects in ({"seed": 1}, {"seed": 1, "iq_noise": 0.01}, {"seed": 2}):
        with rack_for(simulated_chip(**effects)) as rack:
            names.append(rack.config()["chip"]["name"])
    assert names[0] == names[1] != names[2]
