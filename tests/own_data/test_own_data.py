"""From a lab's own table to drives, judged by the simulator's truth."""

import csv
import json

import numpy as np
import pytest

from photonctl import Controller, InputError, compare, load_chip
from photonctl.core.errors import PoorFitError
from photonctl.core.mesh.metrics import FreePhases
from photonctl.sim_backend.bench import simulated_bench
from photonctl.targets.named import haar_unitary
from tests.support.chips import make_chip
from tests.support.own_data import fill_in, log_text, random_log, take_reads

TARGET = haar_unitary(4, 1)
CHIP_YAML = "chip: {name: a, mesh: clements, ports: 4, heaters: {resistance_ohm: 1500, p_pi_mw: 20, %s}}"


def true_error(bench, drives, ports_free=True):
    bench.set_drives(np.array(drives))
    return compare(bench.true_matrix(), TARGET, FreePhases.of_sides(4, ports_free, ports_free)).error


@pytest.mark.parametrize("limits", ["max_v: 10", "drive: current, max_ma: 6"])
def test_plan_fill_in_fit_export_and_apply(cli, tmp_path, limits):
    (tmp_path / "chip.yaml").write_text(CHIP_YAML % limits, encoding="utf-8")
    chip = load_chip(tmp_path / "chip.yaml")
    bench = simulated_bench(chip, "packaged", 1, receiver="power")
    planned = json.loads(cli("characterize", "chip.yaml", "--plan", "reads.csv", "--json")[1])
    status, _, told = cli("characterize", "chip.yaml", "--from", "reads.csv")
    assert (status, "reads.csv:2: 'out0' is blank" in told) == (2, True)

    fill_in("reads.csv", chip, bench)
    filled = (tmp_path / "reads.csv").read_bytes()
    assert cli("characterize", "chip.yaml", "--plan", "reads.csv")[0] == 2
    assert (tmp_path / "reads.csv").read_bytes() == filled

    fitted = json.loads(cli("characterize", "chip.yaml", "--from", "reads.csv", "--json")[1])
    assert fitted["reads"] == planned["reads"]
    assert [note for note in fitted["notes"] if "show no phase" not in note] == []
    assert fitted["error"] < 0.006
    again = json.loads(cli("characterize", "chip.yaml", "--refit", fitted["id"], "--json")[1])
    assert again["error"] == pytest.approx(fitted["error"], abs=1e-9)

    export = cli("program", "chip.yaml", "--target", "haar:1", "--export", "drives.csv", "--json")
    with open("drives.csv", encoding="utf-8") as file:
        drives = [float(row[f"drive_{chip.drive_unit.lower()}"]) for row in csv.DictReader(file)]
    assert true_error(bench, drives) < 0.008
    assert json.loads(export[1])["error"] == pytest.approx(true_error(bench, drives), rel=0.3)


def test_a_log_in_dbm_in_which_every_row_has_its_own_setting(tmp_path):
    chip = make_chip("clements")
    bench = simulated_bench(chip, "packaged", 2, receiver="power")
    drives, inputs = random_log(chip, 360)
    # Few labs drive the output screen, which no power shows.
    drives[:, [name.startswith("screen") for name in chip.heater_names]] = 0
    dbm = 10 * np.log10(np.maximum(take_reads(bench, drives, inputs), 1e-7))
    (tmp_path / "log").write_text(log_text(chip, drives, inputs, dbm, output_unit=" (dBm)"), encoding="utf-8")
    with Controller(chip, store=tmp_path) as controller:
        run = controller.fit_table(tmp_path / "log")
        assert true_error(bench, controller.plan(TARGET)[0].drives) < 0.012
    assert (run.reads, run.settings) == (360, 360)
    assert "screen0, screen1" in run.notes[0]
    assert "no read was taken twice" in run.notes[1]


def test_two_files_with_the_labs_own_headings_are_both_fitted(cli, tmp_path):
    (tmp_path / "chip.yaml").write_text(CHIP_YAML % "max_v: 10", encoding="utf-8")
    chip = load_chip(tmp_path / "chip.yaml")
    drives, inputs = random_log(chip, 300)
    powers = take_reads(simulated_bench(chip, "packaged", 1, receiver="power"), drives, inputs)
    # The rows are sorted by input, so neither file would do alone.
    for name, rows in (("monday", slice(150)), ("tuesday", slice(150, None))):
        text = log_text(chip, drives[rows], inputs[rows], powers[rows])
        (tmp_path / name).write_text(text.replace("out", "PD").replace("input", "fibre"), encoding="utf-8")
    given = ("--from", "monday", "--from", "tuesday", "--column", "PD*=out*", "--column", "fibre=input")
    run = json.loads(cli("characterize", "chip.yaml", *given, "--json")[1])
    assert (run["reads"], run["options"]["from"]) == (300, "monday, tuesday")
    assert run["error"] < 0.01
    for bad in (("--from", "monday", "--column", "PD0"), ("--column", "PD0=out0")):
        status, _, told = cli("characterize", "chip.yaml", *bad)
        assert (status, "--column" in told) == (2, True)


