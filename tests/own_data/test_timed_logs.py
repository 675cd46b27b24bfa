"""What a log's times are good for."""

import numpy as np
import pytest

from photonctl import Controller, simulated_bench
from tests.support.chips import make_chip
from tests.support.own_data import log_text, random_log, take_reads

CHIP = make_chip("clements", 4)
ROWS = 400


def write(path, times, drives, inputs, powers):
    lines = log_text(CHIP, drives, inputs, powers).splitlines()
    path.write_text(
        "".join(f"{a},{b}\n" for a, b in zip(["time", *times], lines, strict=True)), encoding="utf-8"
    )
    return path


def test_times_let_the_fit_find_slow_heat(tmp_path):
    bench = simulated_bench(
        CHIP,
        "packaged",
        1,
        receiver="power",
        thermal_resistance_c_per_w=20,
        slow_heat_s=30,
        stretch_rad_per_k=0.015,
    )
    drives, inputs = random_log(CHIP, ROWS)
    times_s = []
    powers = []
    for setting, port in zip(drives, inputs, strict=True):
        bench.set_drives(setting)
        bench.clock.sleep(5)
        powers += list(take_reads(bench, [setting], [port]))
        times_s.append(bench.clock.now_s())
    path = write(tmp_path / "log", times_s, drives, inputs, powers)
    with Controller(CHIP, store=tmp_path) as controller:
        timed = controller.fit_table(path)
        assert controller.session.models.model.heaters.lags_s[0] == pytest.approx(30, rel=0.1)
        untimed = controller.fit_table(path, columns={"time": ""})
    assert "still-drifting" not in timed.note_codes
    assert timed.error < 0.7 * untimed.error


def test_dates_show_drift_in_rows_that_were_sorted_by_input(tmp_path):
    bench = simulated_bench(CHIP, "packaged", 1, receiver="power")
    drives, inputs = random_log(CHIP, ROWS)
    moment = np.random.default_rng(1).permutation(ROWS)
    law = CHIP.nominal_law()
    drift_rad = np.outer(moment / ROWS, np.linspace(0, 0.15, len(CHIP.heater_names)))
    powers = take_reads(bench, law.drives(law.phase_rad(drives) + drift_rad), inputs)
    dates = np.datetime64("2025-05-01T10:00:00") + 60 * moment
    path = write(tmp_path / "log", dates, drives, inputs, powers)
    with Controller(CHIP, store=tmp_path) as controller:
        assert "still-drifting" in controller.fit_table(path).note_codes
        assert "still-drifting" not in controller.fit_table(path, columns={"time": ""}).note_codes
