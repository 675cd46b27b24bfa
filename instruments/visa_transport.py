"""VISA resources, through pyvisa: raw sockets, VXI-11, GPIB and USB."""

import math
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any

from photonctl.instruments.faults import LinkError
from photonctl.instruments.transport import Framing

if TYPE_CHECKING:
    from pyvisa.resources import MessageBasedResource

_CHUNK_BYTES = 4096
# pyvisa makes its one manager for each library without a lock.
_MANAGER_LOCK = threading.Lock()


class VisaTransport:
    is_serial = False

    def __init__(
        self, address: str, is_socket: bool, library: str, framing: Framing, timeout_s: float
    ) -> None:
        self._address, self.is_socket, self._library = address, is_socket, library
        self._framing, self._timeout_s = framing, timeout_s
        self._resource: MessageBasedResource | None = None
        self._timeout_ms: int | None = None

    def renew(self) -> None:
        """A new socket cannot bring a late reply. `clear` is for the others: on a dead socket it hangs."""
        import pyvisa

        self.close()
        with self._failing(f"cannot open {self._address}"):
            with _MANAGER_LOCK:
                # Every resource of the library shares this manager, so it is never closed.
                manager = pyvisa.ResourceManager(self._library)
            resource: Any = manager.open_resource(
                self._address, open_timeout=math.ceil(1e3 * self._timeout_s)
            )
            self._resource, self._timeout_ms = resource, None
            resource.read_termination = self._framing.reply_end.decode("ascii")
            self._set_timeout(resource, self._timeout_s)
            if self.is_socket:
                _tune_socket(resource)
            else:
                with suppress(pyvisa.VisaIOError, NotImplementedError):  # not every interface has it
                    resource.clear()

    def send(self, data: bytes) -> None:
        resource = self._open_resource()
        with self._failing(f"cannot write to {self._address}"):
            self._set_timeout(resource, self._timeout_s)
            if resource.write_raw(data) != len(data):
                raise OSError("only a part was sent")

    def receive(self, timeout_s: float, likely_bytes: int = 0) -> bytes:
        from pyvisa import VisaIOError
        from pyvisa.constants import StatusCode

        resource = self._open_resource()
        with self._failing(f"cannot read from {self._address}"):
            self._set_timeout(resource, timeout_s)
            try:
                # One chunk only: `read_raw` would follow a babbling instrument for ever.
                with resource.ignore_warning(StatusCode.success_max_count_read):
                    data, status = resource.visalib.read(resource.session, _CHUNK_BYTES)
            except VisaIOError as error:
                if error.error_code == StatusCode.error_timeout:
                    return b""
                raise
        # On a bus a reply may end with the END signal alone.
        return bytes(data) + (b"\n" if status == StatusCode.success and not self.is_socket else b"")

    def close(self) -> None:
        resource, self._resource = self._resource, None
        if resource is not None:
            with suppress(Exception):
                resource.close()

    def _set_timeout(self, resource: "MessageBasedResource", timeout_s: float) -> None:
        timeout_ms = max(math.ceil(1e3 * timeout_s), 1)
        if timeout_ms != self._timeout_ms:
            resource.timeout = self._timeout_ms = timeout_ms

    def _open_resource(self) -> "MessageBasedResource":
        if self._resource is None:
            raise LinkError(f"{self._address} is closed")
        return self._resource

    @contextmanager
    def _failing(self, what: str) -> Iterator[None]:
        try:
            yield
        # pyvisa-py lets OSError, ValueError and even a bare Exception through.
        except Exception as error:
            self.close()
            raise LinkError(f"{what}: {' '.join(str(error).split())}") from error


def _tune_socket(resource: Any) -> None:
    from pyvisa.constants import ResourceAttribute

    # Without this, what has come of a reply is thrown away when its end is late or missing.
    resource.set_visa_attribute(ResourceAttribute.suppress_end_enabled, False)
    # Nagle's algorithm holds a query that follows a command for 40 ms. pyvisa-py refuses the
    # attribute that turns it off, so there the socket is set directly.
    session = getattr(resource.visalib, "sessions", {}).get(resource.session)
    if isinstance(raw := getattr(session, "interface", None), socket.socket):
        raw.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    else:
        resource.set_visa_attribute(ResourceAttribute.tcpip_nodelay, True)
