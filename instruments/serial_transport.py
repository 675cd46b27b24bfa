"""Serial ports, through pyserial."""

import errno
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import serial

from photonctl.instruments.faults import LinkError
from photonctl.instruments.transport import Framing

# Changing pyserial's time-out sets the whole port up again, so it stays short and fixed.
_POLL_S = 0.005


class SerialTransport:
    is_serial = True

    def __init__(self, port: str, framing: Framing, timeout_s: float) -> None:
        self._name, self._framing, self._timeout_s = port, framing, timeout_s
        self._port: serial.Serial | None = None

    def renew(self) -> None:
        # A port that works stays open: opening pulses DTR, which resets some boards.
        if self._port is None:
            with self._failing(f"cannot open {self._name}"):
                self._port = serial.Serial(
                    self._name,
                    self._framing.baud,
                    xonxoff=self._framing.xon_xoff,
                    timeout=_POLL_S,
                    write_timeout=self._timeout_s,
                    exclusive=True,
                )

    def send(self, data: bytes) -> None:
        port = self._open_port()
        with self._failing(f"cannot write to {self._name}"):
            port.write(data)

    def receive(self, timeout_s: float) -> bytes:
        port, deadline_s = self._open_port(), time.monotonic() + timeout_s
        with self._failing(f"cannot read from {self._name}"):
            while not (waiting := port.in_waiting):
                if time.monotonic() >= deadline_s:
                    return b""
                if first := port.read(1):
                    return first + port.read(port.in_waiting)
            return port.read(waiting)

    def close(self) -> None:
        port, self._port = self._port, None
        if port is not None:
            with suppress(Exception):
                port.close()

    def _open_port(self) -> serial.Serial:
        if self._port is None:
            raise LinkError(f"{self._name} is closed")
        return self._port

    @contextmanager
    def _failing(self, what: str) -> Iterator[None]:
        try:
            yield
        # A lost device gives SerialException, a bare OSError, or termios.error, which is neither.
        except Exception as error:
            self.close()
            number = getattr(error, "errno", None)
            reason = os.strerror(number) if isinstance(number, int) else str(error)
            if number == errno.EAGAIN:
                reason = "another program has it open"
            raise LinkError(f"{what}: {reason}") from error
