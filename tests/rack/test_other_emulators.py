"""The quirks that a driver must survive, instrument by instrument, with no driver involved."""

import math
import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from photonctl.core.clock import VirtualClock
from photonctl.sim_backend.emulators.faults import Fault
from photonctl.sim_backend.emulators.models.sr830 import Sr830Emulator
from photonctl.sim_backend.emulators.models.sr860 import Sr860Emulator
from photonctl.sim_backend.emulators.optics import FULL_FIELD_V, Optics
from tests.rack.racks import rack_for, simulated_chip, tell

LASER_ON = ":POW 0;:POW:STAT 1;:POW:SHUT 0\r"


def lit_rack(mesh="reck", amplitude=1.0, **equipment):
    chip = simulated_chip(mesh, profile="paper", source="one-port", source_amplitude=amplitude)
    rack = rack_for(chip, tcp_only=True, **equipment)
    tell(rack, "laser", LASER_ON)
    tell(rack, "switch", "I1 2\r")
    return rack


def dialogue(rack, name, ending, *exchanges):
    for command, reply in exchanges:
        assert tell(rack, name, command + ending) == reply.encode(), command


@pytest.mark.parametrize(
    "command",
    [
        "sour2:volt 1.5",
        ":SOURCE2:VOLTAGE 1500 mV",
        "SOUR2:VOLT:MODE FIX;:sour2:volt +.15E1;",
        "sour:volt 1.5, (@2)",
    ],
)
def test_scpi_takes_every_spelling(command):
    rack = rack_for(simulated_chip(), dac="qdac2")
    dialogue(rack, "dac", "\n", (command, ""), ("sour2:volt?;:syst:err?", '1.5;0, "No error"\n'))
    assert rack.drives().max() == pytest.approx(1.5, abs=2e-5)


@pytest.mark.parametrize(
    ("command", "code"),
    [
        ("sourc2:volt 1", -113),
        ("sour2:volt", -109),
        ("sour2:volt nan", -104),
        ("sour2:volt 10.1", -222),
        ("sour25:volt?", -222),
        ("sour2:volt:mode fix;volt 1", -113),
        ("sour2:volt 1µ", -101),
    ],
)
def test_scpi_refuses_in_silence(command, code):
    rack = rack_for(simulated_chip(), dac="qdac2")
    assert tell(rack, "dac", f"{command}\n") == b""
    assert tell(rack, "dac", "syst:err?\n").startswith(b'%d, "' % code)
    assert rack.live_outputs() == []


def test_a_full_error_queue_ends_in_overflow():
    rack = rack_for(simulated_chip())
    tell(rack, "daq", "NO\n" * 12)
    codes = [int(line.split(b",")[0]) for line in tell(rack, "daq", "SYST:ERR?\n" * 11).splitlines()]
    assert codes == [-113] * 9 + [-350, 0]


def test_santec_has_two_command_sets_a_shutter_and_a_busy_opc():
    rack = rack_for(simulated_chip())
    dialogue(
        rack,
        "laser",
        "\r\n",
        (":WAV 1550.1234", ""),
        *[("*OPC?", reply) for reply in ("0\r", "0\r", "1\r")],
        (":SOUR:WAV?", "1550.1234\r"),
        (":WAV 1551nm", ""),
        (":SYST:ERR?", '-102,"Syntax error"\r'),
        (":SYST:COMM:COD 1;:WAV?", "+1.55012340E-06\r"),
        (":WAV 1551", ""),
        (":SYST:ERR?", '-222,"Data out of range"\r'),
        (":POW:UNIT 1;:POW 2;:POW:UNIT 0;:POW?", "+3.01000000E+00\r"),
        (":POW:STAT 1", ""),
    )
    assert not rack.laser_on()
    tell(rack, "laser", ":POW:SHUT 0\r")
    assert rack.laser_on()


