import shutil
from pathlib import Path

import pytest

import photonctl
from photonctl.daemon.work.served_file import ServedFile
from tests.support.daemon_process import TOKEN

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


def test_the_command_line_refuses_a_circuit_that_the_daemon_lacks(cli, make_lab, tmp_path, monkeypatch):
    monkeypatch.setenv("PHOTONCTL_TOKEN", TOKEN)
    path = tmp_path / "chip.yaml"
    cli("init", path, "--mesh", "three-coupler", "--ports", 3, "--csv")
    lab = make_lab()
    lab.chip = photonctl.load_chip(path)
    lab.bench.inner = photonctl.simulated_bench(lab.chip, seed=1)
    lab.serve()
    assert cli("measure", path, "--server", lab.url)[0] == 0
    swap(tmp_path / "chip-circuit.csv", "screen0", "screen1")
    status, _, told = cli("program", path, "--target", "dft", "--server", lab.url)
    assert status == photonctl.InputError.exit_status
    assert "chip.circuit." in told
    assert not lab.bench.heated
