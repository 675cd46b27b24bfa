import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from photonctl.core.errors import InstrumentError
from photonctl.instruments.drivers.qontrol_protocol import Quantity, write_frame
from photonctl.instruments.faults import LinkError
from photonctl.instruments.rack.dac_unit import DacUnit
from tests.instruments.dialogues import qontrol_opening
from tests.instruments.scripted import heaters, lines, scripted

frame = bytes.fromhex
SET_V1 = frame("81 00 00 00 01 7F FF")


def chain(mocker, steps, outputs=None, modules=2, **keys):
    dialogue = [*qontrol_opening(modules), *lines(*steps)]
    return scripted(mocker, {"driver": "qontrol", **keys}, dialogue, outputs or heaters(range(16)))


def each(value, unit, **special):
    return [f"{special.get(f'at{channel}', value):+.4f} {unit}" for channel in range(8)]


def test_frames_equal_those_that_the_vendor_recorded():
    assert write_frame(Quantity.VOLTAGE, 0, [int(10.914 / 12 * 65535)]) == frame("81 00 00 00 00 E8 D4")
    assert write_frame(Quantity.VOLTAGE, 0, [0x1234] * 16) == frame("82 00 00 00 00 00 10" + "12 34" * 16)


def test_two_whole_modules_take_one_frame_and_give_two_oks(mocker):
    vector = frame("82 00 00 00 00 00 10" + "7F FF" * 16)
    dac, script = chain(mocker, [(vector, "OK", "OK"), (vector, "OK")], retries=0)
    dac.write(dict.fromkeys(range(16), 6.0))
    with pytest.raises(InstrumentError, match=r"'set h0, h1, h2 and 13 more \(channels 0 to 15\)': no reply"):
        dac.write(dict.fromkeys(range(16), 6.0))
    script.assert_finished()


def test_frames_break_at_gaps_at_modules_and_between_voltage_and_current(mocker):
    frames = [
        "81 00 00 00 01 7F FF",
        "82 00 00 00 06 00 02 7F FF 00 00",
        "81 00 00 00 08 FF FF",
        "81 01 00 00 09 3F FF",
    ]
    outputs = heaters(range(9)) | heaters([9], "current")
    dac, script = chain(mocker, [(frame(text), "OK") for text in frames], outputs)
    dac.write({9: 0.006, 1: 6.0, 6: 6.0, 7: 0.0, 8: 12.0})
    script.assert_finished()


@pytest.mark.parametrize("value", [-1e-3, 12.001, np.nan])
def test_a_value_out_of_range_is_not_wrapped_into_a_frame(mocker, value):
    dac, script = chain(mocker, [])
    with pytest.raises(InstrumentError, match="outside its range"):
        dac.write({0: 1.0, 1: value})
    script.assert_finished()


def test_rounding_never_goes_up_and_is_stable(mocker):
    dac, _ = chain(mocker, [])
    dac.connect()

    @given(st.floats(0, 12))
    def holds(volts):
        rounded = dac.quantize([0], np.array([volts]))
        assert volts - 12 / 65535 < rounded[0] <= volts + 1e-9
        assert dac.quantize([0], rounded) == rounded

    holds()


@pytest.mark.parametrize("replies", [("E02:01", "OK"), ("OK", "E02:01")])
def test_an_unasked_error_is_no_reply_and_is_not_lost(mocker, replies):
    dac, script = chain(mocker, [(SET_V1, *replies), (SET_V1, "OK")])
    dac.write({1: 6.0})
    dac.write({1: 6.0})
    assert dac.alarms() == [("over-current on h1 or h9 (E02:01)", True)]
    assert dac.alarms() == []
    script.assert_finished()


def test_an_error_that_comes_while_the_line_is_idle_is_seen_without_a_command(mocker):
    dac, script = chain(mocker, [])
    dac.connect()
    script.waiting.extend([b"E9", b"0:03\n"])
    assert dac.alarms() == [("that a module has just powered up (E90:03)", False)]


def test_errors_from_before_the_bench_was_opened_are_dropped(mocker):
    dac, script = chain(mocker, [])
    script.waiting.append(b"E90:03\nE01:02\nOK\n")
    dac.connect()
    assert dac.alarms() == []


def test_an_alarm_in_place_of_ok_is_not_retried(mocker):
    dac, script = chain(mocker, [(SET_V1, "E01:01")])
    with pytest.raises(InstrumentError) as raised:
        dac.write({1: 6.0})
    message = "unit: command 'set h1 (channel 1)': it reports over-voltage on h1 or h9 (E01:01)"
    assert str(raised.value) == message
    script.assert_finished()


def test_a_trip_where_nothing_is_wired_names_the_channel(mocker):
    dac, _ = chain(mocker, [(SET_V1, "E02:05", "OK")], heaters([1]))
    dac.write({1: 6.0})
    assert dac.alarms() == [("over-current on channel 5 of a module, which is not wired (E02:05)", True)]


