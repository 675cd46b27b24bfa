"""One thread that serves every emulator of a rack, and spoils their replies when a fault says so."""

from __future__ import annotations

import math
import random
import selectors
import socket
import tempfile
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import NamedTuple

import structlog

from photonctl.sim_backend.emulators.faults import garble
from photonctl.sim_backend.emulators.wire.instrument import Instrument
from photonctl.sim_backend.emulators.wire.ports import Connection, Piece, TcpConnection, Terminal, listen
from photonctl.sim_backend.emulators.wire.vxi11 import BusDevice, Vxi11Connection

_LONGEST_OUTAGE_S = 0.2
_MOST_ROUNDS = 1000
_LONGEST_SLEEP_S = 3600.0
"""A client may ask for a wait that is longer than `select` can take."""
_STOP_TIMEOUT_S = 30.0
_KEPT_EXCHANGES = 100_000
_log = structlog.get_logger()


class Exchange(NamedTuple):
    instrument: str
    command: bytes
    reply: bytes
    """As the instrument meant it, before any fault of the link."""


@dataclass(eq=False)
class _Served:
    name: str
    instrument: Instrument
    link: Path | None = None
    bus: BusDevice | None = None
    connections: list[Connection] = field(default_factory=list)
    unplugged_until_s: float | None = None


