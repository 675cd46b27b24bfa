"""Logs as labs write them: other shapes, names, units, ports and times. Nothing is fitted here."""

import json
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest

from photonctl import InputError
from photonctl.own_data.checks import checked_survey
from photonctl.own_data.reading import read_log
from tests.support.chips import make_chip
from tests.support.own_data import random_log
from tests.support.target_forms import mat, npz, xlsx

CHIP = make_chip("clements", 2)
NAMES = list(CHIP.heater_names)
SETTINGS = random_log(CHIP, 50)[0]
DRIVES = np.repeat(SETTINGS, 2, axis=0)
INPUTS = np.tile([0, 1], 50)
POWERS = np.random.default_rng(1).uniform(0.01, 1, (100, 2)).round(5)
MATRICES = POWERS.reshape(50, 2, 2).swapaxes(1, 2)
HEATERS = {f"{name} (V)": DRIVES[:, at] for at, name in enumerate(NAMES)}
OUTPUTS = {"out0": POWERS[:, 0], "out1": POWERS[:, 1]}
LOG = {"input": INPUTS, **HEATERS, **OUTPUTS}


def rows_of(columns):
    return [list(columns), *zip(*(np.asarray(cells).tolist() for cells in columns.values()), strict=True)]


def csv(columns, rows=slice(None)):
    header, *body = rows_of(columns)
    return "".join(";".join(map(str, row)) + "\n" for row in [header, *body[rows]]).encode()


def long_form(first=0):
    doubled = {heading: np.tile(cells, 2) for heading, cells in {"input": INPUTS + first, **HEATERS}.items()}
    return doubled | {"output": np.repeat([0, 1], 100) + first, "power": POWERS.T.ravel()}


def heaters_in(unit, values):
    return {
        "input": INPUTS,
        **{f"{name} ({unit})": values[:, at] for at, name in enumerate(NAMES)},
        **OUTPUTS,
    }


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*contents, chip=CHIP, columns=None):
        paths = [Path(name) for name in "abc"[: len(contents)]]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content)
        return read_log(chip, *paths, columns=columns)

    return run


def assert_is_the_log(reads):
    np.testing.assert_array_equal(reads.lit, np.eye(2)[INPUTS])
    np.testing.assert_allclose(reads.drives, DRIVES)
    np.testing.assert_allclose(reads.outputs, POWERS)