def test_keysight_laser_takes_metres_and_cannot_be_turned_off_while_locked():
    rack = rack_for(simulated_chip(), laser="keysight-816x")
    dialogue(
        rack,
        "laser",
        "\n",
        ("SOUR2:CHAN1:WAV 1550.1NM;WAV?", "+1.55010000E-006\n"),
        ("SOUR2:WAV? MIN", "+1.49000000E-006\n"),
        ("SOUR2:WAV 1550", ""),
        ("SOUR0:WAV?", ""),
        ("SYST:ERR?;ERR?;ERR?", '-222,"Data out of range";-113,"Undefined header";+0,"No error"\n'),
        ("SOUR2:POW 2 mW;POW:UNIT 1;:SOUR2:POW?", "+2.00000000E-003\n"),
        ("SOUR2:POW:STAT 1;:LOCK 1,1234;:SOUR2:POW:STAT 0", ""),
    )
    assert rack.laser_on()


def test_the_laser_wavelength_reaches_the_couplers():
    rack = rack_for(simulated_chip(profile="paper", coupler_slope_rad_per_nm=0.002))
    tell(rack, "laser", ":WAV 1560\r")
    detuned = simulated_chip(profile="paper", coupler_slope_rad_per_nm=0.002, wavelength_nm=1560)
    assert np.allclose(rack.true_matrix(), rack_for(detuned).true_matrix())


def test_dicon_frames_its_replies_and_ignores_a_position_that_it_lacks():
    rack = lit_rack()
    dialogue(rack, "switch", "\r", ("CF?", "\n1,4\r\n>"), ("I1 5", "\r\n>"), ("I1?", "\n2\r\n>"))


def test_scanner_reads_in_ascending_order_what_the_chip_puts_out():
    rack = lit_rack()
    dialogue(rack, "daq", "\n", ("CONF:VOLT:DC 1,(@107:108,101:106)", ""), ("ROUT:SCAN:SIZE?", "+8\n"))
    volts = np.array(tell(rack, "daq", "READ?\n").split(b","), dtype=float).view(complex)
    assert np.allclose(volts[::-1], FULL_FIELD_V * rack.true_matrix()[:, 1], atol=1e-8)
    dialogue(
        rack, "daq", "\n", ("CONF:VOLT:DC AUTO,(@103,101,102)", ""), ("ROUT:SCAN?", "#214(@101,102,103)\n")
    )


def test_scanner_overload_is_a_number_and_queues_no_error():
    rack = lit_rack(amplitude=10)
    tell(rack, "daq", "*CLS;CONF:VOLT:DC 1,(@101:108)\n")
    assert b"9.90000000E+37" in tell(rack, "daq", "READ?\n")
    dialogue(rack, "daq", "\n", ("SYST:ERR?;*ESR?;:STAT:QUES?", '+0,"No error";+8;+1\n'))


def test_a_scanned_multiplexer_keeps_one_channel_closed_and_an_actuator_many():
    dialogue(
        lit_rack("clements-diagonal"),
        "daq",
        "\n",
        ("ROUT:SCAN (@101);CLOS (@110);CLOS (@111);CLOS (@301);CLOS (@302)", ""),
        ("ROUT:CLOS? (@110,111,301,302)", "0,1,1,1\n"),
        ("ROUT:CLOS:EXCL (@303);:ROUT:OPEN? (@301:303)", "1,1,0\n"),
        ("ROUT:CLOS (@301:321)", ""),
        ("SYST:ERR?", '-222,"Data out of range"\n'),
    )


def test_a_free_running_power_meter_gives_stale_light():
    rack = lit_rack("clements-diagonal")

    def total_w(query=":READ:POW:ALL?"):
        reply = tell(rack, "meter", f"{query}\n")
        assert (reply[:4], reply[-1:]) == (b"#216", b"\n")
        return sum(struct.unpack("<4f", reply[4:-1]))

    tell(rack, "daq", "ROUT:CLOS (@301:304)\n")
    assert [total_w(), total_w()] == pytest.approx([0, 1e-3])
    tell(rack, "meter", "".join(f":INIT{port}:CONT OFF\n" for port in range(1, 5)))
    tell(rack, "daq", "ROUT:OPEN (@301:304)\n")
    assert [total_w(":FETC:POW:ALL?"), total_w()] == pytest.approx([1e-3, 0])
    assert float(tell(rack, "meter", ":READ2:POW?\n")) < -100
    rack.inject(Fault("overload", "meter"))
    assert total_w() > 1e20


