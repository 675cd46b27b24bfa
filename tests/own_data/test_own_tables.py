"""How a lab's table is read, checked and made a survey. Nothing is fitted here."""

import numpy as np
import pytest

from photonctl import InputError
from photonctl.own_data.checks import checked_survey
from photonctl.own_data.log_survey import log_survey
from photonctl.own_data.logged_reads import LoggedReads
from photonctl.own_data.reading import read_log
from tests.support.chips import make_chip
from tests.support.own_data import log_text, random_log

CHIP = make_chip("clements", 2)
DRIVES, INPUTS = random_log(CHIP, 200)
MILLIWATTS = np.random.default_rng(1).uniform(0.01, 1, (200, 2)).round(5)


def text(drives=DRIVES, inputs=INPUTS, outputs=MILLIWATTS, **form):
    return log_text(CHIP, drives, inputs, outputs, **form)


def changed(values, place, value):
    copy = values.astype(float)
    copy[place] = value
    return copy


def with_column(table, heading, cell):
    header, *rows = table.splitlines()
    return "\n".join([f"{heading},{header}", *(f"{cell},{row}" for row in rows)])


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(content, chip=CHIP):
        path = (tmp_path / "log").relative_to(tmp_path)
        if isinstance(content, dict):
            with path.open("wb") as file:
                np.savez(file, **content)
        else:
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_log(chip, path)

    return run


