"""Drivers from other packages, with the one in the guide as the example."""

import re
import sys

import pytest
from ruamel.yaml import YAML

from photonctl import chip_from_dict
from photonctl.core.errors import InputError, InstrumentError
from photonctl.instruments.rack.dac_unit import DacUnit
from tests.instruments.dialogues import NO_ERROR
from tests.instruments.racks import CONFIGS, edited, example
from tests.instruments.scripted import heaters, lines, scripted

GUIDE = (CONFIGS.parent / "docs" / "drivers.md").read_text(encoding="utf-8")
OWN_DAC, OWN_BOARD, OWN_DRIVER = (
    YAML(typ="safe").load(block)["instruments"] for block in re.findall(r"```yaml\n(.*?)```", GUIDE, re.S)
)


@pytest.fixture(autouse=True)
def _installed(tmp_path, monkeypatch):
    source = re.search(r"```python\n(.*?)```", GUIDE, re.S)[1]
    (tmp_path / "guide_thermo4.py").write_text(source, encoding="utf-8")
    (info := tmp_path / "my_lab-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Name: my-lab\nVersion: 1.0\n", encoding="utf-8")
    targets = {"thermo4": "Thermo4", "broken": "Missing", "other": "Options", "unfinished": "Thermometer"}
    entries = [f"{name} = guide_thermo4:{target}" for name, target in targets.items()]
    (info / "entry_points.txt").write_text("\n".join(["[photonctl.drivers]", *entries]), encoding="utf-8")
    monkeypatch.syspath_prepend(tmp_path)
    yield
    sys.modules.pop("guide_thermo4", None)


def with_tec(**keys):
    return edited(example("reck"), {"instruments.tec": OWN_DRIVER["tec"] | keys})


def test_the_guides_driver_fits_a_rack_and_speaks(mocker):
    assert chip_from_dict(with_tec()).file.bench.instruments["tec"].plugin == "thermo4"
    opening = [("*IDN?", "Lab,THERMO-4,1,1"), NO_ERROR, "UNIT:TEMP C", NO_ERROR]
    steps = [*opening, ("MEAS:TEMP? 2", "2?.5"), *opening, ("MEAS:TEMP? 2", "24.5"), ("MEAS:TEMP? 2", "-999")]
    driver, script = scripted(mocker, OWN_DRIVER["tec"], lines(*steps, sent_end="\r\n"))
    assert driver.read_celsius() == 24.5
    with pytest.raises(InstrumentError, match=r"unit: command 'MEAS:TEMP\? 2': the sensor is open"):
        driver.read_celsius()
    script.assert_finished()


@pytest.mark.parametrize(
    ("keys", "problem"),
    [
        (
            {"plugin": "thermo"},
            "tec.plugin: no installed package has a driver 'thermo'; did you mean 'thermo4'",
        ),
        ({"plugin": "os:system"}, "no installed package has a driver"),
        ({"plugin": "broken"}, "cannot be loaded"),
        ({"plugin": "other"}, "is not a photonctl driver"),
        ({"plugin": "unfinished"}, "lacks read_celsius, identity_pattern"),
        ({"options": {"senser": 1}}, "options.senser: unknown key; did you mean 'sensor'"),
    ],
)
def test_a_plugin_that_cannot_be_used_is_bad_input(keys, problem):
    with pytest.raises(InputError, match=problem):
        chip_from_dict(with_tec(**keys))


def test_the_guides_dac_gets_its_limits_and_then_its_setup(mocker):
    steps = [("*IDN?", "Maker,PS-32,1,1"), NO_ERROR, *[("VOLT? (@3)", "0")] * 2]
    for command in ("VOLT:PROT 10.000000,(@3)", "CURR 0.008000000,(@3)", "VOLT:MODE FIX,(@3)"):
        steps += [command, NO_ERROR]
    driver, script = scripted(mocker, OWN_DAC["dac"], lines(*steps), heaters([3]))
    DacUnit(driver).prepare()
    script.assert_finished()


def test_the_guides_board_speaks(mocker):
    steps = [("ID", "HEATERBOX"), ("SET 3 4095", "OK"), ("GET 3", "3=4095")]
    board, script = scripted(mocker, OWN_BOARD["dac"], lines(*steps), heaters([3]))
    board.write({3: 5.0})
    script.assert_finished()
