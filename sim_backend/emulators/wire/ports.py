"""Where clients reach an emulator: a loopback TCP port, or a pseudo-terminal."""

import math
import os
import socket
import sys
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from photonctl.sim_backend.emulators.wire.instrument import Instrument

LOOPBACK = "127.0.0.1"
HAS_TERMINALS = sys.platform != "win32"
MOST_UNREAD_REPLIES = 4096
_CHUNK = 65536
_RETRY_WRITE_S = 0.005


class Piece(NamedTuple):
    """A reply, or a part of one."""

    data: bytes
    due_s: float = 0.0
    ends_reply: bool = True


class Connection(ABC):
    """One client's bytes, in and out. Neither way ever blocks."""

    def __init__(self) -> None:
        self.received = bytearray()
        self._outgoing: deque[Piece] = deque()
        """They go in order, so a late reply holds up those behind it."""

    def commands(self, data: bytes, instrument: Instrument) -> Iterator[bytes]:
        """Those that these bytes complete. Raises `ConnectionAbortedError` to hang up on the client."""
        self.received += data
        return instrument.take_commands(self.received)

    def add_reply(self, pieces: list[Piece]) -> None:
        if len(self._outgoing) < MOST_UNREAD_REPLIES:
            self._outgoing += pieces

    def drop_replies(self) -> None:
        self._outgoing.clear()

    def send_due(self) -> float:
        """Gives the seconds until there is more to do. Raises `OSError` once the client has gone."""
        while self._outgoing:
            piece = self._outgoing[0]
            if (wait_s := piece.due_s - time.monotonic()) > 0:
                return wait_s
            try:
                rest = piece.data[self.write(piece.data) :]
            except BlockingIOError:
                return _RETRY_WRITE_S
            self._outgoing.popleft()
            if rest:
                self._outgoing.appendleft(piece._replace(data=rest))
        return math.inf

    @abstractmethod
    def fileno(self) -> int: ...

    @abstractmethod
    def read(self) -> bytes:
        """Empty once the client has gone."""

    @abstractmethod
    def write(self, data: bytes) -> int: ...

    @abstractmethod
    def close(self) -> None: ...


class TcpConnection(Connection):
    def __init__(self, client: socket.socket) -> None:
        super().__init__()
        self._socket = client
        client.setblocking(False)
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def fileno(self) -> int:
        return self._socket.fileno()

    def read(self) -> bytes:
        return self._socket.recv(_CHUNK)

    def write(self, data: bytes) -> int:
        return self._socket.send(data)

    def close(self) -> None:
        self._socket.close()


class Terminal(Connection):
    """Clients open `link`, which outlives an unplugging as a USB adapter's `by-id` name does.

    A pseudo-terminal's own name would not do: the system gives it to the next program that asks.
    """

    def __init__(self, link: Path) -> None:
        assert sys.platform != "win32"
        import tty

        super().__init__()
        self._link = link
        # The client's end stays open here too, or ours would fail between one client and the next.
        self._ours, self._theirs = os.openpty()
        tty.setraw(self._theirs)
        os.set_blocking(self._ours, False)
        link.symlink_to(os.ttyname(self._theirs))

    def fileno(self) -> int:
        return self._ours

    def read(self) -> bytes:
        return os.read(self._ours, _CHUNK)

    def write(self, data: bytes) -> int:
        return os.write(self._ours, data)

    def close(self) -> None:
        self._link.unlink(missing_ok=True)
        os.close(self._ours)
        os.close(self._theirs)


def listen() -> socket.socket:
    """On a free port of the loopback address, where no other machine can reach it."""
    listener = socket.create_server((LOOPBACK, 0))
    listener.setblocking(False)
    return listener