def test_ragged_fields_in_an_npz_give_the_port_phases_too(tmp_path):
    chip = make_chip("reck")
    bench = simulated_bench(chip, "packaged", 1)
    kept = np.random.default_rng(0).permutation(240)[:200]
    drives = np.repeat(random_log(chip, 60)[0], 4, axis=0)[kept]
    np.savez(tmp_path / "log.npz", drives=drives, input=kept % 4, outputs=take_reads(bench, drives, kept % 4))
    with Controller(chip, store=tmp_path) as controller:
        controller.fit_table(tmp_path / "log.npz")
        assert true_error(bench, controller.plan(TARGET)[0].drives, ports_free=False) < 0.015


def test_a_table_that_fits_no_model_is_stored_and_gives_none(tmp_path):
    chip = make_chip("reck", 2)
    drives, inputs = random_log(chip, 100)
    noise = np.random.default_rng(5).random((100, 2)) ** 4 + 0.001
    (tmp_path / "log").write_text(log_text(chip, drives, inputs, noise), encoding="utf-8")
    with Controller(chip, store=tmp_path) as controller:
        with pytest.raises(PoorFitError) as raised:
            controller.fit_table(tmp_path / "log")
        assert "few reads" in " ".join(raised.value.__notes__)
        assert "could be stored" not in " ".join(raised.value.__notes__)
        assert controller.store.survey(1) is not None
        with pytest.raises((InputError, PoorFitError)):
            controller.plan("identity")


def test_a_plan_keeps_to_the_limits_the_budget_and_the_connected_inputs(tmp_path):
    heaters = {"max_v": 7, "overrides": {"c0w0.phi": {"disabled": True}}}
    chip = make_chip("clements", heaters=heaters, power_budget_mw=200, connected_inputs=[0, 2])
    with Controller(chip, store=tmp_path) as controller:
        assert controller.write_survey_plan(tmp_path / "plan.csv", max_reads=101) == 100
        with pytest.raises(InputError, match="84 or more"):
            controller.write_survey_plan(tmp_path / "other.csv", max_reads=83)
    rows = np.loadtxt(tmp_path / "plan.csv", delimiter=",", skiprows=1, usecols=range(18))
    assert set(rows[:, 1]) == {0, 2}
    assert len(rows) - len(np.unique(rows, axis=0)) == 12
    for drives in rows[:, 2:]:
        chip.limits().check(drives)


@pytest.mark.parametrize("more", [("--plan", "p.csv"), ("--update",), ("--max-reads", 500)])
def test_options_that_do_not_go_with_from(cli, more):
    status, _, told = cli("characterize", "chip.yaml", "--from", "log.csv", *more)
    assert (status, more[0] in told) == (2, True)


def test_a_rewired_chip_is_planned_and_read_by_its_channels(tmp_path):
    heaters = {"overrides": {"c0w0.theta": {"max_v": 7}}}
    swap = {"c0w0.theta": "c1w1.phi", "c1w1.phi": "c0w0.theta"}
    chip = make_chip("clements", heaters=heaters, rewired={"heaters": swap, "inputs": [1, 2, 3, 0]})
    bench = simulated_bench(make_chip("clements", heaters=heaters), "packaged", 1, receiver="power")
    with Controller(chip, store=tmp_path) as controller:
        controller.write_survey_plan(tmp_path / "plan.csv")
        rows = np.loadtxt(tmp_path / "plan.csv", delimiter=",", skiprows=1, usecols=range(1, 18))
        at_heaters = rows[:, [1 + chip.heater_index[swap.get(name, name)] for name in chip.heater_names]]
        assert at_heaters[:, chip.heater_index["c0w0.theta"]].max() < 7
        powers = take_reads(bench, at_heaters, (rows[:, 0].astype(int) - 1) % 4)
        (tmp_path / "log").write_text(log_text(chip, rows[:, 1:], rows[:, 0], powers), encoding="utf-8")
        assert controller.fit_table(tmp_path / "log").error < 0.006
