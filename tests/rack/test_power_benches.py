"""Power benches and custom circuits from end to end, and the emulators of their instruments."""

import json
import warnings
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
import pyvisa

from photonctl import Controller, InputError, chip_from_dict
from photonctl.core.mesh.metrics import FreePhases, compare
from tests.rack.racks import (
    HEATERS,
    PATIENCE_S,
    rack_for,
    simulated_chip,
    skip_without_port_list,
    tell,
    write_config,
)
from tests.support.power_racks import compare_power_bench
from tests.support.rack_setups import POWER_SETUPS, TYPICAL_LAB, config_without_ramps

with warnings.catch_warnings():
    # Their sources have invalid escapes and deprecated calls, which are not ours to mend.
    warnings.simplefilter("ignore")
    from ThorlabsPM100 import ThorlabsPM100

LINES = {"read_termination": "\n", "write_termination": "\n", "timeout": 1000 * PATIENCE_S}


def lit_rack(**equipment):
    """Its first meter's first port sees the last output, which gets all of 1 mW from input 0."""
    chip = simulated_chip(ports=2, profile="paper", coupler_sigma_rad=0, source="one-port", receiver="power")
    rack = rack_for(chip, **{"laser": "always-on", "tcp_only": True, **equipment})
    rack.move_fibre(0)
    return rack


@pytest.mark.parametrize("name", POWER_SETUPS)
def test_the_rack_does_as_well_as_the_chip_in_process(name):
    result = compare_power_bench(POWER_SETUPS[name], 4, ["haar:3", "haar:4"])
    assert result.rack_error <= 1.2 * result.in_process_error < 0.03
    assert result.drives_past_limit == 0


def test_the_typical_lab_passes_its_check(cli):
    with TYPICAL_LAB.rack(3, timeout_s=PATIENCE_S) as rack:
        write_config(rack)
        status, printed, said = cli("check", "rack.yaml", "--json")
        assert rack.live_outputs() == []
    assert status == 0, said
    assert any("dark levels up to" in finding["text"] for finding in json.loads(printed)["findings"])


