"""Where clients reach an emulator: a loopback TCP port, or a pseudo-terminal."""

import os
import socket
import sys
from abc import ABC, abstractmethod
from collections import deque
from pathlib import Path

LOOPBACK = "127.0.0.1"
HAS_TERMINALS = sys.platform != "win32"
_CHUNK = 65536


class Connection(ABC):
    """One client's bytes, in and out. Neither way ever blocks."""

    def __init__(self) -> None:
        self.received = bytearray()
        self.outgoing: deque[tuple[float, bytes]] = deque()
        """Each with the time that it is due. They go in order, so a late reply holds up those behind it."""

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
