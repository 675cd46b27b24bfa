"""VISA resources, through pyvisa: raw sockets, VXI-11, GPIB and USB."""

import math
import select
import socket
import threading
import time
from contextlib import ExitStack, closing, suppress
from typing import TYPE_CHECKING, Any

from photonctl.instruments.faults import LinkError
from photonctl.instruments.transport import Framing
from photonctl.instruments.wire.address import parse_address

if TYPE_CHECKING:
    from pyvisa.resources import MessageBasedResource

_CHUNK_BYTES = 4096
_FIRST_TRY_S = 0.2
"""An instrument on the lab's network takes a connection in milliseconds."""
_VI_SUCCESS_MAX_CNT = 0x3FFF0006
_VI_ERROR_TMO = -1073807339
# pyvisa makes its one manager for each library without a lock.
_MANAGER_LOCK = threading.Lock()


class VisaTransport:
    is_serial = False

    def __init__(
        self, address: str, is_socket: bool, library: str, framing: Framing, timeout_s: float
    ) -> None:
        self._address = address
        self.is_socket = is_socket
        self._library = library
        self._framing = framing
        self._timeout_s = timeout_s
        self._resource: MessageBasedResource | None = None
        self._timeout_ms: int | None = None
        self._py_session: Any = None
        self._kept = ExitStack()

    def renew(self) -> None:
        """A new socket cannot bring a late reply. `clear` is for the others: on a dead socket it hangs."""
        import pyvisa

        self.close()
        try:
            with _MANAGER_LOCK:
                # Every resource of the library shares this manager, so it is never closed.
                manager = pyvisa.ResourceManager(self._library)
            resource = self._open(manager)
            self._resource = resource
            self._timeout_ms = None
            # On a bus a read must run to END. One that stopped at a line end would split a block,
            # or leave the LF of CR LF unread, and pyvisa-py gives both endings the same status.
            resource.read_termination = self._framing.reply_end.decode("ascii") if self.is_socket else None
            self._set_timeout(resource, self._timeout_s)
            self._kept.enter_context(
                resource.ignore_warning(pyvisa.constants.StatusCode.success_max_count_read)
            )
            if self.is_socket:
                self._py_session = _tune_socket(resource)
            else:
                with suppress(pyvisa.VisaIOError, NotImplementedError):  # not every interface has it
                    resource.clear()
        except Exception as error:
            raise self._broken("cannot open", error) from error

    def send(self, data: bytes) -> None:
        resource = self._open_resource()
        try:
            self._set_timeout(resource, self._timeout_s)
            if resource.write_raw(data) != len(data):
                raise OSError("only a part was sent")
        except Exception as error:
            raise self._broken("cannot write to", error) from error

    def receive(self, timeout_s: float, likely_bytes: int = 0) -> bytes:
        resource = self._open_resource()
        try:
            if not timeout_s and self._is_surely_silent():
                return b""
            self._set_timeout(resource, timeout_s)
            # One chunk only: `read_raw` would follow a babbling instrument for ever.
            data, status = resource.visalib.read(resource.session, _CHUNK_BYTES)
        except Exception as error:
            if getattr(error, "error_code", None) == _VI_ERROR_TMO:
                return b""
            raise self._broken("cannot read from", error) from error
        at_end = not self.is_socket and status != _VI_SUCCESS_MAX_CNT
        # A reply may end with the END signal alone.
        return bytes(data) + (b"\n" if at_end and not data.endswith((b"\r", b"\n")) else b"")

    def close(self) -> None:
        resource, self._resource, self._py_session = self._resource, None, None
        if resource is not None:
            with suppress(Exception), closing(resource):
                self._kept.close()

    def _open(self, manager: Any) -> Any:
        """On Windows pyvisa-py misses a refused connection, and waits out the time-out, with `off` behind it.

        So its first try is short. A plain socket then tells a refusal from a slow network.
        """
        endpoint = parse_address(self._address).endpoint
        if self._library == "@py" and endpoint is not None and self._timeout_s > _FIRST_TRY_S:
            started_s = time.perf_counter()
            try:
                return manager.open_resource(self._address, open_timeout=math.ceil(1e3 * _FIRST_TRY_S))
            except Exception:
                if time.perf_counter() - started_s < _FIRST_TRY_S / 2:
                    raise
            socket.create_connection(endpoint, self._timeout_s - _FIRST_TRY_S).close()
        return manager.open_resource(self._address, open_timeout=math.ceil(1e3 * self._timeout_s))

    def _set_timeout(self, resource: "MessageBasedResource", timeout_s: float) -> None:
        timeout_ms = max(math.ceil(1e3 * timeout_s), 1)
        if timeout_ms != self._timeout_ms:
            resource.timeout = self._timeout_ms = timeout_ms

    def _open_resource(self) -> "MessageBasedResource":
        if self._resource is None:
            raise LinkError(f"{self._address} is closed")
        return self._resource

    def _is_surely_silent(self) -> bool:
        """The shortest wait of VISA is a millisecond, and a look for alarms comes with every read."""
        session = self._py_session
        if session is None or getattr(session, "_pending_buffer", True):
            return False
        return not select.select([session.interface], [], [], 0)[0]

    def _broken(self, what: str, error: Exception) -> LinkError:
        """pyvisa-py lets OSError, ValueError and even a bare Exception through."""
        _abandon_rpc(self._resource)
        self.close()
        return LinkError(f"{what} {self._address}: {' '.join(str(error).split())}")


def _py_session(resource: Any) -> Any:
    """None under a vendor's VISA."""
    return getattr(resource.visalib, "sessions", {}).get(resource.session)


def _abandon_rpc(resource: Any) -> None:
    """Closing a dead VXI-11 link, pyvisa-py would wait 5 s for its farewell, and making safe with it."""
    with suppress(Exception):
        _py_session(resource).interface.sock.shutdown(socket.SHUT_RDWR)


def _tune_socket(resource: Any) -> Any:
    """Gives the session of pyvisa-py, or None under a vendor's VISA."""
    from pyvisa.constants import ResourceAttribute

    # Without this, what has come of a reply is thrown away when its end is late or missing.
    resource.set_visa_attribute(ResourceAttribute.suppress_end_enabled, False)
    # Nagle's algorithm holds a query that follows a command for 40 ms. pyvisa-py refuses the
    # attribute that turns it off, so there the socket is set directly.
    session = _py_session(resource)
    if isinstance(raw := getattr(session, "interface", None), socket.socket):
        raw.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return session
    resource.set_visa_attribute(ResourceAttribute.tcpip_nodelay, True)
    return None
