"""As much of ONC RPC over TCP (RFC 5531) as a server of VXI-11 needs."""

import struct
from typing import NamedTuple

SUCCESS = 0
NO_SUCH_PROGRAM = 1
NO_SUCH_PROCEDURE = 3
BAD_ARGUMENTS = 4
_CALL = 0
_REPLY = 1
_RPC_VERSION = 2
_ACCEPTED = 0
_NO_AUTHENTICATION = (0, 0)
_LAST_FRAGMENT = 1 << 31
_LONGEST_RECORD = 1 << 17
_WORD = 4


class MalformedCallError(Exception):
    """What a client sent is not RPC, or lacks a field."""


class Fields:
    """Reads XDR from the front: big-endian words, and counted bytes that are padded to a whole word."""

    def __init__(self, data: bytes) -> None:
        self._rest = data

    def words(self, count: int) -> tuple[int, ...]:
        return struct.unpack(f">{count}I", self._take(_WORD * count))

    def counted(self) -> bytes:
        [size] = self.words(1)
        return self._take(size + -size % _WORD)[:size]

    def _take(self, size: int) -> bytes:
        if size > len(self._rest):
            raise MalformedCallError
        taken = self._rest[:size]
        self._rest = self._rest[size:]
        return taken


class Call(NamedTuple):
    serial: int
    program: tuple[int, int]
    """Its number and version."""
    procedure: int
    arguments: Fields


def words(*values: int) -> bytes:
    return struct.pack(f">{len(values)}I", *values)


def counted(data: bytes) -> bytes:
    return words(len(data)) + data + bytes(-len(data) % _WORD)


def take_call(received: bytearray) -> Call | None:
    """Remove the first call from what has been received, if it is complete."""
    if (record := _take_record(received)) is None:
        return None
    fields = Fields(record)
    serial, kind, rpc_version, program, version, procedure = fields.words(6)
    if (kind, rpc_version) != (_CALL, _RPC_VERSION):
        raise MalformedCallError
    for _ in ("credential", "verifier"):
        fields.words(1)
        fields.counted()
    return Call(serial, (program, version), procedure, fields)


def reply(call: Call, results: bytes = b"", status: int = SUCCESS) -> bytes:
    record = words(call.serial, _REPLY, _ACCEPTED, *_NO_AUTHENTICATION, status) + results
    return words(_LAST_FRAGMENT | len(record)) + record


def _take_record(received: bytearray) -> bytes | None:
    record = b""
    end = 0
    while len(received) >= (start := end + _WORD):
        mark = int.from_bytes(received[end:start])
        end = start + (mark & ~_LAST_FRAGMENT)
        if end > _LONGEST_RECORD:
            raise MalformedCallError
        if len(received) < end:
            break
        record += received[start:end]
        if mark & _LAST_FRAGMENT:
            del received[:end]
            return record
    return None
