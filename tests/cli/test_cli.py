import csv
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from photonctl.targets.named import haar_unitary, named_target


@pytest.fixture
def chip(cli):
    assert cli("init", "--ports", 4)[0] == 0
    return Path("chip.yaml")


def test_named_targets_follow_the_conventions():
    assert named_target("permutation:2,0,1", 3) @ [1, 0, 0] == pytest.approx([0, 0, 1])
    assert named_target("dft", 4)[1] == pytest.approx(np.array([1, -1j, -1, 1j]) / 2)
    assert named_target("hadamard", 4)[3] == pytest.approx(np.array([1, -1, -1, 1]) / 2)


def test_demo_shows_three_ways_and_names_its_report(cli):
    status, output, _ = cli("demo", "--json")
    found = json.loads(output)
    assert status == 0
    assert found["uncorrected"]["error"] > 0.06 > 0.04 > found["ratio"]["error"] > found["program"]["error"]
    assert found["program"]["reads"] == 0
    assert "<svg" in Path(found["report"]).read_text(encoding="utf-8")
    assert found["report"] in cli("demo", "--store", "other")[1].replace("other", "photonctl-demo")


def test_from_init_to_off(cli, chip):
    status, output, told = cli("calibrate", chip, "--target", "haar:1", "--json")
    run = json.loads(output)
    assert (status, run["error"] < 0.04, "expecting" in told) == (0, True, False)
    assert cli("measure", chip, "--tolerance", 0.04, "--output", "u.npy")[0] == 0
    assert np.load("u.npy").shape == (4, 4)
    assert cli("off", chip)[0] == 0
    assert cli("measure", chip, "--target", "haar:1", "--tolerance", 0.04)[0] == 4
    assert cli("restore", chip, run["id"], "--tolerance", 0.04)[0] == 0
    assert cli("characterize", chip, "--update")[0] == cli("characterize", chip, "--refit", 1)[0] == 0
    kinds = [listed["kind"] for listed in json.loads(cli("runs", "--json")[1])["runs"]]
    assert kinds == ["characterize", "update", "restore", "measure", "measure", "calibrate", "characterize"]
    assert Path(cli("report", run["id"])[1].strip()).is_file()


def test_init_overwrites_nothing(cli, chip):
    before = chip.read_bytes()
    assert (cli("init", "--ports", 6)[0], chip.read_bytes()) == (2, before)


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (("calibrate", "chip.yaml", "--target", "dft", "--tolerance", "1e-6"), 4, "not met"),
        (("calibrate", "chip.yaml", "--target", "identiy"), 2, "did you mean 'identity'"),
        (("calibrate", "chip.yaml", "--target", "permutation:0,0,1,2"), 2, "each of 0 to 3 once"),
        (("calibrate", "absent.yaml", "--target", "dft"), 2, "absent.yaml"),
        (("calibrate", "chip.yaml", "--target", "dft", "--tolerance", "nan"), 2, "Invalid value"),
        (("program", "chip.yaml", "--target", "dft", "--export", "d.csv"), 2, "characterize it first"),
        (("restore", "chip.yaml", "7"), 2, "no run 7"),
        (("runs", "--store", "nowhere"), 2, "no store"),
    ],
)
def test_exit_status_and_message(cli, chip, arguments, status, message):
    found, _, told = cli(*arguments)
    assert (found, message in told) == (status, True), told


def test_a_hardware_fault_exits_with_3_and_still_prints_json(cli, chip):
    chip.write_text(chip.read_text(encoding="utf-8") + "  source_amplitude: 0\n", encoding="utf-8")
    status, output, _ = cli("calibrate", chip, "--target", "dft", "--json")
    assert (status, "no light" in json.loads(output)["message"]) == (3, True)


def test_an_interrupt_exits_with_130(cli, chip, mocker):
    mocker.patch("photonctl.sim_backend.devices.SimulatedReceiver.read_fields", side_effect=KeyboardInterrupt)
    status, _, told = cli("calibrate", chip, "--target", "dft")
    assert (status, "--resume" in told) == (130, True)


def test_export_opens_no_instrument_and_keeps_names_as_text(cli, chip, mocker):
    cli("characterize", chip)
    np.save("=cmd.npy", [haar_unitary(4, 0), haar_unitary(4, 1)])
    opened = mocker.patch("photonctl.control.bench_handle.open_bench")
    status, output, _ = cli("program", chip, "--target", "=cmd.npy", "--export", "drives.csv", "--json")
    rows = list(csv.DictReader(Path("drives.csv").read_text(encoding="utf-8").splitlines()))
    assert (status, opened.called, json.loads(output)["reads"], len(rows)) == (0, False, 0, 32)
    assert (rows[16]["target"], rows[16]["heater"]) == ("'=cmd.npy[1]", "c0w2.theta")
    assert float(rows[16]["power_mw"]) == pytest.approx(float(rows[16]["drive_v"]) ** 2 / 1.5, rel=1e-5)


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "photonctl", "--help"]
    done = subprocess.run(
        command, capture_output=True, encoding="utf-8", errors="replace", timeout=60, check=True
    )
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numba", "scipy", "matplotlib", "fastapi"}


def test_off_does_not_depend_on_the_store(cli, chip, mocker):
    Path("runs").mkdir()
    Path("runs/photonctl.sqlite3").write_bytes(b"damaged" * 999)
    made_safe = mocker.patch("photonctl.sim_backend.devices.SimulatedDac.make_safe")
    status, _, told = cli("off", chip)
    assert (status, made_safe.call_count, "not a database" in told) == (0, 1, True)


@pytest.mark.parametrize("flag", ["-v", "-vvv", "--verbose"])
def test_logging_flags_may_follow_the_verb(cli, chip, flag):
    status, _, told = cli("measure", chip, flag)
    assert (status, "run_started" in told) == (0, True)
