"""Listening: which address may be used, and the HTTP server's thread."""

import logging
import socket
import ssl
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import structlog
import uvicorn

from photonctl.core.errors import InputError, PhotonctlError
from photonctl.daemon.http.access import AccessControl
from photonctl.daemon.http.app import make_app
from photonctl.daemon.service import Service
from photonctl.protocol.tokens import Tokens, is_loopback

_START_WAIT_S = 30.0
_DRAIN_S = 2
_log = structlog.get_logger()


@dataclass(frozen=True)
class ListenAddress:
    """Making one checks it, and opens nothing."""

    host: str = "127.0.0.1"
    port: int = 0
    tls_cert: Path | None = None
    tls_key: Path | None = None
    insecure: bool = False
    host_names: tuple[str, ...] = ()
    """Other names by which clients reach it."""

    def __post_init__(self) -> None:
        if self.tls_cert is not None:
            try:
                context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
                # With no password given, OpenSSL would wait for one at the terminal.
                context.load_cert_chain(self.tls_cert, self.tls_key, password="")
            except OSError as error:
                raise InputError(
                    f"cannot use the certificate {self.tls_cert} and key {self.tls_key or self.tls_cert} "
                    f"(both must be PEM, with no password): {error}"
                ) from None
        elif self.tls_key is not None:
            raise InputError("--tls-key needs --tls-cert")
        elif not is_loopback(self.host) and not self.insecure:
            raise InputError(
                f"on '{self.host}' the token would cross the network in the clear: give --tls-cert and "
                "--tls-key, or --insecure if you trust that network"
            )

    def listen(self) -> socket.socket:
        family = socket.AF_INET6 if ":" in self.host else socket.AF_INET
        try:
            listener = socket.create_server((self.host, self.port), family=family)
        except OSError as error:
            raise InputError(f"cannot listen on {self.host}, port {self.port}: {error.strerror}") from None
        # Connections inherit this. Without it every answer waits 40 ms between its head and its body.
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return listener

    def url(self, listener: socket.socket) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'https' if self.tls_cert else 'http'}://{host}:{listener.getsockname()[1]}"


class _ToStructlog(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        _log.log(record.levelno, "http_server", message=record.getMessage(), exc_info=record.exc_info)


@contextmanager
def serving(
    service: Service, tokens: Tokens, address: ListenAddress, listener: socket.socket
) -> Iterator[None]:
    """In a thread, which leaves signals to the caller: the heaters must not wait for connections to close."""
    public = not is_loopback(address.host)
    names = (*address.host_names, *((address.host, socket.gethostname()) if public else ()))
    config = uvicorn.Config(
        AccessControl(make_app(service), tokens, names, any_address=public),
        ssl_certfile=address.tls_cert,
        ssl_keyfile=address.tls_key,
        lifespan="off",
        ws="none",
        log_config=None,
        log_level=logging.WARNING,
        access_log=False,
        proxy_headers=False,
        server_header=False,
        timeout_graceful_shutdown=_DRAIN_S,
    )
    logger = logging.getLogger("uvicorn")
    logger.handlers = [_ToStructlog()]
    logger.propagate = False
    server = uvicorn.Server(config)
    thread = threading.Thread(target=server.run, args=([listener],), name="http", daemon=True)
    thread.start()
    try:
        deadline_s = time.monotonic() + _START_WAIT_S
        while not server.started:
            thread.join(0.01)
            if not thread.is_alive() or time.monotonic() > deadline_s:
                raise PhotonctlError("the HTTP server did not start; the log says why")
        yield
    finally:
        server.should_exit = True
        thread.join(5 * _DRAIN_S)
