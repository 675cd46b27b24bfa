"""Sweeps whose columns do not mean what they seem to, and sweeps in other layouts."""

import json
from dataclasses import replace

import numpy as np
import pytest

from photonctl import InputError
from photonctl.heater_fit.fit import fit_sweep
from photonctl.heater_fit.light import clipped_rows
from photonctl.heater_fit.reading import read_sweep
from tests.support.heater_sweeps import PLAIN

CASE = replace(PLAIN, visibility=0.9, noise=0.003)


def columns_of(case):
    sweep, _ = case.sweep(0)
    return sweep.electrical["voltage"], 1e3 * sweep.electrical["current"], sweep.optical


VOLTS, MA, LIGHT = columns_of(CASE)
OFFSET_RAD = CASE.sweep(0)[1]
DB = 10 * np.log10(LIGHT) - 8
LISTS = {"voltage_V": VOLTS.tolist(), "current_mA": MA.tolist(), "optical_mW": LIGHT.tolist()}


def text_of(header, *columns):
    return header + "\n" + "".join(",".join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


@pytest.fixture
def fit(tmp_path):
    def run(text, **chosen):
        (tmp_path / "s").write_text(text, encoding="utf-8")
        sweep = read_sweep(tmp_path / "s", chosen)
        return fit_sweep(sweep, 1500 if len(sweep.electrical) == 1 else None)

    return run


def assert_right(fit):
    assert fit.reliable
    assert fit.estimates["p_pi_mw"].value == pytest.approx(20, rel=0.01)
    assert fit.estimates["resistance_ohm"].value == pytest.approx(1500, rel=0.002)
    assert fit.estimates["offset_rad"].value == pytest.approx(OFFSET_RAD, abs=0.03)


KINDS = {
    "loss": (text_of("V,mA,Insertion loss (dB)", VOLTS, MA, -DB), "is a loss"),
    "attenuation": (text_of("V,mA,attenuation_dB", VOLTS, MA, -DB), "is a loss"),
    "a loss below zero": (text_of("V,mA,IL [dB]", VOLTS, MA, DB), "taken as the transmission"),
    "volts squared": (text_of("Voltage^2 (V^2),light", VOLTS**2, LIGHT), "root"),
    "milliamperes squared": (text_of("I² (mA²),light", MA**2, LIGHT), "root"),
    "squared in words": (text_of("voltage_squared_mV,mA,light", 1e6 * VOLTS**2, MA, LIGHT), "root"),
    "a power by its formula": (text_of("V,mA,Heater V^2/R (mW),light", VOLTS, MA, VOLTS * MA, LIGHT), ""),
    "clipped above": (text_of("V,mA,Photodiode (V)", VOLTS, MA, np.minimum(LIGHT, 1.6)), "clipped"),
    "clipped below": (text_of("V,mA,dBm", VOLTS, MA, np.maximum(DB, -12)), "clipped"),
    "a read-back": (text_of("V,Detected Voltage [V],mA,Power (mW)", VOLTS, 0.999 * VOLTS, MA, LIGHT), ""),
    "a heading twice": (text_of("Photodiode (V),I (mA),V,I (mA)", LIGHT, 0 * MA, VOLTS, MA), ""),
    "one channel": (text_of("channel,V,mA,light", [3] * len(MA), VOLTS, MA, LIGHT), ""),
    "JSON lists": (json.dumps({"heater": 2, "range_V": [0, 9], "sweep": LISTS}, indent=1), ""),
    "JSON records": (json.dumps([{key: LISTS[key][at] for key in LISTS} for at in range(len(MA))]), ""),
    "rows": ("Chip 7\n" + "".join(",".join(map(str, [key, *LISTS[key]])) + "\n" for key in LISTS), ""),
}


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_gives_the_heater(fit, kind):
    text, note = KINDS[kind]
    found = fit(text)
    assert_right(found)
    assert note in " ".join(found.notes) if note else not found.sweep.notes


def test_options_take_a_square_and_a_loss(fit):
    assert_right(fit(text_of("x,Loss", VOLTS**2, -DB), voltage="x:V^2", optical="Loss:dB"))


def test_a_coarse_meter_is_not_taken_for_a_clipped_one():
    assert not clipped_rows(LIGHT.round(1)).any()


TWO = np.hstack([columns_of(CASE), columns_of(replace(CASE, resistance_ohm=1545, p_pi_mw=20.2))])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            text_of("Channel,V,mA,light", [3] * 60 + [4] * 60, *TWO),
            "several heaters: column 1, 'Channel', has 3, 4",
        ),
        (text_of("V,mA,light,heater", *TWO, ["a"] * 60 + ["b"] * 60), "several heaters"),
        (text_of("V,I (mA),I (mA),light", VOLTS, MA, LIGHT, LIGHT), r"\(column 2\) and .* \(column 3\)"),
        (text_of("V,mA,optical loss (%)", VOLTS, MA, LIGHT), "read only in dB"),
        (json.dumps(LISTS | {"current_mA": [1] * 9}), "'current_mA' has 9"),
        (json.dumps(LISTS | {"current_mA": [*MA[:-1], "x"]}), r"s: row 59 \(from 0\): expected a number"),
        ('{"heater": 2}', "no columns were found"),
    ],
    ids=lambda value: value[:20],
)
def test_what_is_not_one_sweep_is_named(fit, text, message):
    with pytest.raises(InputError, match=message):
        fit(text)


def test_two_heaters_with_no_label_are_not_reliable_but_two_passes_of_one_are(fit):
    assert "several heaters" in " ".join(fit(text_of("V,mA,light", *TWO)).doubts)
    assert_right(fit(text_of("V,mA,light", *np.tile(columns_of(CASE), 2))))


@pytest.mark.parametrize("wander", [0, 0.1])
def test_a_short_sweep_is_called_short(fit, wander):
    case = replace(CASE, periods=0.33, both_ways=True, noise=0.0005, wander=wander)
    assert any("of a period" in doubt for doubt in fit(text_of("V,mA,light", *columns_of(case))).doubts)
