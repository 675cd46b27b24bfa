"""What each fault of a link looks like to a bare client."""

import random
import socket
import time
from pathlib import Path

import pytest
import serial

from photonctl.core.errors import InputError
from photonctl.sim_backend.emulators import rack as rack_module
from photonctl.sim_backend.emulators.faults import Fault, garble
from tests.rack.racks import PATIENCE_S, connect, needs_terminals, rack_for, receive_until, simulated_chip

IDENTITY = b"SANTEC,TSL-570,21020001,0001.0000.0001\r"


@pytest.fixture
def rack():
    with rack_for(simulated_chip(), timeout_s=0.02) as running:
        yield running


def test_a_late_reply_holds_up_the_next_but_no_other_instrument():
    with rack_for(simulated_chip(), timeout_s=600) as rack:
        rack.inject(Fault("late", "laser"))
        with connect(rack, "laser") as laser, connect(rack, "bias") as bias:
            laser.sendall(b"*IDN?\r*OPC?\r")
            while len(rack.exchanges()) < 2:
                bias.sendall(b"*OPC?\n")
                assert receive_until(bias, b"\n") == b"1\n"
            laser.settimeout(0.05)
            with pytest.raises(TimeoutError):
                laser.recv(1)


def test_a_late_reply_does_come_and_in_order(rack):
    rack.inject(Fault("late", "laser"))
    with connect(rack, "laser") as laser:
        laser.sendall(b"*IDN?\r*OPC?\r")
        assert receive_until(laser, b"\r1\r") == IDENTITY + b"1\r"
    assert rack.faults_struck() == {("late", "laser"): 1}


def test_the_rest_of_a_partial_reply_is_sometimes_lost_and_sometimes_late(rack):
    replies = set()
    with connect(rack, "laser") as laser:
        for _ in range(8):
            rack.inject(Fault("partial", "laser"))
            laser.sendall(b"*IDN?\r:SYST:ERR?\r")
            replies.add(receive_until(laser, b'error"\r').removesuffix(b'0,"No error"\r'))
    assert all(reply and IDENTITY.startswith(reply) for reply in replies)
    assert {IDENTITY} < replies


def test_a_fault_waits_for_its_command_and_strikes_as_often_as_told(rack):
    rack.inject(Fault.parse("garbled:laser:1:2"))
    with connect(rack, "laser") as laser, laser.makefile("rb") as replies:
        laser.sendall(b"*IDN?\r" * 4)
        assert [replies.read(len(IDENTITY)) == IDENTITY for _ in range(4)] == [True, False, False, True]


def test_garbling_changes_one_byte_and_spares_binary_data():
    chance = random.Random(0)
    for reply in (b"OK\n", b"#14\x01\x02\x03\x04\n") * 50:
        changed = [k for k, byte in enumerate(garble(reply, chance)) if byte != reply[k]]
        assert len(changed) == 1
        assert changed[0] < 3


def _identity_over_tcp(rack):
    try:
        with connect(rack, "laser") as laser:
            laser.sendall(b"*IDN?\r")
            return receive_until(laser, b"\r")
    except ConnectionError:
        return b""


def test_a_tcp_disconnect_may_pass_or_last(rack):
    rack.inject(Fault("disconnect", "laser"))
    assert _identity_over_tcp(rack) == b""
    while _identity_over_tcp(rack) != IDENTITY:
        time.sleep(0.01)
    rack.inject(Fault("disconnect", "laser", times=None))
    assert [_identity_over_tcp(rack) for _ in range(2)] == [b"", b""]
    rack.mend()
    assert _identity_over_tcp(rack) == IDENTITY


@needs_terminals
def test_an_unplugged_serial_port_vanishes_and_comes_back_under_its_name(rack):
    rack.inject(Fault("disconnect", "dac", times=None))
    with serial.Serial(rack.addresses["dac"], timeout=PATIENCE_S) as port:
        port.write(b"id?\n")
        with pytest.raises(serial.SerialException):
            port.readline()
    assert not Path(rack.addresses["dac"]).exists()
    rack.mend()
    with serial.Serial(rack.addresses["dac"], timeout=PATIENCE_S) as port:
        port.write(b"id?\n")
        assert port.readline() == b"Q8iv-0001\n"


def test_a_client_that_never_reads_stops_nobody_else(rack):
    with connect(rack, "bias") as deaf:
        deaf.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
        deaf.sendall(b"*IDN?\n" * 5000)
        assert _identity_over_tcp(rack) == IDENTITY


def test_without_pseudo_terminals_everything_is_on_loopback(monkeypatch):
    monkeypatch.setattr(rack_module, "HAS_TERMINALS", False)
    with rack_for(simulated_chip(source="one-port"), receiver="sr830") as rack:
        assert {address.split("::")[1] for address in rack.addresses.values()} == {"127.0.0.1"}


def test_a_failure_of_an_emulator_is_not_mistaken_for_a_silent_instrument():
    with pytest.raises(RuntimeError, match="an emulator failed"), rack_for(simulated_chip()) as rack:  # noqa: PT012
        rack.instruments["bias"].answer = lambda command: 1 / 0
        with connect(rack, "bias") as bias:
            bias.sendall(b"*IDN?\n")
            while not rack.instruments["bias"].faults.commands:
                _identity_over_tcp(rack)


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("late", "is not a fault"),
        ("garbeld:laser", "did you mean 'garbled'"),
        ("late:laser:0:0", "at least once"),
        ("late:lazer", "no instrument 'lazer'"),
        ("overload:laser", "cannot have the fault overload"),
    ],
)
def test_a_fault_that_cannot_happen_is_refused(rack, text, problem):
    with pytest.raises(InputError, match=problem):
        rack.inject(Fault.parse(text))
