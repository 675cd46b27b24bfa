"""The Qontrol emulator against the vendor's recorded frames and replies."""

import re
import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st

from photonctl.sim_backend.emulators.faults import Fault
from tests.rack.racks import channel_of, rack_for, simulated_chip, tell


def chain(**effects):
    rack = rack_for(simulated_chip(profile="paper", **effects))
    return rack, lambda command: tell(rack, "dac", command)


def number(reply):
    return float(reply.split()[0])


@pytest.mark.parametrize(
    ("command", "reply"),
    [
        ("id?", "Q8iv-0001\n"),
        ("ID8?", "Q8iv-****\n"),
        ("nup=0", "\x06OK\n"),
        ("NUP0=14", "\x06OK\n\x06OK\n"),
        ("nupall?", "Q8iv-0001: 0\nQ8iv-****: 1\n"),
        ("nup?", "Q8iv-0001: 0\n"),
        ("NCHANALL?", "8\n8\n"),
        ("vfull?", "+12.0000 V\n"),
        ("IFULLALL?", "+24.0000 mA\n+24.0000 mA\n"),
        ("VMAX3?", "+12.0000 V\n"),
        ("firmware?", "v2.4.1\n"),
        ("V3=1.500000000000000", "OK\n"),
        ("VVEC8=" + ",".join(["1.0"] * 8), "OK\n"),
        ("nup=", "E11:03\n"),
        ("V3=1e0", "E11:03\n"),
        ("V16=1", "E12:00\n"),
        ("what?", "E10:00\n"),
        ("NVM=1", "E13:00\n"),
        ("V0=" + ",".join(["1.0000"] * 16), "E14:00\nE14:00\nE15:00\n"),
    ],
)
def test_ascii_replies(command, reply):
    assert chain()[1](f"{command}\n") == reply.encode()


def test_recorded_binary_frames():
    rack, send = chain(heaters={"max_v": 11})
    assert send(bytes.fromhex("81 00 00 00 00 E8 D4")) == b"OK\n"
    assert rack.drives().max() == pytest.approx(10.914, abs=2e-4)
    assert send("V1=2.0994\n") == b"OK\n"
    reply = send(bytes.fromhex("88 00 00 00 01 00 00"))
    assert re.fullmatch(rb"\+2\.\d{4} V\n", reply)
    assert number(reply) == pytest.approx(2.0994, abs=3e-3)
    assert re.fullmatch(rb"([+-]\d+\.\d{4} mA\n){16}", send(bytes.fromhex("A9 01 00 00 00 00 00")))
    # 0x0A0A is two line ends, which a frame must carry like any other word.
    assert send(bytes.fromhex("82 00 00 00 00 00 10") + b"\x0a\x0a" * 16) == b"OK\nOK\n"
    assert rack.drives() == pytest.approx(0x0A0A * 12 / 0xFFFF)
    assert send(bytes.fromhex("A0 00 00 00 00 00 00")) == b"OK\nOK\n"
    assert rack.live_outputs() == []


def test_a_header_of_odd_parity_moves_nothing():
    rack, send = chain()
    assert send(bytes.fromhex("80 00 00 00 00 40 00")) == b"E10:00\n"
    assert rack.live_outputs() == []


@given(st.lists(st.integers(0, 40), max_size=6))
def test_lines_and_frames_may_be_mixed_and_arrive_in_any_pieces(cuts):
    commands = [
        b"V1=1\n",
        struct.pack(">BBBHH2H", 0x82, 0, 0, 7, 2, 10, 0x8A0A),
        b"id?\n",
        b"\x88" + bytes(6),
    ]
    instrument, stream, received, taken = chain()[0].instruments["dac"], b"".join(commands), bytearray(), []
    edges = [0, *sorted(cuts), 99]
    for piece in map(slice, edges, edges[1:]):
        received += stream[piece]
        taken += iter(lambda: instrument.take_command(received), None)  # noqa: B023
    assert taken == commands


def test_a_set_point_past_vmax_is_refused_but_logged():
    rack, send = chain()
    assert send("VMAX9=5\nV9=4\nV9=10.5\n") == b"OK\nOK\nE01:01\n"
    assert rack.drives().max() == pytest.approx(4, abs=2e-4)
    assert [(drive.pin, drive.value, drive.past_limit) for drive in rack.drive_log.drives] == [
        ("dac/9", 4, False),
        ("dac/9", 10.5, True),
    ]


def test_current_mode_follows_the_warm_resistance():
    rack, send = chain(heaters={"drive": "current"}, gamma_per_mw=0.005)
    assert send("I2=4\n") == b"OK\n"
    assert rack.drives().max() == pytest.approx(4e-3, rel=1e-4)
    assert number(send("V2?\n")) == pytest.approx(4e-3 * 1500 / (1 - 0.005 * 24), abs=5e-3)


def test_current_into_an_open_heater_is_answered_ok_and_reported_later():
    rack, send = chain(heaters={"drive": "current"}, dead_heaters=["screen1"])
    channel = channel_of(rack, "screen1")
    replies = [send(f"I{channel}=1\n"), *(send("nchan?\n") for _ in range(4))]
    assert replies == [b"OK\n", b"8\n", b"8\n", b"8\nE01:%02d\n" % (channel % 8), b"8\n"]


def test_a_shorted_heater_is_held_at_imax():
    rack, send = chain(shorted_heaters=["screen1"])
    channel = channel_of(rack, "screen1")
    send(f"IMAX{channel}=8\nV{channel}=2\n")
    assert number(send(f"I{channel}?\n")) == pytest.approx(8, abs=0.02)
    assert b"E02:" in send("id?\nid?\n")


def test_injected_over_current_comes_unasked_beside_the_reply():
    rack, send = chain()
    rack.inject(Fault("over-current", "dac", after=1))
    assert [send("V13=1\n"), send("V2=0.5\n"), send("V2=0\n")] == [b"OK\n", b"OK\nE02:05\n", b"OK\n"]