def test_sr830_is_silent_until_told_its_interface_and_latches_overload():
    rack = lit_rack(receiver="sr830")
    rack.inject(Fault("overload", "out0"))
    dialogue(
        rack,
        "out0",
        "\n",
        ("SENS?", ""),
        ("OUTX 0;SENS22;SENS?;OFLT ?", "22\r8\r"),
        ("OUTP?1", "0.0545\r"),
        ("LIAS? 2;LIAS?", "1\r0\r"),
        ("*CLS;SNAP? 0,1;*ESR?;SCAL 1;*ESR?", "16\r32\r"),
    )


@pytest.mark.parametrize(("slope", "time_constants"), list(enumerate([4.6, 6.6, 8.4, 10.0])))
@pytest.mark.parametrize(
    ("model", "setup", "ask"), [(Sr830Emulator, "OUTX 0;OFLT 4", "3"), (Sr860Emulator, "OFLT 6", "2")]
)
def test_a_lock_in_needs_its_time_constants_to_settle(model, setup, ask, slope, time_constants):
    chip, clock = simulated_chip(profile="paper"), VirtualClock()
    optics = Optics(chip, chip.file.bench, clock)
    reference = model(optics, channel=4)
    reference.answer(f"{setup};OFSL {slope}".encode())
    clock.sleep(1)
    optics.set_laser(1.0, 1550)
    optics.finish_change()
    clock.sleep(time_constants * 1e-3)
    assert float(reference.answer(f"OUTP? {ask}".encode())) / 0.25 == pytest.approx(0.99, abs=5e-4)


def test_arroyo_turns_its_output_off_when_too_hot():
    rack = rack_for(simulated_chip())
    dialogue(
        rack, "tec", "\r", ("TEC:T?;TEC:COND?", "25.000,1024\r\n"), ("TERM 4;TEC:T 300", ""), ("NO?", "")
    )
    dialogue(rack, "tec", "\n", ("ERR?", "201,123\n"), ("TEC:T 30;*OPC?", ""), ("TEC:COND?", "1536\n"))
    rack.inject(Fault("over-temperature", "tec"))
    dialogue(rack, "tec", "\n", ("TEC:COND?", "8\n"), ("ERRSTR?", '407,"Temperature limit"\n'))


def test_modulators_launch_the_field_that_their_wiring_states():
    rack = rack_for(simulated_chip(profile="paper"))
    bank = rack._wiring.section["source"]["modulators"]
    tell(rack, "laser", LASER_ON)
    for modulators, half_turns in ((bank["amplitude"], [0, 1 / 3, 0, 0]), (bank["phase"], [0.5] * 4)):
        for k, pin in enumerate(modulators["pins"]):
            volts = modulators["offset_v"][k] + half_turns[k] * modulators["v_pi_v"][k]
            tell(rack, "bias", f"sour{pin.split('/')[1]}:volt {volts}\n")
    assert np.allclose(rack._optics.chip.field, [0, 1j * math.sin(math.pi / 6), 0, 0], atol=1e-4)


_WORDS = (
    "SOUR SENS1 READ? VOLT POW ROUT CLOS SNAP? TEC T V I1 ALL? OFLT LIAS? (@ ) 1 301 0 -1 1E999 . , ; : = ? *"
)


@given(
    st.lists(
        st.sampled_from([*_WORDS.encode().split(), b" ", b"\n", b"\r"]) | st.binary(max_size=9), max_size=40
    )
)
def test_no_input_crashes_an_emulator(pieces):
    for equipment in ({}, {"laser": "keysight-n777x", "receiver": "sr860"}):
        rack = rack_for(
            simulated_chip("clements-diagonal", 2, source="one-port"), drop_ports="dac", **equipment
        )
        for name in rack.instruments:
            assert isinstance(tell(rack, name, b"".join(pieces) + b"\r\n"), bytes)
