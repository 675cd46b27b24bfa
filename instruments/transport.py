"""What carries bytes to an instrument and back."""

from typing import NamedTuple, Protocol


class Framing(NamedTuple):
    """What a driver's instrument expects of the line."""

    command_end: bytes = b"\n"
    reply_end: bytes = b"\n"
    """Only speeds a raw socket up: a reply may end in CR, LF or both."""
    filler: str = ""
    """Characters around a reply that mean nothing, such as a prompt."""
    baud: int = 9600
    xon_xoff: bool = False


class Transport(Protocol):
    """Every failure is a `LinkError`, and no call waits without limit."""

    is_serial: bool
    is_socket: bool

    def renew(self) -> None:
        """Open the link, or do what this kind of link allows to be rid of replies that are on their way."""

    def send(self, data: bytes) -> None: ...

    def receive(self, timeout_s: float, likely_bytes: int = 0) -> bytes:
        """Some bytes as soon as there are any, or none once the time is up.

        `likely_bytes` is only a hint of how many will come, which saves a serial port some system calls.
        """

    def close(self) -> None:
        """Never fails."""
