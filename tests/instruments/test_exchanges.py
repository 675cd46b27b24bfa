"""Every driver against its exact dialogue: good, refused, late and garbled."""

from contextlib import suppress

import numpy as np
import pytest

from photonctl.core.errors import InstrumentError, SaturationError
from photonctl.instruments.faults import LinkError
from photonctl.instruments.rack.built_in import BUILT_IN
from tests.instruments.dialogues import CASES, NO_ERROR
from tests.instruments.power_dialogues import POWER_CASES
from tests.instruments.scripted import Late, heaters, lines, scripted

each_case = pytest.mark.parametrize("case", CASES.values(), ids=CASES)


def driven(mocker, case, dialogue, **keys):
    return scripted(mocker, {**case.keys, **keys}, [*case.opening, *dialogue], case.outputs)


def spoilt(case, reply):
    return [*case.good[: case.at], (case.good[case.at][0], reply)]


def test_every_driver_has_a_dialogue():
    with_no_wire = {"nidaqmx-input", "nidaqmx-output"}
    assert {case.keys["driver"] for case in (CASES | POWER_CASES).values()} == set(BUILT_IN) - with_no_wire


@each_case
def test_making_a_driver_does_no_io(mocker, case):
    _, script = driven(mocker, case, [])
    assert script.transport.mock_calls == []


@each_case
def test_good(mocker, case):
    driver, script = driven(mocker, case, case.good)
    assert case.work(driver) == case.result
    script.assert_finished()


@each_case
def test_refused(mocker, case):
    driver, script = driven(mocker, case, case.refused, retries=0)
    with pytest.raises(InstrumentError, match=f"^{case.refusal}$"):
        case.work(driver)
    script.assert_finished()


@each_case
def test_a_late_reply_is_not_taken_for_the_next(mocker, case):
    again = [*case.opening, *case.good[case.start :]]
    driver, script = driven(mocker, case, [*spoilt(case, Late(case.wrong)), *again])
    assert case.work(driver) == case.result
    script.assert_finished()


@each_case
def test_a_reply_so_late_that_it_comes_before_the_identity_is_dropped(mocker, case):
    first_answer = next(step for step, (_, reply) in enumerate(case.opening) if reply)
    reopening = [
        (sent, case.wrong + reply if step == first_answer else reply)
        for step, (sent, reply) in enumerate(case.opening)
    ]
    driver, script = driven(mocker, case, [*spoilt(case, b""), *reopening, *case.good[case.start :]])
    assert case.work(driver) == case.result
    script.assert_finished()


@each_case
@pytest.mark.parametrize("spoil", [lambda reply: b"\xb5" + reply[1:], lambda reply: reply[:1].strip(b"\n")])
def test_a_garbled_or_cut_reply_is_asked_for_again(mocker, case, spoil):
    bad = spoil(case.good[case.at][1])
    driver, script = driven(mocker, case, [*spoilt(case, bad), *case.opening, *case.good[case.start :]])
    assert case.work(driver) == case.result
    script.assert_finished()


@each_case
def test_retries_end_in_an_error_that_names_instrument_and_command(mocker, case):
    failing = spoilt(case, b"?\x1b\xff\n")
    driver, script = driven(mocker, case, [*failing, *case.opening, *failing[case.start :]], retries=1)
    with pytest.raises(InstrumentError, match=r"garbled reply.*tried 2 times") as raised:
        case.work(driver)
    assert raised.value.instrument == "unit"
    sent = failing[-1][0]
    assert ("set h0 (channel 0)" if sent[0] & 0x80 else sent.decode().strip()) in raised.value.command
    assert str(raised.value).isprintable()
    script.assert_finished()


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if case.result is not None])
def test_no_lost_or_foreign_byte_gives_a_wrong_number(mocker, name):
    case, refusals = CASES[name], 0
    driver, script = driven(mocker, case, [], retries=0)
    reply = case.good[case.at][1]
    for position in range(len(reply)):
        for stand_in in (b"", b"_", b"\n", b"\xff", b" "):
            bad = reply[:position] + stand_in + reply[position + 1 :]
            script.due.clear()
            script.due.extend([*case.opening, *spoilt(case, bad), *case.good[case.at + 1 :]])
            script.waiting.clear()
            driver = type(driver)("unit", driver.spec, script.transport, driver.clock)
            driver.outputs = case.outputs
            try:
                found = case.work(driver)
            except InstrumentError:
                refusals += 1
            else:
                np.testing.assert_allclose(found, case.result, rtol=0, atol=case.slack, err_msg=repr(bad))
    assert refusals > 2 * len(reply)


