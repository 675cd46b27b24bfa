"""The core channel of VXI-11, which carries messages as GPIB does.

A reply waits in the instrument until it is read, and its last byte comes with the END signal.
There is no port mapper, abort channel, service request or locking.
"""

import math
import socket
import time
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple

from photonctl.sim_backend.emulators.wire import rpc
from photonctl.sim_backend.emulators.wire.instrument import Instrument
from photonctl.sim_backend.emulators.wire.ports import MOST_UNREAD_REPLIES, Piece, TcpConnection

DEVICE_NAME = "inst0"
_CORE_PROGRAM = (0x0607AF, 1)
_LINK = 1
_NO_ABORT_PORT = 0
_MOST_WRITTEN_BYTES = 1024
"""In one call. It is the least that the standard allows, so a client has to split a long message."""
_END_FLAG = 0x08
_TERMINATOR_FLAG = 0x80
_MESSAGE_AVAILABLE = 0x10
_QUERY_INTERRUPTED = -410
_QUERY_UNTERMINATED = -420


class _Procedure(IntEnum):
    CREATE_LINK = 10
    WRITE = 11
    READ = 12
    READ_STATUS_BYTE = 13
    TRIGGER = 14
    CLEAR = 15
    REMOTE = 16
    LOCAL = 17
    LOCK = 18
    UNLOCK = 19
    DESTROY_LINK = 23


class _Outcome(IntEnum):
    DONE = 0
    NO_SUCH_DEVICE = 3
    NO_SUCH_LINK = 4
    NOT_SUPPORTED = 8
    TIMED_OUT = 15


class _Reason(IntEnum):
    """Why a read has ended. Several may hold at once."""

    COUNT = 1
    TERMINATOR = 2
    END = 4


_WORDS_AFTER_OUTCOME: dict[int, int] = {
    _Procedure.CREATE_LINK: 3,
    _Procedure.WRITE: 1,
    _Procedure.READ: 2,
    _Procedure.READ_STATUS_BYTE: 1,
}


@dataclass
class BusDevice:
    """An instrument's buffers. They outlast a link, so only a device clear is sure to empty them."""

    instrument: Instrument
    received: bytearray = field(default_factory=bytearray)
    unread: deque[Piece] = field(default_factory=deque)


class _Read(NamedTuple):
    call: rpc.Call
    most_bytes: int
    terminator: bytes
    """Empty if the client has set none."""
    deadline_s: float
    taken: bytearray


