import json
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.image import imread

from photonctl import InputError, load_chip
from photonctl.heater_fit.reading import read_sweep
from tests.support.heater_sweeps import EFFICIENT, SHORT

SWEEP, _ = replace(SHORT, visibility=0.9).sweep(0)
VOLTS, AMPERES, LIGHT = SWEEP.electrical["voltage"], SWEEP.electrical["current"], SWEEP.optical
MA, DBM = 1e3 * AMPERES, 10 * np.log10(LIGHT)


def text_of(header, *columns, between=","):
    return header + "\n" + "".join(between.join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


CLEAN = text_of("voltage_V,current_mA,optical_power_mW", VOLTS, MA, LIGHT)


@pytest.fixture
def read(tmp_path):
    def run(text, encoding="utf-8", **chosen):
        (tmp_path / "s.csv").write_bytes(text.encode(encoding))
        return read_sweep(tmp_path / "s.csv", chosen)

    return run


def assert_whole(sweep):
    np.testing.assert_allclose(sweep.electrical["voltage"], VOLTS)
    np.testing.assert_allclose(sweep.electrical["current"], AMPERES)
    np.testing.assert_allclose(sweep.optical, LIGHT)


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        text_of("Power (dBm),Current (A),Voltage (V)", DBM, AMPERES, VOLTS),
        text_of("U [mV]\tI [µA]\tP [mW]", 1e3 * VOLTS, 1e3 * MA, LIGHT, between="\t"),
        text_of("V,I/mA,Photodiode (V)", VOLTS, MA, LIGHT),
        text_of("heaterVoltageV,heaterCurrentmA,Transmission", VOLTS, MA, LIGHT),
        text_of("VOLTAGE_V,CURRENT_MA,OPTICAL_POWER_DBM", VOLTS, MA, DBM),
        text_of("Voltage,Current (mA),Photocurrent (uA)", VOLTS, MA, -LIGHT),
        text_of("Voltage (V)  Current (mA)  Optical power (mW)", VOLTS, MA, LIGHT, between="  "),
        text_of("Voltage (V) Current (mA) Optical power (mW)", VOLTS, MA, LIGHT, between=" "),
        text_of("# voltage_V current_mA optical_mW", VOLTS, MA, LIGHT, between=" "),
        text_of("Voltage,Current,Power\nV,mA,dBm", VOLTS, MA, DBM),
        text_of("V,mA,dBm", VOLTS, MA, DBM),
        text_of("Voltage (M V),Current M A,Optical Power D Bm", 1e3 * VOLTS, MA, DBM),
        text_of(
            "TIME\tV\t" + "I (µA)".upper() + "\tP (MW)",
            ["2024-05-01 10:00"] * 20,
            VOLTS,
            1e3 * MA,
            LIGHT,
            between="\t",
        ),
        text_of("V,mA,power_V", VOLTS, MA, LIGHT),
        CLEAN + "Total,50,20\n",
        text_of("Spannung (V);Strom (mA);Leistung (dBm)", VOLTS, MA, DBM, between=";").replace(".", ","),
        text_of("time,V,I_mA,power_mW,optical_mW,laser_mW", ["12:00:01"] * 20, VOLTS, MA, MA, LIGHT, MA),
        text_of(",V,I_set_mA,I_read_mA,out_mW", range(20), VOLTS, MA, MA.round(0), LIGHT),
        "Chip 7, heater 3\nwavelength_nm,1550,0.1\nLaser power (dBm),3\n\n" + CLEAN + "\nend of sweep\n",
        CLEAN.replace("\n", ",\r\n,,\r\n"),
    ],
    ids=lambda text: text[:30],
)
def test_headers_name_quantity_and_unit(read, text):
    assert_whole(read(text))


@pytest.mark.parametrize("encoding", ["utf-16", "cp1252", "cp437", "mac_roman"])
def test_the_micro_sign_in_any_code_page(read, encoding):
    assert_whole(read(text_of("V,I (µA),P (mW)", VOLTS, 1e3 * MA, LIGHT), encoding))


def test_a_prefix_that_cannot_be_read_is_not_dropped(read):
    with pytest.raises(InputError, match="names no unit"):
        read(text_of("V,I (μA),P (mW)", VOLTS, 1e3 * MA, LIGHT), "gbk")


def test_options_name_other_columns(read):
    assert_whole(read(text_of("a,b,c", VOLTS, MA, DBM), voltage="a:V", current="B:mA", optical="3:dBm"))
    assert_whole(read(text_of("", VOLTS, MA, LIGHT), voltage="1:V", current="2:mA", optical="3"))
    assert_whole(read(text_of("V,mA,bar_mW,cross_mW", VOLTS, MA, 2 - LIGHT, LIGHT), optical="cross_mW"))