@each_case
def test_another_instrument_is_refused_and_told_nothing(mocker, case):
    asking = case.opening[: 1 + next(step for step, (_, reply) in enumerate(case.opening) if reply)]
    asking[-1] = (asking[-1][0], b"KEITHLEY INSTRUMENTS INC.,MODEL 2400,1,C30\r\n")
    driver, script = scripted(mocker, case.keys, asking * 3, case.outputs)
    with (
        pytest.raises(InstrumentError, match=r"MODEL 2400.* is not the identity that driver"),
        driver.or_blindly(["off"]),
    ):
        case.work(driver)
    script.assert_finished()


@pytest.mark.parametrize(
    ("name", "usual", "other"), [("keysight-laser", b"8164B", b"HP8164A"), ("sr860", b"SR860", b"SR865A")]
)
def test_a_relative_that_speaks_alike_is_taken(mocker, name, usual, other):
    opening = [(sent, reply.replace(usual, other)) for sent, reply in CASES[name].opening]
    driver, _ = scripted(mocker, CASES[name].keys, opening)
    driver.connect()
    assert other.decode() in driver.identity


def test_a_qdac_may_call_its_slew_limit_infinite(mocker):
    case = CASES["qdac2 write"]
    setup = lines(("sour3:volt:slew?", "inf"), "sour3:volt:mode fix", "sens3:rang high", ("syst:err?", "0"))
    dac, script = driven(mocker, case, [*setup, *case.good])
    dac.set_up([3])
    case.work(dac)
    script.assert_finished()


def test_the_right_model_with_another_serial_number_is_refused(mocker):
    asking = CASES["qontrol write"].opening[:1]
    driver, script = scripted(mocker, {"driver": "qontrol", "identity": "q8iv-0002", "retries": 0}, asking)
    with pytest.raises(InstrumentError, match="it is 'Q8iv-0001', but its `identity` is 'q8iv-0002'"):
        driver.connect()
    script.assert_finished()


def test_an_interrupt_in_mid_exchange_leaves_the_link_out_of_step(mocker):
    case = CASES["arroyo temperature"]
    driver, script = driven(mocker, case, [*spoilt(case, case.wrong), *case.opening, *case.good])
    driver.connect()
    receive = script.transport.receive.side_effect
    script.transport.receive.side_effect = [b"", KeyboardInterrupt]
    with pytest.raises(KeyboardInterrupt):
        case.work(driver)
    script.transport.receive.side_effect = receive
    assert case.work(driver) == case.result
    script.assert_finished()


def test_a_line_that_came_unasked_is_not_taken_for_a_reply(mocker):
    case = CASES["arroyo temperature"]
    driver, script = driven(mocker, case, [*case.opening, *case.good])
    driver.connect()
    script.waiting.append(b"1")
    assert case.work(driver) == case.result
    script.assert_finished()


def test_an_instrument_that_never_stops_sending_is_given_up(mocker):
    driver, script = scripted(mocker, {"driver": "arroyo"}, [])
    script.transport.receive.side_effect = lambda *wait: b"x" * 4096
    with pytest.raises(InstrumentError, match="does not stop sending"):
        driver.connect()


def test_a_command_cannot_hold_a_second_one(mocker):
    driver, script = scripted(mocker, {"driver": "arroyo"}, [])
    with pytest.raises(ValueError, match="one line of plain ASCII"):
        driver.link.send("TEC:T?\n*RST")
    script.transport.send.assert_not_called()


def test_a_voltmeter_overload_is_an_error_although_none_is_queued(mocker):
    case = CASES["keysight-34970a read"]
    overloaded = b"+2.61400000E+00,-9.90000000E+37,+5.00000000E-01\n"
    driver, _ = driven(mocker, case, [*spoilt(case, overloaded), *lines(NO_ERROR)])
    with pytest.raises(SaturationError, match=r"unit: command 'READ\?': overload on channel 102"):
        case.work(driver)


def test_a_scan_list_is_sent_only_when_it_changes(mocker):
    case, one = CASES["keysight-34970a read"], ("READ?", "+1.00000000E+00")
    later = lines("ROUT:SCAN (@105)", NO_ERROR, one, NO_ERROR, one, NO_ERROR)
    driver, script = driven(mocker, case, [*case.good, *later])
    case.work(driver)
    assert [driver.read_volts([105]).tolist() for _ in range(2)] == [[1.0], [1.0]]
    script.assert_finished()


def test_a_device_error_found_while_resynchronising_is_raised_after_the_command(mocker):
    case = CASES["qdac2 write"]
    reopening = [case.opening[0], *lines(("syst:err?", '-300, "Output overload"')), case.opening[1]]
    driver, script = driven(mocker, case, [*spoilt(case, b""), *reopening, *case.good])
    with pytest.raises(InstrumentError, match="Output overload"):
        case.work(driver)
    script.assert_finished()


