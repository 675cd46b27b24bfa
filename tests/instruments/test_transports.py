"""Real pyserial and pyvisa, against a pseudo-terminal and a loopback socket of the test's own."""

import os
import socket
import time
from contextlib import closing

import pytest
import pyvisa

from photonctl import chip_from_dict
from photonctl.config.benches import open_bench
from photonctl.instruments.faults import LinkError
from photonctl.instruments.transport import Framing
from photonctl.instruments.wire.link import Link
from photonctl.instruments.wire.serial_transport import SerialTransport
from photonctl.instruments.wire.visa_transport import VisaTransport
from tests.instruments.racks import emulated

PATIENT_S = 10.0


def link_on(transport, timeout_s=PATIENT_S):
    return Link("unit", transport, Framing(), timeout_s, 0.01, lambda line: False)


@pytest.fixture
def server():
    with socket.create_server(("127.0.0.1", 0)) as listening:
        listening.settimeout(PATIENT_S)
        address = f"TCPIP::127.0.0.1::{listening.getsockname()[1]}::SOCKET"
        with closing(VisaTransport(address, True, "@py", Framing(), PATIENT_S)) as transport:
            yield listening, transport


@pytest.fixture
def terminal():
    if not hasattr(os, "openpty"):
        pytest.skip("needs a pseudo-terminal")
    far, near = os.openpty()
    with (
        open(far, "r+b", buffering=0) as instrument,
        open(near, "rb", buffering=0),
        closing(SerialTransport(os.ttyname(near), Framing(), 0.2)) as transport,
    ):
        transport.renew()
        yield instrument, transport, os.ttyname(near)


def test_a_socket_sends_at_once(server):
    transport = server[1]
    transport.renew()
    session = pyvisa.ResourceManager("@py").visalib.sessions[transport._resource.session]
    assert session.interface.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)


def test_the_rest_of_a_cut_reply_cannot_come_through_a_renewed_socket(server):
    listening, transport = server
    link = link_on(transport, 0.1)
    transport.renew()
    with listening.accept()[0] as first:
        first.sendall(b"+1.23")
        with pytest.raises(LinkError, match=r"cut short at '\+1.23'"):
            link.read_line()
        first.sendall(b"45E-3\n")
        transport.renew()
        link.discard_input()
        with listening.accept()[0] as second:
            second.sendall(b"7\r\n")
            assert link.read_line(PATIENT_S) == "7"


def test_lines_that_come_unasked_on_a_socket_are_noticed(server):
    listening, transport = server
    link = link_on(transport)
    transport.renew()
    with listening.accept()[0] as peer:
        link.require_silence()
        peer.sendall(b"1\n2\n")
        assert link.read_line() == "1"
        with pytest.raises(LinkError, match="'2' came unasked"):
            link.require_silence()


def test_a_block_needs_no_line_end_and_may_hold_some(server):
    listening, transport = server
    transport.renew()
    with listening.accept()[0] as peer:
        peer.sendall(b"#14\n\r\n\x00")
        assert link_on(transport, 0.2).read_block(0.2) == b"\n\r\n\x00"


def test_a_peer_that_has_gone_is_a_link_error(server):
    listening, transport = server
    transport.renew()
    listening.accept()[0].close()
    with pytest.raises(LinkError):
        link_on(transport, 0.05).ask("*IDN?")
    transport.close()
    with pytest.raises(LinkError, match="is closed"):
        transport.send(b"*IDN?\n")


def test_a_port_that_nothing_listens_on_is_a_link_error():
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"TCPIP::127.0.0.1::{reserved.getsockname()[1]}::SOCKET"
        with closing(VisaTransport(address, True, "@py", Framing(), 0.5)) as transport:

            def first_words():
                transport.renew()
                transport.send(b"*IDN?\n")

            with pytest.raises(LinkError, match=address):
                first_words()


