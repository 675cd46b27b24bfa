"""The drivers of a power bench against their exact dialogues."""

import pytest

from photonctl.core.errors import InstrumentError, SaturationError
from tests.instruments import power_dialogues as said
from tests.instruments.power_dialogues import ASK_POSITION, POWER_CASES, bare, frames
from tests.instruments.scripted import Late, scripted

each_case = pytest.mark.parametrize("case", POWER_CASES.values(), ids=POWER_CASES)


def spoilt(case, reply):
    return [*case.opening, *case.good[: case.at], (case.good[case.at][0], reply)]


@each_case
def test_good(mocker, case):
    driver, script = scripted(mocker, case.keys, [*case.opening, *case.good])
    assert script.transport.mock_calls == []
    assert case.work(driver) == case.result
    script.assert_finished()


@each_case
def test_refused(mocker, case):
    driver, script = scripted(mocker, {**case.keys, "retries": 0}, [*case.opening, *case.refused])
    with pytest.raises(InstrumentError, match=f"^{case.refusal}$"):
        case.work(driver)
    script.assert_finished()


@each_case
@pytest.mark.parametrize("fault", ["late", "cut", "garbled"])
def test_a_bad_reply_is_asked_for_again(mocker, case, fault):
    reply = case.good[case.at][1]
    bad = {"late": Late(case.wrong), "cut": reply[:4], "garbled": reply[:5] + b"\xb5" + reply[6:]}[fault]
    driver, script = scripted(mocker, case.keys, [*spoilt(case, bad), *case.opening, *case.good])
    assert case.work(driver) == case.result
    script.assert_finished()


@each_case
def test_no_foreign_byte_passes(mocker, case):
    reply = case.good[case.at][1]
    for position in range(len(reply.rstrip(b"\r\n"))):
        bad = reply[:position] + b"_" + reply[position + 1 :]
        if bad != reply:
            driver, _ = scripted(mocker, {**case.keys, "retries": 0}, spoilt(case, bad))
            with pytest.raises(InstrumentError) as raised:
                case.work(driver)
            assert str(raised.value).isprintable()


@each_case
def test_another_instrument_is_refused_and_told_nothing(mocker, case):
    asking = case.opening[: 1 + next(step for step, (_, reply) in enumerate(case.opening) if reply)]
    asking[-1] = (asking[-1][0], b"<KEITHLEY INSTRUMENTS INC.,MODEL 2400,1,C30>\r\n")
    driver, script = scripted(mocker, case.keys, asking * 3)
    with pytest.raises(InstrumentError, match="is not the identity that driver"):
        case.work(driver)
    script.assert_finished()


@pytest.mark.parametrize(
    "model",
    ["PM100D", "PM100D2", "PM100D3", "PM100A", "PM100USB", "PM101", "PM101A", "PM103", "PM400", "PM5020"],
)
def test_the_whole_pm100_family_is_taken(mocker, model):
    opening = said.pm100_opening(model, '"S120C","16060232","2-JUN-2021",1,18,33', "UPP 0.000050000000")
    keys = {"driver": "thorlabs-pm100", "range_w": 5e-5, "wavelength_nm": 1550.2}
    meter, script = scripted(mocker, keys, [*opening, *said.pm100_reading("-1.5E-12")])
    assert meter.read_watts([1]).tolist() == [-1.5e-12]
    assert meter.cautions() == []
    script.assert_finished()


def test_a_thermopile_gets_a_warning_and_no_query_of_its_filter(mocker):
    opening = said.pm100_opening(sensor="S302C,16060232,2-Jun-2021,2,18,33")
    meter, script = scripted(mocker, {"driver": "thorlabs-pm100"}, opening)
    meter.connect()
    script.assert_finished()
    assert "S302C is a thermopile" in meter.cautions()[0].text


def test_an_mpm_215_is_given_no_range_and_is_overloaded_only_at_its_own_top(mocker):
    dialogue = said.mpm_opening("AUTO 1", second_module="215")
    dialogue += said.mpm_reading(1, "0.000,-20.000,-20.000,5.000") * 2
    meter, script = scripted(mocker, {"driver": "santec-mpm", "range_dbm": -20}, dialogue)
    assert meter.read_watts([11]) == pytest.approx([1e-3])
    with pytest.raises(SaturationError, match="channel 14"):
        meter.read_watts([14])
    script.assert_finished()
    assert meter.cautions() == [("an MPM-215 has no ranges", "take range_dbm out")]


