import csv
import json
import shlex
from pathlib import Path

import numpy as np
import pytest

from photonctl import Controller, load_chip
from photonctl.targets.named import haar_unitary
from tests.instruments.racks import emulated


def table(name):
    return list(csv.DictReader(Path(name).read_text(encoding="utf-8").splitlines()))


@pytest.mark.parametrize(("name", "mesh"), [("chip.yaml", "reck"), ("my chip.yaml", "butterfly")])
def test_what_init_suggests_begins_with_check_and_works(cli, name, mesh):
    suggested = [
        shlex.split(line) for line in cli("init", name, "--mesh", mesh, "--ports", 2)[1].splitlines()[1:]
    ]
    assert [words[1] for words in suggested] == ["check", "characterize", "program"]
    assert [cli(*words[1:])[0] for words in suggested] == [0, 0, 0]


def test_a_power_bench_prints_no_figure_that_holds_unseen_phases_and_says_so_once(cli):
    cli("init", "--mesh", "clements", "--ports", 3)
    path = Path("chip.yaml")
    text = path.read_text(encoding="utf-8").replace(
        "kind: simulated", "kind: simulated\n  receiver: power", 1
    )
    path.write_text(text.replace('# absent: ["screen*"]', 'absent: ["screen*"]'), encoding="utf-8")
    for verb in (["program", "--target", "dft"], ["program", "--target", "dft", "--refine", 1], ["measure"]):
        printed = cli(verb[0], path, *verb[1:])[1]
        assert "raw" not in printed
        assert sum("note" in line and "phase" in line for line in printed.splitlines()) == 1
    assert "route 0=2       loss" in cli("program", path, "--target", "route:0=2")[1]
    assert "; 100 % astray" in cli("measure", path, "--target", "route:0=0")[1]


def test_export_of_a_stack_is_quiet_and_may_have_a_row_for_each_target(cli):
    cli("init", "--ports", 3)
    cli("characterize", "chip.yaml")
    np.save("=many.npy", [haar_unitary(3, seed)[:, :2] for seed in range(20)])
    export = ("program", "chip.yaml", "--target", "=many.npy", "--export", "out.csv", "--row-per-target")
    status, printed, _ = cli(*export)
    assert (status, len(printed.splitlines()) < 8, printed.count("first inputs")) == (0, True, 1)
    with Controller(load_chip("chip.yaml")) as controller:
        runs = controller.plan("=many.npy")
    worst = max(runs, key=lambda run: run.error)
    assert f"at most {worst.error:.4g}, for {worst.target_label}" in printed
    for index, (row, run) in enumerate(zip(table("out.csv"), runs, strict=True)):
        assert row["target"] == f"'=many.npy[{index}]"
        assert float(row["predicted_error"]) == pytest.approx(run.error, rel=1e-3)
        assert [float(row[f"{name} (V)"]) for name in controller.chip.heater_names] == pytest.approx(
            run.drives
        )
    assert cli(*export, "--tolerance", 0.99 * worst.error)[0] == 4
    assert len(json.loads(cli(*export, "--json")[1])["runs"]) == 20
    assert cli(*export[:4], "--row-per-target")[0] == 2


def test_export_names_the_dac_channels_of_a_rack(cli):
    with emulated(ports=2) as rack:
        Path("rack.yaml").write_text(rack.config_text(), encoding="utf-8")
        assert cli("characterize", "rack.yaml")[0] == 0
        pins = rack.config()["bench"]["heaters"]["pins"]
    export = ("program", "rack.yaml", "--target", "dft", "--export")
    assert (cli(*export, "long.csv")[0], cli(*export, "wide.csv", "--row-per-target")[0]) == (0, 0)
    (wide,) = table("wide.csv")
    assert {row["heater"]: row["channel"] for row in table("long.csv")} == pins
    for row in table("long.csv"):
        assert wide[f"{row['heater']} @ {row['channel']} (V)"] == row["drive_v"]
