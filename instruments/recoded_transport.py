"""For an instrument whose messages are not lines: they are turned into lines, and back, at the transport.

So its driver has the same handshake, time-outs and resynchronisation as any other.
"""

import time
from abc import ABC, abstractmethod

from photonctl.instruments.transport import Transport

_SOCKET_POLL_S = 0.004
"""VISA keeps bytes that lack its terminator for half its time-out, so each wait is kept short."""


class RecodedTransport(ABC):
    def __init__(self, inner: Transport) -> None:
        self._inner = inner
        self.is_serial = inner.is_serial
        self.is_socket = inner.is_socket

    @abstractmethod
    def to_wire(self, command: bytes) -> bytes:
        """The bytes for one command of the driver's."""

    @abstractmethod
    def to_lines(self, received: bytes) -> bytes:
        """Text with a line end after each message. It is given any part of one, and never holds all back."""

    def renew(self) -> None:
        self._inner.renew()

    def send(self, data: bytes) -> None:
        self._inner.send(self.to_wire(data))

    def receive(self, timeout_s: float, likely_bytes: int = 0) -> bytes:
        if not self.is_socket:
            return self.to_lines(self._inner.receive(timeout_s, 0))
        deadline_s = time.monotonic() + timeout_s
        while not (received := self._inner.receive(min(timeout_s, _SOCKET_POLL_S), 0)):
            if time.monotonic() >= deadline_s:
                break
        return self.to_lines(received)

    def close(self) -> None:
        self._inner.close()