class Server:
    def __init__(
        self, lock: threading.RLock, after_command: Callable[[], None], timeout_s: float, seed: int
    ) -> None:
        """`lock` is held while an emulator works. A late reply takes up to twice `timeout_s`."""
        self._lock = lock
        self._after_command = after_command
        self.exchanges: deque[Exchange] = deque(maxlen=_KEPT_EXCHANGES)
        self.crash: Exception | None = None
        """The first failure of an emulator itself."""
        self._timeout_s = timeout_s
        self._chance = random.Random(seed)
        self._served: list[_Served] = []
        self._opened = ExitStack()
        self._selector = self._opened.enter_context(selectors.DefaultSelector())
        self._alarm, self._bell = map(self._opened.enter_context, socket.socketpair())
        self._selector.register(self._alarm, selectors.EVENT_READ, lambda: self._alarm.recv(64))
        self._folder: Path | None = None
        self._stopping = False
        self._thread = threading.Thread(target=self._serve, name="emulators", daemon=True)

    def add_tcp(self, name: str, instrument: Instrument) -> int:
        """Gives the port."""
        return self._listen(_Served(name, instrument))

    def add_vxi11(self, name: str, instrument: Instrument) -> int:
        """Gives the port of the core channel, which pyvisa-py takes as `TCPIP::host,port::INSTR`."""
        instrument.on_bus = True
        return self._listen(_Served(name, instrument, bus=BusDevice(instrument)))

    def add_terminal(self, name: str, instrument: Instrument) -> Path:
        """Gives the path that a client opens."""
        if self._folder is None:
            self._folder = Path(self._opened.enter_context(tempfile.TemporaryDirectory(prefix="photonctl-")))
        link = self._folder / name
        self._served.append(served := _Served(name, instrument, link))
        self._attach(served, Terminal(link))
        return link

    def start(self) -> None:
        self._thread.start()

    def close(self) -> None:
        self._stopping = True
        if self._thread.is_alive():
            self._bell.send(b"!")
            self._thread.join(_STOP_TIMEOUT_S)
        for served in self._served:
            self._hang_up(served)
        self._opened.close()

    def plug_in(self) -> None:
        """Bring back what a fault has disconnected, and drop the replies that are held up."""
        with self._lock:
            for served in self._served:
                self._plug_in(served)
                for connection in served.connections:
                    connection.drop_replies()
        self._bell.send(b"!")

    def break_link(self, name: str) -> None:
        """For a moment, as the fault `disconnect` does."""
        with self._lock:
            self._disconnect(next(served for served in self._served if served.name == name))
        self._bell.send(b"!")

    def wait_until_idle(self) -> None:
        """Return once all that has been sent so far has been carried out."""
        with self._lock:
            for _ in range(_MOST_ROUNDS):
                if not (
                    ready := [key for key, _ in self._selector.select(0) if key.fileobj is not self._alarm]
                ):
                    break
                for key in ready:
                    self._attempt(key.data)
        self._bell.send(b"!")

    def _listen(self, served: _Served) -> int:
        listener = self._opened.enter_context(listen())
        self._served.append(served)
        self._selector.register(listener, selectors.EVENT_READ, partial(self._accept, served, listener))
        return int(listener.getsockname()[1])

    def _serve(self) -> None:
        wait_s = _LONGEST_SLEEP_S
        while not self._stopping:
            ready = self._selector.select(wait_s)
            with self._lock:
                for key, _ in ready:
                    self._attempt(key.data)
                waits_s = [
                    self._send(served, one) for served in self._served for one in served.connections[:]
                ]
                waits_s += map(self._end_outage, self._served)
                wait_s = min([*waits_s, _LONGEST_SLEEP_S])

    def _attempt(self, work: Callable[[], object]) -> None:
        try:
            work()
        except Exception as failure:
            _log.exception("emulator_failed")
            self.crash = self.crash or failure

    def _accept(self, served: _Served, listener: socket.socket) -> None:
        try:
            client = listener.accept()[0]
        except OSError:
            return
        # The port stays ours, so that a client which tries again cannot reach some other program.
        if served.unplugged_until_s is not None:
            client.close()
            return
        if served.bus is not None:
            return self._attach(served, Vxi11Connection(client, served.bus))
        self._attach(served, connection := TcpConnection(client))
        connection.add_reply([Piece(served.instrument.greeting)])

    def _attach(self, served: _Served, connection: Connection) -> None:
        served.connections.append(connection)
        self._selector.register(connection, selectors.EVENT_READ, partial(self._receive, served, connection))

    def _detach(self, served: _Served, connection: Connection) -> None:
        served.connections.remove(connection)
        self._selector.unregister(connection)
        connection.close()

    def _hang_up(self, served: _Served) -> None:
        for connection in served.connections[:]:
            self._detach(served, connection)

    def _receive(self, served: _Served, connection: Connection) -> None:
        if connection not in served.connections:
            return
        try:
            data = connection.read()
        except BlockingIOError:
            return
        except OSError:
            data = b""
        if not data:
            return self._detach(served, connection)
        try:
            self._answer(served, connection, data)
        except ConnectionAbortedError:
            self._detach(served, connection)

    def _answer(self, served: _Served, connection: Connection, data: bytes) -> None:
        instrument = served.instrument
        faults = instrument.faults
        for command in connection.commands(data, instrument):
            faults.commands += 1
            # A cable may come out before a command arrives, or between a command and its reply.
            leaving = faults.strikes("disconnect")
            reply = b"" if leaving and self._chance.random() < 0.5 else instrument.answer(command)
            self._after_command()
            self.exchanges.append(Exchange(served.name, command, reply))
            if leaving:
                return self._disconnect(served)
            if connection not in served.connections:
                return
            if reply:
                connection.add_reply(self._spoil(served, reply))

    def _disconnect(self, served: _Served) -> None:
        self._hang_up(served)
        lasting = served.instrument.faults.is_lasting("disconnect")
        outage_s = math.inf if lasting else min(self._timeout_s / 4, _LONGEST_OUTAGE_S)
        served.unplugged_until_s = time.monotonic() + outage_s

    def _plug_in(self, served: _Served) -> None:
        if served.unplugged_until_s is not None and served.link is not None:
            self._attach(served, Terminal(served.link))
        served.unplugged_until_s = None

    def _end_outage(self, served: _Served) -> float:
        """Gives the seconds until there is a disconnect to end."""
        if served.unplugged_until_s is None:
            return math.inf
        if (wait_s := served.unplugged_until_s - time.monotonic()) > 0:
            return wait_s
        self._plug_in(served)
        return math.inf

    def _spoil(self, served: _Served, reply: bytes) -> list[Piece]:
        faults = served.instrument.faults
        late_s = time.monotonic() + self._timeout_s * self._chance.uniform(1.1, 2)
        if faults.strikes("garbled"):
            reply = garble(reply, self._chance)
        if faults.strikes("partial"):
            # The rest may be lost, or turn up when the client has given up, looking like a whole number.
            cut = self._chance.randrange(1, max(len(reply), 2))
            start = Piece(reply[:cut], ends_reply=False)
            return [start, Piece(reply[cut:], late_s)] if self._chance.random() < 0.5 else [start]
        return [Piece(reply, late_s if faults.strikes("late") else 0.0)]

    def _send(self, served: _Served, connection: Connection) -> float:
        """Send what is due. Gives the seconds until there is more to do."""
        try:
            return connection.send_due()
        except OSError:
            self._detach(served, connection)
            return math.inf