@pytest.mark.parametrize("receiver", ["iq", "power"])
def test_a_custom_circuit_keeps_the_case_of_its_names(receiver, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    circuit = [
        {"coupler": [0, 1]},
        {"heater": "A1_Top", "waveguide": 0},
        {"heater": "A1_Bottom", "waveguide": 1},
        {"coupler": [0, 1]},
    ]
    section = {"name": "own", "mesh": "custom", "ports": 2, "circuit": circuit, "heaters": HEATERS}
    simulated = {"kind": "simulated", "source": "one-port", "receiver": receiver, "heater_settle_s": 0}
    splitter = np.array([[0.6, 0.8], [0.8, -0.6]])
    with rack_for(chip_from_dict({"chip": section, "bench": simulated})) as rack:
        config = config_without_ramps(rack)
        pins = config["bench"]["heaters"]["pins"]
        Path("pins.csv").write_text(
            "heater,instrument,channel\n"
            + "".join(f"{name.upper()},{pin.replace('/', ',')}\n" for name, pin in pins.items()),
            encoding="utf-8",
        )
        config["bench"]["heaters"]["pins"] = "pins.csv"
        with Controller(chip_from_dict(config)) as controller:
            run = controller.program(splitter)
        assert rack.drives() == pytest.approx(run.drives, abs=1e-3)
        assert compare(rack.true_matrix(), splitter, FreePhases.of_sides(2, True, True)).error < 0.02
    config["bench"]["heaters"]["pins"] = {"A1_Top": pins["A1_Top"]}
    with pytest.raises(InputError, match=r"no pin is given for A1_Bottom$"):
        chip_from_dict(config)


@pytest.mark.parametrize("model", ["thorlabs-pm100d", "thorlabs-pm101"])
def test_the_package_thorlabs_pm100(model):
    with (
        lit_rack(receiver=model) as rack,
        closing(pyvisa.ResourceManager("@py").open_resource(rack.addresses["meter"], **LINES)) as resource,
    ):
        meter = ThorlabsPM100(inst=resource)
        power = meter.sense.power.dc
        power.unit = "W"
        power.reference.state = 0
        power.range.auto = "ON"
        meter.sense.correction.loss.input.magnitude = 0
        meter.sense.correction.wavelength = 1550
        meter.sense.average.count = 20
        meter.input.pdiode.filter.lpass.state = 1
        meter.configure.scalar.power()
        assert meter.read == meter.fetch == pytest.approx(1e-3, rel=0.002)
        assert (meter.sense.correction.wavelength, meter.sense.average.count) == (1550, 20)
        meter.sense.correction.collect.zero.initiate()
        assert (meter.sense.correction.collect.zero.state, meter.read) == (0, 0)
        assert "No error" in meter.system.error.next


@pytest.mark.filterwarnings("ignore:It is (not known|deprecated):FutureWarning")
@pytest.mark.parametrize("model", ["thorlabs-pm100d", "thorlabs-pm101"])
def test_pymeasure_pm100(model):
    skip_without_port_list()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        from pymeasure.adapters import VISAAdapter
        from pymeasure.instruments.thorlabs import ThorlabsPM100USB

    with (
        lit_rack(receiver=model) as rack,
        closing(VISAAdapter(rack.addresses["meter"], visa_library="@py", **LINES)) as adapter,
    ):
        meter = ThorlabsPM100USB(adapter)
        meter.reset()
        meter.wavelength = 1310
        assert (meter.wavelength, meter.wavelength_min, meter.wavelength_max) == (1310, 700, 1800)
        assert (meter.is_power_sensor, meter.is_energy_sensor) == (True, False)
        assert meter.power == pytest.approx(1e-3, rel=0.002)
        assert meter.check_errors() == []


@pytest.mark.parametrize(
    ("equipment", "name", "dialogue"),
    [
        (
            {"switch": "lfiber"},
            "switch",
            [
                (b"<OSW_OUT_?>", b"<OSW_OUT_00>"),
                (b"<OSW_OUT_02>\n<OSW_OUT_?>", b"<OSW_OUT_OK><OSW_OUT_02>"),
                (b"<OSW_OUT_17>", b"<OSW_OUT_OVERFLOW>"),
                (b"<OSW_OUT_1>", b""),
            ],
        ),
        (
            {"switch": "efef"},
            "switch",
            [
                (bytes.fromhex("EF EF 06 FF 0D 00 00 01 F1"), bytes.fromhex("ED FA 04 FF 0D 00 F7")),
                (bytes.fromhex("EF EF 06 FF 0D 00 00 02 F1"), b""),
                (bytes.fromhex("0A EF EF 03 FF 02 E2"), bytes.fromhex("ED FA 04 FF 02 01 ED")),
            ],
        ),
        (
            {"switch": "sercalo-rsc"},
            "switch",
            [
                (bytes.fromhex("EF EF 04 FF 04 0D F2"), bytes.fromhex("FE FE 04 FF 04 02 05")),
                (bytes.fromhex("EF EF 03 FF 02 E3"), bytes.fromhex("FE FE 04 FF 02 04 05")),
            ],
        ),
        (
            {"receiver": "santec-mpm"},
            "meter",
            [
                (b"UNIT 1\r\nERR?\r\n", b"-221,Setting conflict\r"),
                (b"STOP\r\nUNIT 0;AUTO 0\r\nERR?\r\n", b"-103,Invalid separator\r"),
                (b"READ? 1\r\nERR?\r\n", b"-301,Module is not mounted\r"),
                (b"AUTO 0\r\nREAD? 0\r\n", b"-30.000,"),
            ],
        ),
    ],
)
def test_the_emulators_give_the_replies_of_the_sources(equipment, name, dialogue):
    rack = lit_rack(**equipment)
    for sent, reply in dialogue:
        answer = tell(rack, name, sent)
        assert (answer[: len(reply)] if reply.endswith(b",") else answer) == reply


def test_check_names_an_open_heater_that_has_capitals(cli):
    circuit = [{"coupler": [0, 1]}, {"heater": "A1_Top", "waveguide": 0}, {"coupler": [0, 1]}]
    circuit += [{"heater": "B1", "waveguide": 0}]
    section = {"name": "own", "mesh": "custom", "ports": 2, "circuit": circuit, "heaters": HEATERS}
    simulated = {"kind": "simulated", "source": "one-port", "heater_settle_s": 0, "dead_heaters": ["A1_Top"]}
    with rack_for(chip_from_dict({"chip": section, "bench": simulated})) as rack:
        Path("chip.yaml").write_text(json.dumps(config_without_ramps(rack)), encoding="utf-8")
        status, printed, _ = cli("check", "chip.yaml", "--json")
    assert (status, json.loads(printed)["heaters"]["open"]) == (3, ["A1_Top"])