MILLIWATTS = 1e3 * DRIVES**2 / 1500
FROM_ONE = {"out1": POWERS[:, 0], "out2": POWERS[:, 1]}
FORMS = {
    "two files": (csv(LOG, slice(31)), xlsx(Log=rows_of({key: cells[31:] for key, cells in LOG.items()}))),
    "one output a row": (csv(long_form()),),
    "one output a row, from 1": (csv(long_form(1)),),
    "ports from 1": (csv({"input": INPUTS + 1, **HEATERS, **FROM_ONE}),),
    "inputs from 1": (csv(LOG | {"input": INPUTS + 1}),),
    "outputs from 1": (csv({"input": INPUTS, **HEATERS, **FROM_ONE}),),
    "inputs by name": (csv(LOG | {"input": [f"in{port}" for port in INPUTS]}),),
    "wide brackets": (csv(LOG).replace(b"(V)", "\uff08V\uff09".encode()),),
    "units in the cells": (csv(LOG | {key: [f"{v} V" for v in cells] for key, cells in HEATERS.items()}),),
    "milliwatts": (csv(heaters_in("mW", MILLIWATTS)),),
    "radians": (csv(heaters_in("rad", np.pi * MILLIWATTS / 20)),),
    "degrees": (csv(heaters_in("deg", 180 * MILLIWATTS / 20)),),
    "volts beside milliwatts": (csv(heaters_in("mW", 0 * MILLIWATTS) | HEATERS),),
    "count rates": (
        csv({"input": INPUTS, **HEATERS, "out0 (Hz)": POWERS[:, 0], "out1 (kcps)": POWERS[:, 1] / 1e3}),
    ),
    "MATLAB, reads along the rows": (mat(log={"input": INPUTS, "drives": DRIVES.T, "outputs": POWERS.T}),),
    "a matrix a setting": (npz(drives=SETTINGS, outputs=MATRICES),),
    "matrices along the last axis": (npz(drives=SETTINGS, outputs=np.moveaxis(MATRICES, 0, -1)),),
    "matrices with their inputs": (npz(drives=SETTINGS, outputs=MATRICES, input=[1, 2]),),
    "heaters in the file's order": (
        npz(input=INPUTS, drives=DRIVES[:, ::-1], heaters=NAMES[::-1], outputs=POWERS),
    ),
    "both in the file's order": (
        npz(
            input=INPUTS,
            drives=DRIVES[:, ::-1],
            dac=NAMES[::-1],
            outputs=POWERS[:, ::-1],
            pd=["out1", "out0"],
        ),
    ),
    "an object a read": (
        json.dumps(
            [
                {"input": int(port), "drives": dict(zip(NAMES, drives, strict=True)), "outputs": list(powers)}
                for port, drives, powers in zip(INPUTS, DRIVES, POWERS, strict=True)
            ]
        ).encode(),
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_reads(read, form):
    reads = read(*FORMS[form])
    assert_is_the_log(reads)
    assert any("from 1" in note for note in reads.notes) == ("from 1" in form or "their inputs" in form)


def test_a_file_for_each_input_counts_from_one_as_a_whole(read):
    from_one = LOG | {"input": INPUTS + 1}
    reads = read(csv(from_one, slice(0, None, 2)), csv(from_one, slice(1, None, 2)))
    np.testing.assert_array_equal(reads.lit.argmax(axis=1), np.sort(INPUTS))


THEIRS = {
    "Port": INPUTS,
    **{f"ch{at} (mV)": 1e3 * DRIVES[:, at] for at in range(4)},
    "PD0": POWERS[:, 0],
    "PD1": POWERS[:, 1],
}
RENAMES = {"port": "input", **{f"ch{at}": name for at, name in enumerate(NAMES)}, "PD*": "out*"}


def test_a_renamed_column_keeps_its_unit(read):
    assert_is_the_log(read(csv(THEIRS), columns=RENAMES))
    whole = dict(zip(THEIRS, ["input", *NAMES, "out0", "out1"], strict=True))
    assert_is_the_log(read(csv(THEIRS), columns=whole))


def test_columns_may_be_swapped_left_out_or_given_by_number(read):
    swapped = LOG | {"out0": POWERS[:, 1], "out1": POWERS[:, 0], "out0 (W)": INPUTS}
    assert_is_the_log(read(csv(swapped), columns={"out0": "out1", "out1": "out0", "out0 (W)": ""}))
    by_number = {str(at): ours for at, ours in enumerate(LOG, 1)}
    assert_is_the_log(read(csv(LOG).partition(b"\n")[2], columns=by_number))
    assert_is_the_log(read(npz(input=INPUTS, V=DRIVES, P=POWERS), columns={"V": "drives", "P": "outputs"}))


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({}, "passed over: Port, ch0 .* --column THEIRS=input"),
        (RENAMES | {"PDX": "time"}, "'PDX', but no column"),
        (RENAMES | {"ch0": "c0w0.teta"}, "did you mean 'c0w0.theta'"),
    ],
)
def test_a_slip_in_the_names_is_refused(read, columns, message):
    with pytest.raises(InputError, match=message):
        read(csv(THEIRS), columns=columns)


ONE_METER = make_chip("clements", 2, connected_outputs=[1], connected_inputs=[0])
REFUSALS = [
    (
        "no column for out0.*`connected_outputs",
        [csv({key: cells for key, cells in LOG.items() if key != "out0"})],
    ),
    (r"out0 never changes.*connected_outputs: \[1\]", [csv(LOG | {"out0": 0 * INPUTS})]),
    (r"out0 is only noise.*connected_outputs: \[1\]", [csv(LOG | {"out0": POWERS[:, 0] - 0.45})]),
    ("blank in every row.*connected_outputs", [csv(LOG | {"out0": [""] * 100})]),
    ("a:22: no row gives output 1", [csv(long_form(), slice(120))]),
    ("a:2: .* is below zero", [csv(heaters_in("rad", DRIVES - 10))]),
    ("b:3: .* outside its range", [csv(LOG), csv(LOG | {"screen0 (V)": 11 * INPUTS})]),
    ("a and b give their outputs in different ways", [csv(LOG), csv(LOG).replace(b"out0", b"out0 (dBm)")]),
    (r"a:2: there is no input 0\+0", [csv(LOG | {"input": ["0+0"] * 100})]),
    ("a:2: expected a number, not '1 mV'", [csv(LOG | {"screen0 (V)": ["1 mV"] * 100})]),
    ("a:2: the input is blank", [csv(LOG | {"input": [""] * 100})]),
    (r"needs \(settings, 2, 2\)", [npz(drives=SETTINGS, outputs=np.ones((50, 3, 3)))]),
]


@pytest.mark.parametrize(("message", "files"), REFUSALS, ids=[message for message, _ in REFUSALS])
def test_what_is_unclear_is_refused_with_what_would_settle_it(read, message, files):
    with pytest.raises(InputError, match=message):
        checked_survey(CHIP, read(*files))


def test_one_input_and_one_meter_need_only_their_column(read):
    for light in ("out1", "power"):
        reads = read(csv({**HEATERS, light: POWERS[:, 1]}), chip=ONE_METER)
        np.testing.assert_array_equal(reads.outputs, POWERS * [0, 1])
        assert reads.lit.tolist() == [[True, False]] * 100