@pytest.mark.parametrize("reply", ["inf", "-INFINITY", "+Inf", "-9.9E+37", "9.91E37"])
def test_every_spelling_of_a_pm100_overload(mocker, reply):
    meter, _ = scripted(
        mocker, {"driver": "thorlabs-pm100"}, said.pm100_opening() + said.pm100_reading(reply)
    )
    with pytest.raises(SaturationError):
        meter.read_watts([1])


@pytest.mark.parametrize(
    ("sensor", "problem"),
    [
        ("no sensor,0,0,0,0,0", "no sensor is plugged in"),
        ("ES111C,1,2-Jun-2021,3,1,34", "does not measure power"),
    ],
)
def test_a_pm100_needs_a_power_sensor(mocker, sensor, problem):
    meter, _ = scripted(mocker, {"driver": "thorlabs-pm100"}, said.pm100_opening(sensor=sensor))
    with pytest.raises(InstrumentError, match=problem):
        meter.connect()


@pytest.mark.parametrize("reply", ["-10.000,-20.000", "-10.000,-20.000,0.0,0.0"])
def test_an_mpm_module_with_two_ports_may_give_two_fields_or_four(mocker, reply):
    dialogue = said.mpm_opening("AUTO 1", second_module="212") + said.mpm_reading(1, reply)
    meter, _ = scripted(mocker, {"driver": "santec-mpm"}, dialogue)
    assert meter.read_watts([11, 12]) == pytest.approx([1e-4, 1e-5])


@pytest.mark.parametrize(
    ("module", "channel"), [("212", 13), ("213", 11), ("211", 21), ("211", 5), ("211", 51)]
)
def test_an_mpm_has_only_the_optical_ports_of_its_modules(mocker, module, channel):
    meter, _ = scripted(mocker, {"driver": "santec-mpm"}, said.mpm_opening("AUTO 1", second_module=module))
    meter.connect()
    with pytest.raises(ValueError, match="slot"):
        meter.check_channel(channel)


@pytest.mark.parametrize(
    ("module", "problem"), [(None, "is empty"), ("81576A", "no power module"), ("81533B", "has one input")]
)
def test_an_8164_is_told_nothing_for_a_slot_that_does_not_fit(mocker, module, problem):
    case = POWER_CASES["keysight-816x-meter"]
    asking = said.modules_setup(module)[:2] if module else [(b"SLOT1:EMPT?\n", b"1\n")]
    meter, script = scripted(mocker, case.keys, [*case.opening, *asking])
    with pytest.raises(InstrumentError, match=f"slot 1 .*{problem}"):
        case.work(meter)
    script.assert_finished()


@pytest.mark.parametrize("channel", [1, 13, 21, 181])
def test_an_8164_has_no_such_channel(mocker, channel):
    mainframe, _ = scripted(mocker, POWER_CASES["keysight-816x"].keys, [])
    with pytest.raises(ValueError, match="slot"):
        mainframe.check_channel(channel)


def test_an_lfiber_with_two_inputs_parks_the_second(mocker):
    dialogue = bare(
        ("<OSW_TYPE_?>", "<OSW_TYPE_LF-OSW-2X6-1550>"),
        ("<OSW_OUT_05_00>", "<OSW_OUT_OK>"),
        ("<OSW_OUT_?>", "<OSW_OUT_05_00>"),
    )
    switch, script = scripted(mocker, {"driver": "lfiber"}, dialogue)
    switch.select(5)
    script.assert_finished()
    with pytest.raises(ValueError, match="1 to 6"):
        switch.check_channel(7)


@pytest.mark.parametrize("reply", ["", "01 02 03 04 05 06 07", "ED FA 09", "EF EF 06 FF 0D 00 00 01 F1"])
def test_any_reply_to_a_move_will_do_in_the_plain_dialect(mocker, reply):
    dialogue = frames(
        (ASK_POSITION, said.PLAIN_AT_10),
        ("EF EF 06 FF 0D 00 00 01 F1", reply),
        (ASK_POSITION, said.PLAIN_AT_1),
    )
    switch, script = scripted(mocker, {"driver": "efef-switch", "retries": 0}, dialogue)
    switch.select(1)
    script.assert_finished()