FORMS = {
    "plain": text(),
    "mV and W": text(1e3 * DRIVES, outputs=MILLIWATTS / 1e3, drive_unit=" [mV]", output_unit="(W)"),
    "dBm": text(outputs=10 * np.log10(MILLIWATTS), output_unit=" (dBm)"),
    "underscores": text(outputs=1e3 * MILLIWATTS, drive_unit="_V", output_unit="_µW").replace(
        ".theta", "_theta"
    ),
    "capitals": text().upper(),
    "decimal commas": text(between=";").replace(".", ",").replace(",theta", ".theta"),
    "savetxt": "# " + text(between=" "),
    "Excel's Unicode text": ("Chip 7\n\n" + text(between="\t")).replace("\n", "\r\n").encode("utf-16"),
    "a row of units": text(1e3 * DRIVES, drive_unit="", output_unit="").replace(
        "\n", "\n,mV,mV,mV,mV,mW,mW\n", 1
    ),
    "units given twice": text().replace("\n", "\n,V,V,V,V,mW,mW\n", 1),
    "other columns": with_column(with_column(text(), "time", '"May 1, 10:00"'), "c0w0.phi (mA)", 3),
    "two logs joined": text(DRIVES[:9], INPUTS[:9], MILLIWATTS[:9])
    + text(DRIVES[9:], INPUTS[9:], MILLIWATTS[9:]),
    "arrays": {"input": INPUTS, "drives_mV": 1e3 * DRIVES, "outputs (mW)": MILLIWATTS, "seconds": np.ones(3)},
    "an array a column": {
        "input": INPUTS,
        **dict(zip(CHIP.heater_names, DRIVES.T, strict=True)),
        **{f"out{port} (mW)": MILLIWATTS[:, port] for port in (1, 0)},
    },
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_reads(read, form):
    reads = read(FORMS[form])
    np.testing.assert_array_equal(reads.lit, np.eye(2)[INPUTS])
    np.testing.assert_allclose(reads.drives, DRIVES)
    np.testing.assert_allclose(reads.outputs, MILLIWATTS / 1e3, rtol=1e-7)


def test_fields_come_as_real_and_imaginary_columns(read):
    table = with_column(with_column(text(output_unit=".re"), "out0.im", 2), "out1_imag", -3)
    np.testing.assert_allclose(read(table).outputs, MILLIWATTS + np.array([2j, -3j]))


def test_minus_infinity_in_decibels_is_no_light(read):
    assert read(text(outputs=changed(-MILLIWATTS, (3, 1), -np.inf), output_unit=" (dBm)")).outputs[3, 1] == 0


def test_a_disabled_heater_needs_no_column(read):
    chip = make_chip("clements", 2, heaters={"overrides": {"c0w0.theta": {"disabled": True}}})
    survey, _ = checked_survey(chip, read(text().replace("c0w0.theta", "spare"), chip))
    assert not survey.drives[:, chip.heater_index["c0w0.theta"]].any()


THETA = (slice(None), CHIP.heater_index["c0w0.theta"])
REFUSALS = {
    "too few rows: they hold 50 different reads, and this chip needs 72": text(
        DRIVES[::4], INPUTS[::4], MILLIWATTS[::4]
    ),
    "c0w0.theta never moved": text(changed(DRIVES, THETA, 2)),
    "c0w0.theta moved too little": text(changed(DRIVES, THETA, DRIVES[THETA] / 3)),
    "c0w0.theta took 2 different drives": text(changed(DRIVES, THETA, 7 * (DRIVES[THETA] > 5))),
    "input 1 was never lit": text(inputs=0 * INPUTS),
    "log:7: there is no input 2: the ports count from 0": text(inputs=changed(INPUTS, 5, 2)),
    "log:7: there is no input 0.5": text(inputs=changed(INPUTS, 5, 0.5)),
    "log:7: c0w0.theta is at 10.5 V, outside its range of 0 to 10 V": text(
        changed(DRIVES, (5, THETA[1]), 10.5)
    ),
    "log:7: c0w0.theta is at -1 V": text(changed(DRIVES, (5, THETA[1]), -1)),
    r"log:7: 'out0 \(mW\)' is blank": text(outputs=changed(MILLIWATTS, (5, 0), 77)).replace(",77,", ",,"),
    r"log:7: 'out0 .* is blank": text(outputs=changed(MILLIWATTS, (5, 0), np.nan)),
    "log:7: .* an overload": text(outputs=changed(MILLIWATTS, (5, 0), 9.9e37)),
    "log:7: no light reached the outputs": text(outputs=changed(MILLIWATTS, 5, 0)),
    "out1 never changes": text(outputs=changed(MILLIWATTS, (slice(None), 1), 0)),
    r"mostly negative.*out0 \(dBm\)": text(outputs=-MILLIWATTS, output_unit=""),
    r"log:1: no column for c0w0.theta \(is it 'c0w0.teta": text().replace("theta", "teta"),
    "the outputs are out0 to out1, so there is no 'out2": text().replace("out1", "out2"),
    "`drive: voltage`, so give V": text(drive_unit=" (mA)"),
    r"the unit of 'out0 \(lux\)'": text(output_unit=" (lux)"),
    "columns 1 and 7 both give out0": with_column(text(), "out0 (W)", 1),
    "log:202: 8 cells": text() + "0,1,1,1,1,1,1,1\n",
    "no rows below": text().splitlines()[0],
    r"log: row 5 \(from 0\): 'out1' is blank": {
        "input": INPUTS,
        "drives": DRIVES,
        "outputs": changed(MILLIWATTS, (5, 1), np.nan),
    },
    r"'drives' has the shape \(200, 3\)": {"input": INPUTS, "drives": DRIVES[:, :3], "outputs": MILLIWATTS},
    "has 200, 'input' has 9": {"input": INPUTS[:9], "drives": DRIVES, "outputs": MILLIWATTS},
}


@pytest.mark.parametrize("message", REFUSALS)
def test_what_cannot_give_a_model_is_named(read, message):
    with pytest.raises(InputError, match=message):
        checked_survey(CHIP, read(REFUSALS[message]))


def test_heaters_that_moved_together_are_named(read):
    chip = make_chip("clements", 3)
    drives, inputs = random_log(chip, 200)
    drives[:, chip.heater_index["c1w1.theta"]] = drives[:, chip.heater_index["c0w0.theta"]]
    table = log_text(chip, drives, inputs, MILLIWATTS[:, [0, 1, 1]])
    with pytest.raises(InputError, match=r"c0w0\.theta and c1w1\.theta always moved together"):
        checked_survey(chip, read(table, chip))


def test_drives_past_the_power_budget_are_named(read):
    chip = make_chip("clements", 2, power_budget_mw=200)
    with pytest.raises(InputError, match=r"log:7: these drives need 216\.0 mW"):
        checked_survey(chip, read(text(changed(DRIVES, 5, 9)), chip))


def test_a_heater_that_covered_half_a_turn_gets_a_note(read):
    _, notes = checked_survey(CHIP, read(text(changed(DRIVES, THETA, 0.7 * DRIVES[THETA]))))
    assert [note for note in notes if "part of a turn" in note and note.endswith(": c0w0.theta")]


def survey_of(settings, inputs):
    """Each output holds the number of its row."""
    rows = np.arange(len(inputs), dtype=float)[:, None]
    drives = np.array(settings, float)[:, None]
    return log_survey(
        LoggedReads((), np.zeros((len(rows), 2)), drives, np.eye(8, dtype=bool)[inputs], rows), 12
    )


def test_rows_anywhere_with_the_same_drives_are_one_setting():
    settings = [*range(20), *range(20), *range(19), 4]
    inputs = [0] * 20 + [1] * 20 + [2] * 19 + [1]
    survey = survey_of(settings, inputs)
    assert survey.inputs.shape == (20, 3)
    np.testing.assert_array_equal(survey.repeats, [[[24], [59]]])
    rows = survey.values[survey.taken][:, 0].astype(int)
    assert sorted(rows) == list(range(59))
    np.testing.assert_array_equal(survey.inputs[survey.taken], np.take(inputs, rows))
    np.testing.assert_array_equal(survey.drives[np.nonzero(survey.taken)[0], 0], np.take(settings, rows))


def test_a_few_long_settings_pad_nothing_and_stay_on_one_side():
    survey = survey_of([*range(100), *np.repeat(range(100, 106), 8)], [0] * 100 + [*range(8)] * 6)
    assert survey.taken.all()
    assert survey.taken[survey.fitted :].sum() >= 12
    assert not set(survey.drives[: survey.fitted, 0]) & set(survey.drives[survey.fitted :, 0])