def test_a_bus_instrument_is_cleared_and_its_reply_may_end_without_a_character(mocker):
    resource = mocker.patch("pyvisa.ResourceManager").return_value.open_resource.return_value
    resource.visalib.read.return_value = (b"1550.0", pyvisa.constants.StatusCode.success)
    resource.ignore_warning.return_value.__exit__.return_value = False
    transport = VisaTransport("GPIB0::8::INSTR", False, "@ivi", Framing(), 2)
    transport.renew()
    resource.clear.assert_called_once_with()
    assert link_on(transport).read_line() == "1550.0"


def test_a_vendors_visa_is_a_setting(mocker):
    manager = mocker.patch("pyvisa.ResourceManager", side_effect=OSError("no library"))
    with emulated() as rack:
        document = rack.config()
        document["bench"]["visa"] = "vendor"
        with closing(open_bench(chip_from_dict(document).file)) as bench:
            assert "no library" in bench.health()["laser"]
    manager.assert_called_with("@ivi")


def test_a_serial_time_out_is_noticed_and_what_is_left_is_discarded(terminal):
    instrument, transport, _ = terminal
    link = link_on(transport, 0.05)
    instrument.write(b"25.")
    with pytest.raises(LinkError, match="cut short"):
        link.read_line(0.2)
    link.discard_input()
    instrument.write(b"ok\r")
    assert link.read_line(PATIENT_S) == "ok"


def test_a_serial_write_has_a_time_out(terminal):
    with pytest.raises(LinkError, match="cannot write"):
        terminal[1].send(bytes(2**20))


def test_a_serial_port_is_not_shared(terminal):
    with pytest.raises(LinkError, match="another program has it open"):
        SerialTransport(terminal[2], Framing(), 1).renew()


def test_an_unplugged_serial_port_is_a_link_error(terminal):
    instrument, transport, _ = terminal
    instrument.close()
    with pytest.raises(LinkError, match="cannot read"):
        transport.receive(PATIENT_S)


@pytest.mark.parametrize("place", [0, 2])
def test_trace_logs_the_wire_before_or_after_the_verb(cli, tmp_path, place):
    arguments = ["off", "rack.yaml"]
    with emulated(ports=2) as rack:
        (tmp_path / "rack.yaml").write_text(rack.config_text(), encoding="utf-8")
        status, _, traced = cli(*arguments[:place], "--trace", *arguments[place:])
        assert (status, cli(*arguments)[2]) == (0, "")
    assert any("wire_sent" in line and "=dac" in line and r"id?\n" in line for line in traced.splitlines())
    assert any("wire_received" in line and "SANTEC" in line for line in traced.splitlines())
    assert all("[debug" in line and "wire_" in line for line in traced.splitlines())


@pytest.fixture
def blind_to_refusals(mocker):
    """As on Windows, where a refused socket is neither readable nor writable. Gives the waits of each try."""
    waits_s = []

    def select(readers, writers, others, timeout_s):
        waits_s.append(timeout_s)
        time.sleep(timeout_s)
        return [], [], []

    for module in ("pyvisa_py.tcpip", "pyvisa_py.protocols.rpc"):
        mocker.patch(f"{module}.select", select=select)
    return waits_s


@pytest.mark.parametrize("form", ["TCPIP::127.0.0.1::{}::SOCKET", "TCPIP::127.0.0.1,{}::INSTR"])
def test_a_refused_connection_does_not_take_the_whole_time_out(blind_to_refusals, form):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = form.format(deaf.getsockname()[1])
        transport = VisaTransport(address, address.endswith("SOCKET"), "@py", Framing(), PATIENT_S)
        with pytest.raises(LinkError, match=r"cannot open.*(refused|10061)"):
            transport.renew()
    assert sum(blind_to_refusals) < 1


def test_a_slow_connection_gets_the_whole_time_out(server, mocker):
    open_resource = pyvisa.ResourceManager.open_resource

    def slowly(manager, address, open_timeout):
        if open_timeout < 1000:
            time.sleep(open_timeout / 1e3)
            raise TimeoutError
        return open_resource(manager, address, open_timeout=open_timeout)

    mocker.patch.object(pyvisa.ResourceManager, "open_resource", slowly)
    listening, transport = server
    transport.renew()
    transport.send(b"here\n")
    listening.accept()[0].close()
    with listening.accept()[0] as peer:
        assert peer.recv(5) == b"here\n"
