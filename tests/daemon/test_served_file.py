import shutil
from pathlib import Path

import pytest

import photonctl
from photonctl.daemon.work.served_file import ServedFile

CONFIGS = Path(__file__).parents[2] / "configs"


def swap(path, first, second):
    pieces = path.read_text(encoding="utf-8").split(first)
    path.write_text(second.join(piece.replace(second, first) for piece in pieces) + "\n", encoding="utf-8")


def test_an_edit_of_the_pin_map_alone_is_noticed(tmp_path):
    for name in ("rack-typical-lab.yaml", "rack-typical-lab-pins.csv"):
        shutil.copy(CONFIGS / name, tmp_path)
    served = ServedFile(photonctl.load_chip(tmp_path / "rack-typical-lab.yaml"))
    served.require_unchanged()
    swap(tmp_path / "rack-typical-lab-pins.csv", "c0w0.theta", "c0w2.theta")
    with pytest.raises(photonctl.InputError, match=r"bench\.heaters\.pins\.c0w0\.theta"):
        served.require_unchanged()


def test_an_edit_of_the_circuit_alone_is_noticed(cli, tmp_path):
    assert cli("init", tmp_path / "chip.yaml", "--mesh", "three-coupler", "--ports", 3, "--csv")[0] == 0
    served = ServedFile(photonctl.load_chip(tmp_path / "chip.yaml"))
    served.require_unchanged()
    swap(tmp_path / "chip-circuit.csv", "screen0", "screen1")
    with pytest.raises(photonctl.InputError, match=r"chip\.circuit\.\d+\.heater"):
        served.require_unchanged()