def test_rows_without_a_reading_are_left_out_with_a_note(read):
    sweep = read(CLEAN + "1,1,NaN\n1,1,\n1,#DIV/0!,1\n1,1,9.9e37\n")
    assert_whole(sweep)
    assert "line 22, 23, 24, 25" in sweep.notes[0]
    assert read(text_of("V,dBm", VOLTS, ["-inf", *DBM[1:]])).optical[0] == 0


@pytest.mark.parametrize(
    ("text", "chosen", "message"),
    [
        (text_of("a,b", VOLTS, LIGHT), {}, "the headings are 'a', 'b'.*--optical-column"),
        (text_of("", VOLTS, LIGHT), {}, "no header"),
        (text_of("current,light", MA, LIGHT), {}, "no unit of current.*--current-column 1:mA"),
        (text_of("Voltage A,light", VOLTS, LIGHT), {}, "no unit of voltage"),
        (text_of("V,light", VOLTS, DBM - 9), {}, "--optical-column 2:dBm"),
        (text_of("V,bar_mW,cross_mW", VOLTS, LIGHT, LIGHT), {}, "ambiguous.*--optical-column"),
        (text_of("V1 (V),V2 (V),P (mW)", VOLTS, 2 * VOLTS, LIGHT), {}, "ambiguous.*--voltage-column"),
        (CLEAN + "1,1,0.5x\n", {}, "s.csv:22: expected a number, .*column 3"),
        (CLEAN + "1,5,1,0,0,5\n", {}, "s.csv:22: 6 cells"),
        (CLEAN.replace(".", ","), {}, "decimal commas"),
        (CLEAN, {"optical": "optcal_power_mW"}, "did you mean 'optical_power_mW'"),
        (CLEAN, {"optical": "9"}, "no column"),
        (CLEAN, {"voltage": "current_mA"}, "no unit of voltage"),
        ("voltage_V,optical_mW\n", {}, "no rows with two numbers"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_what_is_unclear_is_refused(read, text, chosen, message):
    with pytest.raises(InputError, match=message):
        read(text, **chosen)


def test_the_override_pastes_into_a_chip_and_the_plot_is_written(cli, tmp_path):
    sweep, _ = EFFICIENT.sweep(1)
    columns = (1e3 * sweep.electrical["current"], sweep.electrical["voltage"], sweep.optical)
    (tmp_path / "$s^$.csv").write_text(text_of("I_mA,V,optical_mW", *columns), encoding="utf-8")
    status, out, _ = cli("fit-heater", "$s^$.csv", "--heater", "C0W0.theta", "--plot", "fit.png", "--json")
    result = json.loads(out)
    assert (status, result["reliable"]) == (0, True)
    assert result["p_pi_mw"] == pytest.approx(1.2, abs=4 * result["uncertainties"]["p_pi_mw"])
    assert imread(tmp_path / "fit.png").std() > 0

    pasted = cli("fit-heater", "$s^$.csv", "--heater", "c0w0.theta")[1].splitlines()[-1]
    assert pasted.strip() == result["override"]
    (tmp_path / "chip.yaml").write_text(
        "chip:\n  name: a\n  mesh: reck\n  ports: 2\n  heaters:\n    resistance_ohm: 1000\n    p_pi_mw: 9\n"
        f"    max_v: 3\n    overrides:\n{pasted}\n",
        encoding="utf-8",
    )
    chip = load_chip(tmp_path / "chip.yaml")
    for key in ("p_pi_mw", "resistance_ohm", "gamma_per_mw"):
        assert chip.heater_values(key)[chip.heater_index["c0w0.theta"]] == pytest.approx(result[key], 1e-5)


def test_one_electrical_column(cli, tmp_path):
    (tmp_path / "v.csv").write_text(text_of("V,dBm", VOLTS, DBM), encoding="utf-8")
    status, _, err = cli("fit-heater", "v.csv")
    assert status == 2
    assert "--resistance-ohm" in err
    for bad in ("0", "nan", "1e300"):
        assert cli("fit-heater", "v.csv", "--resistance-ohm", bad)[0] == 2
    result = json.loads(cli("fit-heater", "v.csv", "--resistance-ohm", "1500", "--json")[1])
    assert result["p_pi_mw"] == pytest.approx(20, rel=0.03)
    assert result["uncertainties"]["resistance_ohm"] is None

    (tmp_path / "p.csv").write_text(text_of("Heater power (mW),dBm", VOLTS * MA, DBM), encoding="utf-8")
    result = json.loads(cli("fit-heater", "p.csv", "--json")[1])
    assert (result["p_pi_mw"], result["resistance_ohm"]) == (pytest.approx(20, rel=0.01), None)


def test_an_unreliable_fit_is_a_result_and_no_error(cli, tmp_path):
    (tmp_path / "s.csv").write_text(text_of("V,mA,mW", VOLTS, MA, 0 * LIGHT), encoding="utf-8")
    status, out, _ = cli("fit-heater", "s.csv", "--json", "--plot", "fit.svg")
    result = json.loads(out)
    assert (status, result["reliable"], result["p_pi_mw"], result["override"]) == (0, False, None, None)
