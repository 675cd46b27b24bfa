"""Instrument addresses: which transport one needs, and when two name the same instrument."""

import os
import re
from typing import NamedTuple

_ASRL = re.compile(r"ASRL(.+?)(?:::INSTR)?", re.IGNORECASE)
_COM = re.compile(r"(?:\\\\\.\\)?COM(\d+)", re.IGNORECASE)
_SOCKET = re.compile(r"TCPIP\d*::([\w.-]+)::(\d{1,5})::SOCKET", re.IGNORECASE)
_LAN = re.compile(r"TCPIP\d*::([\w.-]+)(?:,(\d{1,5}))?(?:::([\w,]+))?", re.IGNORECASE)
_BUS = re.compile(r"(GPIB|USB|VXI|PXI)(\d*)::(\S+)", re.IGNORECASE)
_PORT_MAPPER = 111
_FORMS = "COM3, /dev/ttyUSB0, TCPIP::host::5025::SOCKET, TCPIP::host::INSTR or GPIB0::8::INSTR"


class Address(NamedTuple):
    serial_port: str | None
    """None for an address that VISA opens."""
    is_socket: bool
    key: str
    """The same for every way of writing this address."""
    endpoint: tuple[str, int] | None = None
    """The host and TCP port to which it connects first, if it is on a network."""


def parse_address(text: str) -> Address:
    """Raises `ValueError`."""
    if not text.isprintable():
        raise ValueError("an address cannot hold control characters")
    if asrl := _ASRL.fullmatch(text):
        text = f"COM{asrl[1]}" if asrl[1].isdigit() else asrl[1]
    if com := _COM.fullmatch(text):
        return Address(f"COM{int(com[1])}", False, f"COM{int(com[1])}")
    if text.startswith("/"):
        return Address(text, False, os.path.realpath(text))
    if (socket := _SOCKET.fullmatch(text)) and 0 < int(socket[2]) < 2**16:
        return Address(None, True, f"{_host(socket[1])}:{int(socket[2])}", (socket[1], int(socket[2])))
    bare = re.sub("::INSTR$", "", text, flags=re.IGNORECASE)
    if lan := _LAN.fullmatch(bare):
        # With `host,port`, pyvisa-py does not ask the host's port mapper.
        host = lan[1]
        port = lan[2]
        device = (lan[3] or "inst0").lower()
        if not device.isdigit() and device != "socket" and (port is None or 0 < int(port) < 2**16):
            place = _host(host) if port is None else f"{_host(host)},{int(port)}"
            endpoint = None if device.startswith("hislip") else (host, int(port or _PORT_MAPPER))
            return Address(None, False, f"{place}:{device}", endpoint)
    if bus := _BUS.fullmatch(bare):
        return Address(None, False, f"{bus[1]}{int(bus[2] or 0)}::{bus[3]}".upper())
    raise ValueError(f"expected a serial port or a VISA resource, such as {_FORMS}")


def _host(name: str) -> str:
    return "127.0.0.1" if name.lower() == "localhost" else name.lower()