@pytest.mark.parametrize("recurs", [True, False])
def test_on_a_socket_a_dac_takes_a_burst_and_a_refusal_in_it_is_never_lost(mocker, recurs):
    case, error = CASES["qdac2 write"], ("syst:err?", '-222, "Out of range"')
    first, second, none = "sour1:volt 1.000000", "sour2:volt 2.000000", ("syst:err?", '0, "No error"')
    burst = f"{first}\n{second}"
    steps = [burst, none, burst, error, none, first, none, second, *[error] * recurs, none]
    dac, script = scripted(
        mocker, case.keys, [*case.opening, *lines(*steps[:5]), *case.opening], heaters([1, 2])
    )
    script.due.extend(lines(*steps[5:]))
    script.transport.is_socket = True
    dac.write({1: 1.0, 2: 2.0})
    with pytest.raises(InstrumentError, match="-222") as raised:
        dac.write({1: 1.0, 2: 2.0})
    assert raised.value.command == (second if recurs else f"{first} and 1 more")
    script.assert_finished()


def test_a_lock_in_waits_for_its_filter(mocker):
    lock_in, _ = driven(mocker, CASES["sr860"], [])
    time_constants = lock_in.settling_s() / 1e-3
    left = np.exp(-time_constants) * sum(time_constants**k / np.prod(range(1, k + 1)) for k in range(4))
    assert 1e-5 < left < 1e-4


@pytest.mark.parametrize(
    ("name", "steps"),
    [
        ("santec-tsl570", [":POW:SHUT 1", ":POW:STAT 0", NO_ERROR, (":POW:STAT?", "0")]),
        # A locked laser refuses even this, and is dark all the same.
        ("keysight-laser", ["SOUR2:POW:STAT 0", ("SYST:ERR?", "-221,x"), NO_ERROR, ("SOUR2:POW:STAT?", "0")]),
    ],
)
def test_a_laser_is_off_only_if_it_says_so(mocker, name, steps):
    end = "\r" if name.startswith("santec") else "\n"
    off = lines(*steps, sent_end=end, reply_end=end)
    laser, script = driven(mocker, CASES[name], [*off, *off[:-1], (off[-1][0], f"1{end}".encode())])
    laser.turn_off()
    with pytest.raises(InstrumentError, match="POW:STAT 0': the light is still on"):
        laser.turn_off()
    script.assert_finished()


def test_a_laser_that_does_not_answer_is_still_told_to_turn_off(mocker):
    case = CASES["keysight-laser"]
    laser, script = scripted(mocker, {**case.keys, "retries": 0}, lines("*IDN?", "SOUR2:POW:STAT 0"))
    with pytest.raises(InstrumentError, match="told to turn off, but has not confirmed it"):
        laser.turn_off()
    script.assert_finished()


@pytest.mark.parametrize(("name", "problem"), [("santec-tsl570", "interlock"), ("keysight-laser", "locked")])
def test_a_locked_laser_is_left_alone(mocker, name, problem):
    good = CASES[name].good
    at = next(step for step, (sent, _) in enumerate(good) if b"LOCK?" in sent)
    laser, script = driven(mocker, CASES[name], [*good[:at], (good[at][0], good[at][1].replace(b"0", b"1"))])
    with pytest.raises(InstrumentError, match=problem):
        laser.turn_on()
    script.assert_finished()


def test_tuning_has_a_time_out(mocker):
    case = CASES["santec-tsl570"]
    laser, _ = driven(mocker, case, [*case.good[:21], *[case.good[21]] * 30], tuning_timeout_s=1)
    with pytest.raises(InstrumentError, match=r"'\*OPC\?': it is still tuning after 1 s"):
        laser.turn_on()


def test_a_switch_may_echo_and_give_no_prompt(mocker):
    steps = [("CF?", "CF?", "1, 8"), ("ID?", "ID?", "DiCon"), ("I1 2", "I1 2"), ("I1?", "I1?", "2,0")]
    switch, script = scripted(mocker, {"driver": "dicon"}, lines(*steps, sent_end="\r"))
    switch.select(2)
    script.assert_finished()
    with pytest.raises(ValueError, match="1 to 8"):
        switch.check_channel(9)


def test_a_closed_driver_stays_closed(mocker):
    driver, script = scripted(mocker, {"driver": "arroyo"}, [(b"TERM 0\n", LinkError("unplugged"))] * 3)
    with suppress(InstrumentError):
        driver.connect()
    driver.close()
    script.transport.renew.reset_mock()
    with pytest.raises(InstrumentError, match="closed"):
        driver.read_celsius()
    script.transport.renew.assert_not_called()
