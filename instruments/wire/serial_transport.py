"""Serial ports, through pyserial."""

import errno
import os
import time
from contextlib import suppress

import serial

from photonctl.instruments.faults import LinkError
from photonctl.instruments.transport import Framing

# Changing pyserial's time-out sets the whole port up again, so it stays short and fixed.
_POLL_S = 0.005


class SerialTransport:
    is_serial = True
    is_socket = False

    def __init__(self, port: str, framing: Framing, timeout_s: float) -> None:
        self._name = port
        self._framing = framing
        self._timeout_s = timeout_s
        self._port: serial.Serial | None = None

    def renew(self) -> None:
        # A port that works stays open: opening pulses DTR, which resets some boards.
        if self._port is None:
            try:
                self._port = serial.Serial(
                    self._name,
                    self._framing.baud,
                    xonxoff=self._framing.xon_xoff,
                    timeout=_POLL_S,
                    write_timeout=self._timeout_s,
                    exclusive=True,
                )
            except Exception as error:
                raise self._broken("cannot open", error) from error

    def send(self, data: bytes) -> None:
        port = self._open_port()
        try:
            port.write(data)
        except Exception as error:
            raise self._broken("cannot write to", error) from error

    def receive(self, timeout_s: float, likely_bytes: int = 0) -> bytes:
        port = self._open_port()
        deadline_s = time.monotonic() + timeout_s
        try:
            while time.monotonic() < deadline_s:
                if data := port.read(likely_bytes or 1):
                    return data if likely_bytes else data + _waiting(port)
            return _waiting(port)
        except Exception as error:
            raise self._broken("cannot read from", error) from error

    def close(self) -> None:
        port, self._port = self._port, None
        if port is not None:
            with suppress(Exception):
                port.close()

    def _open_port(self) -> serial.Serial:
        if self._port is None:
            raise LinkError(f"{self._name} is closed")
        return self._port

    def _broken(self, what: str, error: Exception) -> LinkError:
        """A lost device gives SerialException, a bare OSError, or termios.error, which is neither."""
        self.close()
        number = getattr(error, "errno", None)
        reason = os.strerror(number) if isinstance(number, int) else str(error)
        if number == errno.EAGAIN:
            reason = "another program has it open"
        return LinkError(f"{what} {self._name}: {reason}")


def _waiting(port: serial.Serial) -> bytes:
    return port.read(count) if (count := port.in_waiting) else b""