def test_a_reply_may_start_with_nuls(mocker):
    dac, script = chain(mocker, [(SET_V1, "\x00\x00OK")], retries=0)
    dac.write({1: 6.0})
    script.assert_finished()


def test_a_chain_that_refuses_to_list_its_modules_is_still_counted(mocker):
    opening = [(sent, b"E10:00\n" if sent == b"nupall?\n" else reply) for sent, reply in qontrol_opening()]
    dac, script = scripted(mocker, {"driver": "qontrol"}, opening, heaters([15]))
    dac.connect()
    script.assert_finished()
    with pytest.raises(ValueError, match="only channels 0 to 15"):
        dac.check_channel(16)


def test_a_serial_fault_is_retried(mocker):
    dac, script = chain(mocker, [(SET_V1, "E15:00")])
    script.due.extend([*qontrol_opening(), *lines((SET_V1, "OK"))])
    dac.write({1: 6.0})
    script.assert_finished()


def test_a_frame_that_may_be_cut_short_is_ended_with_zeros(mocker):
    dac, script = chain(mocker, [])
    ending = (bytes(7) + b"\n", b"E10:00\n")
    script.due.extend([(SET_V1, LinkError("write timed out")), ending, *qontrol_opening(), (SET_V1, b"OK\n")])
    dac.write({1: 6.0})
    script.assert_finished()


def test_limits_are_set_and_read_back_before_the_first_drive(mocker):
    steps = [
        *[("vall?", *each(0, "V"))] * 2,
        ("VMAXALL?", *each(12, "V", at2=10)),
        ("VMAX1=10.0000", "OK"),
        ("VMAXALL?", *each(12, "V", at1=9.9999, at2=10)),
        ("IMAXALL?", *each(24, "mA")),
        *[(f"IMAX{channel}=8.0000", "OK") for channel in (1, 2)],
        ("IMAXALL?", *each(24, "mA", at1=8, at2=8)),
        (frame("82 00 00 00 01 00 02 7F FF 00 00"), "OK"),
        (frame("81 00 00 00 02 7F FF"), "OK"),
    ]
    dac, script = chain(mocker, steps, heaters([1, 2]), modules=1)
    unit = DacUnit(dac)
    moved = [unit.write([1, 2], np.array(volts), 0) for volts in ([6.0, 0], [6.0, 0], [6.00001, 6.0])]
    assert moved == [True, False, True]
    script.assert_finished()


def test_a_limit_below_what_is_on_waits_until_the_output_is_lowered(mocker):
    steps = [
        *[("vall?", *each(0, "V", at1=11.5))] * 2,
        ("VMAXALL?", *each(12, "V")),
        ("IMAXALL?", *each(8, "mA")),
        (SET_V1, "OK"),
        *(("VMAXALL?", *each(12, "V")), ("VMAX1=10.0000", "OK"), ("VMAXALL?", *each(10, "V"))),
        ("IMAXALL?", *each(8, "mA")),
    ]
    dac, script = chain(mocker, steps, heaters([1]), modules=1)
    DacUnit(dac).write([1], np.array([6.0]), 0)
    script.assert_finished()


def test_a_limit_that_does_not_take_stops_everything(mocker):
    unchanged = ("VMAXALL?", *each(12, "V"))
    steps = [*[("vall?", *each(0, "V"))] * 2, unchanged, ("VMAX1=10.0000", "OK"), unchanged]
    dac, script = chain(mocker, steps, heaters([1]), modules=1, retries=0)
    with pytest.raises(InstrumentError, match=r"limit of channel 1 is 12\.0000 V, not 10\.0000 V"):
        DacUnit(dac).write([1], np.array([6.0]), 0)
    script.assert_finished()


def test_a_chain_that_has_lost_a_module_is_refused_but_still_made_safe(mocker):
    idle = [("vall?", *each(0, "V"))] * 2
    steps = [*idle, (frame("81 00 00 00 01 00 00"), "OK"), *idle]
    dac, script = chain(mocker, steps, heaters([1, 9]), modules=1)
    unit = DacUnit(dac)
    with pytest.raises(InstrumentError, match=r"channel 9 \(h9\): the chain has only channels 0 to 7"):
        unit.prepare()
    with pytest.raises(InstrumentError, match="h9 was not zeroed"):
        unit.make_safe()
    script.assert_finished()


def test_read_back_keeps_the_sign_and_gives_amperes(mocker):
    steps = [*[("vall?", *each(0.2057, "V"))] * 2, *[("iall?", *each(-0.0036, "mA"))] * 2]
    dac, _ = chain(mocker, steps, heaters([1]), modules=1)
    np.testing.assert_allclose(dac.read_back([1]), [[0.2057], [-3.6e-6]])
