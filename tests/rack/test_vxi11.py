"""The emulators' VXI-11, against the client of pyvisa-py."""

import socket
import struct

import numpy as np
import pytest
import pyvisa
import pyvisa_py.protocols.rpc
from pyvisa.constants import StatusCode
from pyvisa_py.tcpip import Vxi11CoreClient

from photonctl.core.errors import InstrumentError
from photonctl.instruments.wire.address import parse_address
from photonctl.sim_backend.emulators.faults import Fault
from photonctl.sim_backend.emulators.models.keysight_n774x import KeysightN774xEmulator
from tests.rack.buses import driver_at, served, visa_client
from tests.rack.racks import PATIENCE_S

IDENTITY = "Keysight Technologies,N7745A,MY48101234,V1.22\n"
NO_ERROR = '+0,"No error"\n'


@pytest.fixture
def watts():
    return [1e-4] * 8


@pytest.fixture
def meter(watts):
    return KeysightN774xEmulator(8, lambda: watts)


@pytest.fixture
def address(meter):
    with served(meter) as address:
        yield address


@pytest.fixture
def client(address):
    with visa_client(address) as client:
        yield client


def port_of(address):
    return int(address.split("::")[1].split(",")[1])


def assert_times_out(client):
    client.timeout = 20
    with pytest.raises(pyvisa.VisaIOError) as raised:
        client.read()
    assert raised.value.error_code == StatusCode.error_timeout
    client.timeout = 1e3 * PATIENCE_S


def test_end_closes_a_command_and_a_reply(client):
    client.write_raw(b"*IDN?")
    assert client.read() == IDENTITY


def test_a_long_message_takes_several_calls(client):
    reply = client.query(";".join(["*IDN?"] * 400))
    assert reply == ";".join([IDENTITY.strip()] * 400) + "\n"


def test_a_read_stops_at_its_count_or_its_terminator_and_the_rest_waits(client):
    client.write("*IDN?")
    assert client.read_bytes(9) == b"Keysight "
    client.read_termination = ","
    assert client.read() == "Technologies"
    client.read_termination = None
    assert client.read() == "N7745A,MY48101234,V1.22\n"


def test_a_command_throws_an_unread_reply_away(client):
    client.write("*CLS;*IDN?")
    assert client.query("SYST:ERR?;*ESR?") == '-410,"Query INTERRUPTED";+4\n'


def test_a_read_with_nothing_asked_times_out_and_is_an_error(client):
    assert_times_out(client)
    assert client.query("SYST:ERR?") == '-420,"Query UNTERMINATED"\n'


def test_an_unread_reply_outlasts_its_link_until_a_device_clear(address):
    with visa_client(address) as first:
        first.write("*IDN?")
    with visa_client(address) as second:
        assert second.read_stb() == 16
        second.clear()
        assert second.read_stb() == 0
        assert second.query("SYST:ERR?") == NO_ERROR


@pytest.mark.parametrize("kind", ["late", "partial"])
def test_a_reply_without_its_end_times_out(meter, client, kind):
    meter.faults.add(Fault(kind, "unit"))
    client.write("*IDN?")
    assert_times_out(client)
    client.clear()
    assert client.query("SYST:ERR?") == NO_ERROR


def test_a_read_waits_for_a_late_reply(meter):
    meter.faults.add(Fault("late", "unit"))
    with served(meter, late_s=0.02) as address, visa_client(address) as client:
        client.timeout = None
        assert client.query("*IDN?") == IDENTITY


def test_what_it_does_not_have_is_refused_with_the_codes_of_the_standard(address):
    core = Vxi11CoreClient("127.0.0.1", port_of(address))
    try:
        assert core.create_link(1, 0, 0, "gpib0,5")[0] == 3
        assert core.device_write(1, 1000, 0, 8, b"*RST") == (4, 0)
        link = core.create_link(1, 0, 0, "inst0")[1]
        assert core.device_lock(link, 0, 0) == 8
        assert core.destroy_link(link) == 0
        assert core.device_read(link, 10, 1000, 0, 0, 0) == (4, 0, b"")
    finally:
        core.close()


def test_a_client_that_takes_it_for_a_raw_socket_is_hung_up_on(address, client):
    with socket.create_connection(("127.0.0.1", port_of(address)), PATIENCE_S) as raw:
        raw.sendall(b"*IDN?\n")
        assert raw.recv(1) == b""
    assert client.query("*IDN?") == IDENTITY


def test_the_port_is_part_of_an_address():
    key = parse_address("TCPIP::localhost,1024::INSTR").key
    assert key == parse_address("TCPIP0::127.0.0.1,1024::inst0::INSTR").key
    assert key != parse_address("TCPIP::localhost,1025::INSTR").key
    with pytest.raises(ValueError, match="expected a serial port or a VISA resource"):
        parse_address("TCPIP::localhost,65536::INSTR")


@pytest.mark.parametrize("line_end", [b"\n", b"\r"])
def test_a_line_end_at_any_place_in_a_block_is_data(address, watts, line_end):
    plain = struct.pack("<8f", *[132e-6] * 8)
    with driver_at(address, "keysight-n774x") as driver:
        for place in range(len(plain)):
            watts[:] = struct.unpack("<8f", plain[:place] + line_end + plain[place + 1 :])
            np.testing.assert_array_equal(driver.read_watts(range(1, 9)), watts)


@pytest.mark.parametrize("kind", ["late", "partial", "garbled", "disconnect"])
def test_a_driver_gets_over_a_fault_of_the_link(meter, watts, kind):
    with (
        served(meter, late_s=0.2) as address,
        driver_at(address, "keysight-n774x", timeout_s=0.2, retries=5) as driver,
    ):
        driver.connect()
        meter.faults.add(Fault(kind, "unit"))
        assert driver.read_watts([1]) == pytest.approx(watts[:1])
    assert meter.faults.struck == [kind]


def test_a_dead_link_is_closed_with_no_wait_for_the_instrument(address, mocker):
    with driver_at(address, "keysight-n774x") as driver:
        driver.connect()
        mocker.patch.object(Vxi11CoreClient, "device_write", side_effect=OSError("the cable is out"))
        waits = mocker.spy(pyvisa_py.protocols.rpc, "_recvrecord")
        with pytest.raises(InstrumentError, match="the cable is out"):
            driver.read_watts([1])
    waits.assert_not_called()
