"""A mock transport that holds a driver to an exact dialogue."""

from collections import deque
from typing import NamedTuple

from pydantic import TypeAdapter

from photonctl.core.clock import VirtualClock
from photonctl.instruments.kinds import Output
from photonctl.instruments.rack.built_in import AnyInstrumentSpec
from photonctl.instruments.rack.registry import driver_class
from photonctl.instruments.wire.serial_transport import SerialTransport


class Late(NamedTuple):
    """A reply that comes only after the wait for it has run out."""

    reply: bytes


class Script:
    """`dialogue` is (sent, reply) pairs of bytes. No time passes: an empty line is a time-out at once."""

    def __init__(self, mocker, dialogue):
        self.due, self.waiting = deque(dialogue), deque()
        self.transport = mocker.NonCallableMock(SerialTransport, is_serial=True, is_socket=False)
        self.transport.send.side_effect = self._send
        self.transport.receive.side_effect = self._receive

    def _send(self, data):
        assert self.due, f"{data!r} was sent after the end of the dialogue"
        expected, reply = self.due.popleft()
        assert data == expected
        if isinstance(reply, Exception):
            raise reply
        if isinstance(reply, Late):
            self.waiting.extend([None, reply.reply])
        elif reply:
            self.waiting.append(reply)

    def _receive(self, timeout_s, likely_bytes):
        if self.waiting and self.waiting[0] is None and not timeout_s:
            return b""
        return (self.waiting.popleft() if self.waiting else None) or b""

    def assert_finished(self):
        assert not self.due, f"never sent: {[sent for sent, _ in self.due]}"


def scripted(mocker, keys, dialogue, outputs=None):
    """A driver named `unit`, and its script."""
    spec = TypeAdapter(AnyInstrumentSpec).validate_python({"address": "COM1", **keys})
    script = Script(mocker, dialogue)
    driver = driver_class(spec)("unit", spec, script.transport, VirtualClock())
    if outputs is not None:
        driver.outputs = outputs
    return driver, script


def lines(*steps, sent_end="\n", reply_end="\n"):
    """A dialogue from text. A step is a command with no reply, or (command, reply line, ...)."""
    steps = [(step,) if isinstance(step, str) else step for step in steps]
    return [
        (
            command if isinstance(command, bytes) else (command + sent_end).encode(),
            "".join(reply + reply_end for reply in replies).encode("latin-1"),
        )
        for command, *replies in steps
    ]


def heaters(channels, drive="voltage"):
    highest = 10.0 if drive == "voltage" else 0.006
    max_a = 0.008 if drive == "voltage" else highest
    return {at: Output(f"h{at}", drive, 0.0, highest, 10.0, max_a, 0.006, 10 * highest) for at in channels}
