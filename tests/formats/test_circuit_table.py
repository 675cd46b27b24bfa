import csv

import numpy as np
import pytest

from photonctl import InputError, load_chip
from photonctl.runs.export import write_drives_csv
from photonctl.runs.run import Run
from tests.support.chips import make_chip
from tests.support.circuits import custom_chip

HEAD = "chip:\n  name: x\n  mesh: custom\n  ports: 3\n"
HEAD += "  heaters: {resistance_ohm: 1500, p_pi_mw: 20, max_v: 10}\n"
HEADER = "part,name,waveguide,other_waveguide,split\n"
GOOD_ROWS = "coupler,,0,1\nheater,A,0\n"


@pytest.fixture
def load(tmp_path):
    def load(table=None, listed=None, encoding="utf-8"):
        if table is not None:
            (tmp_path / "parts.csv").write_text(table, encoding=encoding)
        (tmp_path / "chip.yaml").write_text(f"{HEAD}  circuit:{listed or ' parts.csv'}\n", encoding="utf-8")
        return load_chip(tmp_path / "chip.yaml")

    return load


def test_a_spreadsheet_gives_the_same_chip_as_the_list(load):
    table = (
        "Mask 7\n\nName;Type;Waveguide 1;Waveguide 2;Split;x (µm);y (µm);Remark\n"
        'DC1;Coupler;0;2;0,3;100;127\n"θ; Top [1]";HEATER;0;;;300,5;0;odd\n;crossing;1;2\n007;heater;1\n'
    )
    listed = """
    - {coupler: [0, 2], split: 0.3, x_um: 100, y_um: 127}
    - {heater: "θ; Top [1]", waveguide: 0, x_um: 300.5, y_um: 0}
    - {crossing: [1, 2]}
    - {heater: 007, waveguide: 1}"""
    chip = load(table, encoding="utf-16")
    assert chip.heater_names == ("θ; Top [1]", "007")
    assert chip.file.model_dump_json() == load(listed=listed).file.model_dump_json()


@pytest.mark.parametrize(
    ("row", "part", "problem"),
    [
        ("coupler,,1,3", "{coupler: [1, 3]}", "there is no waveguide 3"),
        ("crossing,,1,1", "{crossing: [1, 1]}", "joins waveguide 1 to itself"),
        ("heater,a,1", "{heater: a, waveguide: 1}", "two heaters are called 'a'"),
        ("heater,B", "{heater: B}", "needs its waveguide"),
        ("heater,B,-1", "{heater: B, waveguide: -1}", "greater than or equal to 0"),
        ("heater,B\u200b,1", '{heater: "B\\u200b", waveguide: 1}', "invisible character"),
        ("coupler,,0,1,50", "{coupler: [0, 1], split: 50}", "less than 1"),
        ("crossing,,0,1,0.5", "{crossing: [0, 1], split: 0.5}", "only a coupler"),
        ("cupler,,0,1", "{cupler: [0, 1]}", "did you mean 'coupler'"),
        ("coupler,,0,1.5", "{coupler: [0, 1.5]}", "a whole number"),
    ],
)
def test_a_mistake_gets_its_file_and_line(load, row, part, problem):
    with pytest.raises(InputError, match=f"parts.csv:4: .*{problem}"):
        load(f"{HEADER}{GOOD_ROWS}{row}\n")
    with pytest.raises(InputError, match=f"chip.yaml:9: .*{problem}"):
        load(listed=f"\n    - {{coupler: [0, 1]}}\n    - {{heater: A, waveguide: 0}}\n    - {part}")


@pytest.mark.parametrize(
    ("table", "problem"),
    [
        (HEADER.replace("split", "splitt") + GOOD_ROWS, "parts.csv:1: .*did you mean 'split'"),
        (HEADER.replace("split", "x (inch)") + GOOD_ROWS, "parts.csv:1: .*did you mean 'x_um'"),
        (
            "name,part,waveguide,other\n,coupler,0,1\nA,heater,0\n#2,heater,1\n",
            "parts.csv:4: this is a comment",
        ),
        (HEADER, "no part below the header"),
        (None, "chip.yaml:6: .*parts.csv"),
    ],
)
def test_nothing_is_dropped_in_silence(load, table, problem):
    with pytest.raises(InputError, match=problem):
        load(table)


@pytest.mark.parametrize("flags", [[], ["--csv"]])
@pytest.mark.parametrize("name", ["bell", "three-coupler", "butterfly"])
def test_init_writes_the_known_circuits(cli, name, flags):
    assert cli("init", "--mesh", name, "--ports", 4, *flags)[0] == 0
    assert load_chip("chip.yaml").circuit == custom_chip(name, 4).circuit


def test_exported_drives_are_by_channel_and_names_stay_text(tmp_path):
    heaters = [{"heater": name, "waveguide": w} for w, name in enumerate(["=Top", "b,B", "C"])]
    rewired = {"heaters": {"=Top": "b,B", "b,B": "C", "C": "=Top"}}
    chip = make_chip("custom", 3, circuit=[{"coupler": [0, 1]}, *heaters], rewired=rewired)
    run = Run(kind="program", chip_name="x", started="", version="", drives=np.array([1.0, 2.0, 3.0]))
    write_drives_csv(tmp_path / "drives.csv", chip, [run])
    rows = list(csv.reader((tmp_path / "drives.csv").read_text().splitlines()))[1:]
    assert [row[2:4] for row in rows] == [["'=Top", "3"], ["b,B", "1"], ["C", "2"]]
