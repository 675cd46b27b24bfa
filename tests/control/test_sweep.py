"""`sweep`, in Python and on the command line."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest

from photonctl import Controller, InputError, LimitError
from tests.support.labs import lab
from tests.support.plain_bench import WatchedBench, small_chip

CHIP = small_chip()


@pytest.fixture
def bench():
    return WatchedBench(CHIP)


@pytest.fixture
def controller(bench, tmp_path):
    with Controller(CHIP, bench, tmp_path) as opened:
        yield opened


def test_only_the_one_heater_moves_and_the_chip_is_put_back(controller, bench):
    before = controller.set(drives={"*": 2.0})
    run = controller.sweep("c0w0.theta", [1, 3, 5], input=1)
    np.testing.assert_array_equal(np.array(bench.written)[:, 0], [2, 1, 3, 5, 2])
    assert (np.array(bench.written)[:, 1:] == 2).all()
    assert controller.status()["run_id"] == before.id
    stored = controller.store.run(run.id)
    np.testing.assert_array_equal(stored.sweep_drives, [1, 3, 5])
    controller.set(drives={"c0w0.theta": 3})
    np.testing.assert_allclose(stored.sweep_readings[1], controller.read(input=1), atol=0.005)


def test_a_chip_that_was_off_is_off_again(controller, bench):
    assert controller.sweep("c0w0.theta").reads == 41
    assert not bench.drives.any()


@pytest.mark.parametrize(
    ("arguments", "error"),
    [
        ({"drives": [1, 2, 11]}, LimitError),
        ({"drives": [1, np.nan]}, InputError),
        ({"drives": []}, InputError),
        ({"drives": [1], "phases_rad": [1]}, InputError),
        ({"phases_rad": [1]}, InputError),
        ({"input": 3}, InputError),
        ({"heater": "c0w0.thet"}, InputError),
    ],
)
def test_bad_input_moves_nothing(controller, bench, arguments, error):
    with pytest.raises(error):
        controller.sweep(**{"heater": "c0w0.theta"} | arguments)
    assert bench.written == []


def test_a_sweep_by_phase_gives_one_whole_fringe():
    phases_rad = np.linspace(0, 2 * np.pi, 25)
    with lab("clements", 2, "packaged", 1) as simulated:
        simulated.controller.characterize()
        run = simulated.controller.sweep("c0w0.theta", phases_rad=phases_rad, input=0)
    bar = np.abs(run.sweep_readings[:, 0]) ** 2
    np.testing.assert_allclose(bar / bar.max(), np.sin(phases_rad / 2) ** 2, atol=0.03)


def test_the_command_writes_a_table_and_a_plot(cli):
    cli("init", "chip.yaml", "--mesh", "clements")
    status, printed, _ = cli("sweep", "chip.yaml", "c0w0.theta", "--to", "8V", "--points", "5", "--json")
    result = json.loads(printed)
    assert (status, result["reads"]) == (0, 5)
    with open(result["table"], encoding="utf-8") as table:
        rows = list(csv.DictReader(table))
    assert [float(row["c0w0.theta (V)"]) for row in rows] == [0, 2, 4, 6, 8]
    assert Path(result["plot"]).read_bytes().startswith(b"\x89PNG")
    assert cli("report", "--output", "report.html")[0] == 0
    assert "data:image/png" in Path("report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "flags",
    [("--output", "chip.yaml"), ("--plot", "a.doc"), ("--from", "1V", "--to", "2pi"), ("--to", "11V")],
)
def test_the_command_refuses_before_it_moves(cli, flags):
    cli("init", "chip.yaml", "--mesh", "clements")
    assert cli("sweep", "chip.yaml", "c0w0.theta", *flags)[0] == 2
    assert "sweep" not in cli("runs")[1]