class Vxi11Connection(TcpConnection):
    def __init__(self, client: socket.socket, device: BusDevice) -> None:
        super().__init__(client)
        self._device = device
        self._linked = False
        self._reading: _Read | None = None

    def commands(self, data: bytes, instrument: Instrument) -> Iterator[bytes]:
        self.received += data
        try:
            while (call := rpc.take_call(self.received)) is not None:
                yield from self._serve(call)
        except rpc.MalformedCallError:
            raise ConnectionAbortedError from None

    def add_reply(self, pieces: list[Piece]) -> None:
        if len(self._device.unread) < MOST_UNREAD_REPLIES:
            self._device.unread += pieces

    def drop_replies(self) -> None:
        self._device.unread.clear()

    def send_due(self) -> float:
        return min(self._go_on_reading(), super().send_due())

    def _serve(self, call: rpc.Call) -> Iterator[bytes]:
        # A client that calls again has given up its read, as after Ctrl-C.
        self._reading = None
        if call.program != _CORE_PROGRAM:
            return self._send(rpc.reply(call, status=rpc.NO_SUCH_PROGRAM))
        if call.procedure not in list(_Procedure):
            return self._send(rpc.reply(call, status=rpc.NO_SUCH_PROCEDURE))
        try:
            if call.procedure == _Procedure.CREATE_LINK:
                self._create_link(call)
            elif call.arguments.words(1) != (_LINK,) or not self._linked:
                self._refuse(call, _Outcome.NO_SUCH_LINK)
            elif call.procedure == _Procedure.WRITE:
                yield from self._write(call)
            else:
                self._use_link(call)
        except rpc.MalformedCallError:
            self._send(rpc.reply(call, status=rpc.BAD_ARGUMENTS))

    def _create_link(self, call: rpc.Call) -> None:
        _client, _lock, _lock_timeout_ms = call.arguments.words(3)
        if call.arguments.counted().lower() != DEVICE_NAME.encode():
            return self._refuse(call, _Outcome.NO_SUCH_DEVICE)
        self._linked = True
        self._confirm(call, _LINK, _NO_ABORT_PORT, _MOST_WRITTEN_BYTES)

    def _use_link(self, call: rpc.Call) -> None:
        device = self._device
        match call.procedure:
            case _Procedure.READ:
                most_bytes, timeout_ms, _lock_timeout_ms, flags, character = call.arguments.words(5)
                terminator = bytes([character & 0xFF]) if flags & _TERMINATOR_FLAG else b""
                deadline_s = time.monotonic() + timeout_ms / 1e3
                self._reading = _Read(call, most_bytes, terminator, deadline_s, bytearray())
            case _Procedure.READ_STATUS_BYTE:
                self._confirm(call, _MESSAGE_AVAILABLE * self._has_reply_due())
            case _Procedure.CLEAR:
                device.received.clear()
                device.unread.clear()
                self._confirm(call)
            case _Procedure.DESTROY_LINK:
                self._linked = False
                self._confirm(call)
            case _:
                self._refuse(call, _Outcome.NOT_SUPPORTED)

    def _write(self, call: rpc.Call) -> Iterator[bytes]:
        _timeout_ms, _lock_timeout_ms, flags = call.arguments.words(3)
        data = call.arguments.counted()
        device = self._device
        device.received += data
        if flags & _END_FLAG:
            device.received += b"\n"
        for command in device.instrument.take_commands(device.received):
            # IEEE 488.2, 6.3.2.3: a new message throws away what is left of the last reply.
            if device.unread and not device.instrument.keeps_unread_replies:
                device.unread.clear()
                device.instrument.note_query_error(_QUERY_INTERRUPTED)
            yield command
        self._confirm(call, len(data))

    def _go_on_reading(self) -> float:
        """Answer the read that waits, if it can be. Gives the seconds until it is worth another look."""
        if (read := self._reading) is None:
            return math.inf
        unread = self._device.unread
        reason = 0
        while not reason and self._has_reply_due():
            reason = self._take_piece(read)
        now_s = time.monotonic()
        if not reason and now_s < read.deadline_s:
            return min(read.deadline_s, unread[0].due_s if unread else math.inf) - now_s
        if not (reason or unread or read.taken):
            self._device.instrument.note_query_error(_QUERY_UNTERMINATED)
        outcome = _Outcome.DONE if reason else _Outcome.TIMED_OUT
        self._send(rpc.reply(read.call, rpc.words(outcome, reason) + rpc.counted(bytes(read.taken))))
        self._reading = None
        return math.inf

    def _take_piece(self, read: _Read) -> int:
        """Gives the reasons for which the read ends here, or 0."""
        piece = self._device.unread.popleft()
        data = piece.data[: read.most_bytes - len(read.taken)]
        reason = 0
        if read.terminator and read.terminator in data:
            data = data[: data.index(read.terminator) + 1]
            reason |= _Reason.TERMINATOR
        read.taken.extend(data)
        if len(read.taken) == read.most_bytes:
            reason |= _Reason.COUNT
        if rest := piece.data[len(data) :]:
            self._device.unread.appendleft(piece._replace(data=rest))
        elif piece.ends_reply:
            reason |= _Reason.END
        return reason

    def _has_reply_due(self) -> bool:
        unread = self._device.unread
        return bool(unread) and unread[0].due_s <= time.monotonic()

    def _confirm(self, call: rpc.Call, *results: int) -> None:
        self._send(rpc.reply(call, rpc.words(_Outcome.DONE, *results)))

    def _refuse(self, call: rpc.Call, outcome: _Outcome) -> None:
        blanks = [0] * _WORDS_AFTER_OUTCOME.get(call.procedure, 0)
        self._send(rpc.reply(call, rpc.words(outcome, *blanks)))

    def _send(self, record: bytes) -> None:
        super().add_reply([Piece(record)])