def test_an_output_that_is_not_connected_is_passed_over_with_a_note(read):
    reads = read(csv(LOG | {"out0": ["-"] * 100}), chip=make_chip("clements", 2, connected_outputs=[1]))
    assert "passed over: out0" in reads.notes[0]
    assert not reads.outputs[:, 0].any()


def test_inputs_lit_together_and_dark_rows_reach_the_survey(read):
    inputs = INPUTS.astype(str).astype(object)
    inputs[[4, 6, 9]] = ["0+1", "[1, 0]", "None"]
    blank = DRIVES[:, 0].astype(str)
    blank[9] = ""
    survey, _ = checked_survey(CHIP, read(csv(LOG | {"input": inputs, f"{NAMES[0]} (V)": blank})))
    np.testing.assert_array_equal(survey.dark, POWERS[[9]])
    both = survey.together.all(axis=-1)
    assert sorted(survey.values[both].tolist()) == sorted(POWERS[[4, 6]].tolist())
    assert survey.taken.sum() == 99


SECONDS = 2.0 * np.arange(100)
MOMENTS = [datetime(2025, 4, 30, 23, 59) + timedelta(seconds=second) for second in SECONDS]


def written(form):
    return [moment.strftime(form) for moment in MOMENTS]


CLOCKS = {
    "seconds": {"time": SECONDS + 7},
    "minutes": {"t (min)": SECONDS / 60},
    "Unix milliseconds": {"timestamp": 1e3 * (SECONDS + 1.7e9)},
    "Excel's days": {"time": 45000 + SECONDS / 86400},
    "MATLAB's days": {"time": 739000 + SECONDS / 86400},
    "ISO": {"time": written("%Y-%m-%dT%H:%M:%S.%f+02:00")},
    "day first": {"time": written("%d.%m.%Y %H:%M:%S")},
    "month first": {"time": written("%m/%d/%y %I:%M:%S %p")},
    "ctime": {"time": [moment.ctime() for moment in MOMENTS]},
    "past midnight": {"time": written("%H:%M:%S")},
    "date and time": {"Date": written("%d-%b-%Y"), "Time": written("%H:%M:%S")},
    "whole minutes": {"time": written("%Y-%m-%d %H:%M")},
}


@pytest.mark.parametrize("clock", CLOCKS)
def test_times_in_each_form(read, clock):
    reads = read(csv(CLOCKS[clock] | LOG))
    assert_is_the_log(reads)
    np.testing.assert_allclose(reads.times_s[:90], SECONDS[:90], atol=1e-4)


def test_a_workbooks_dates_and_rows_out_of_order(read):
    header, *rows = rows_of({"time": np.array(MOMENTS, dtype=object)} | LOG)
    reads = read(xlsx(Log=[header, *rows[1::2], *rows[::2]]))
    assert_is_the_log(reads)
    np.testing.assert_allclose(reads.times_s, SECONDS, atol=1e-2)


def test_files_are_put_in_order_by_dates_and_else_follow_one_another(read):
    dated = CLOCKS["ISO"] | LOG
    assert_is_the_log(read(csv(dated, slice(40, None)), csv(dated, slice(40))))
    restarted = {"time": SECONDS % 100} | LOG
    reads = read(csv(restarted, slice(50)), csv(restarted, slice(50, None)))
    assert_is_the_log(reads)
    assert reads.times_s[50] - reads.times_s[49] == 3600


@pytest.mark.parametrize(
    ("cells", "why"),
    [
        (SECONDS % 100, "go back at a:52"),
        (SECONDS / 86400, "name their unit"),
        (["noon"] * 100, "'noon'"),
    ],
)
def test_times_that_cannot_be_used_get_a_note(read, cells, why):
    reads = read(csv({"time": cells} | LOG))
    assert reads.times_s is None
    assert why in reads.notes[0]


def test_the_history_holds_the_drives_of_each_read_since_the_read_before(read):
    paused = SECONDS + 1000 * (SECONDS >= 100)
    survey, _ = checked_survey(CHIP, read(csv({"time": paused} | LOG)))
    np.testing.assert_allclose(survey.history.times_s, paused[::2] - 2, atol=0.05)
    for on in survey.timing.rows.T:
        np.testing.assert_array_equal(survey.history.drives[on], survey.drives)


def test_with_times_each_visit_to_a_setting_stands_alone(read):
    by_input = np.argsort(INPUTS, kind="stable")
    survey, _ = checked_survey(CHIP, read(csv({"time": SECONDS} | {k: v[by_input] for k, v in LOG.items()})))
    assert survey.read_s.shape == (100, 1)
    assert not set(survey.drives[: survey.fitted, 0]) & set(survey.drives[survey.fitted :, 0])
