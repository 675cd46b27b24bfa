"""What every request passes before a route sees it: its Host header, its token and its size."""

import asyncio
import ipaddress
import json
import re
import secrets
from collections.abc import Collection

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from photonctl.protocol.responses import Access
from photonctl.protocol.tokens import Tokens, is_loopback

MOST_BODY_BYTES = 8 * 2**20
"""Room for a matrix of the largest mesh, as JSON."""
_BODY_TIMEOUT_S = 30.0
_READING = ("GET", "HEAD")
_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([a-z0-9_.-]+))(?::[0-9]+)?")
_HEADERS = {
    "content-security-policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "x-content-type-options": "nosniff",
    "referrer-policy": "no-referrer",
    "cache-control": "no-store",
}


def problem(status: int, detail: str) -> Response:
    headers = {"www-authenticate": "Bearer"} if status == 401 else None
    return Response(json.dumps({"detail": detail}), status, headers, "application/json")


class AccessControl:
    """Closed by default: a new route needs a token, and the full one unless it is a GET."""

    def __init__(self, app: ASGIApp, tokens: Tokens, host_names: Collection[str], any_address: bool) -> None:
        """Loopback names are always allowed as the Host. With `any_address`, so is every IP address."""
        self._app = app
        self._any_address = any_address
        self._host_names = {name.lower() for name in host_names}
        self._tokens: dict[Access, bytes] = {
            "full": tokens.full.encode(),
            "read-only": tokens.read_only.encode(),
        }

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        answer: ASGIApp | None = self._refusal(scope)
        if answer is None and scope["method"] not in _READING:
            answer, receive = await _read_body(receive)
        await (answer or self._app)(scope, receive, send_with_headers)

    def _refusal(self, scope: Scope) -> Response | None:
        headers = Headers(scope=scope)
        path = scope["path"]
        if not self._allows_host(headers.get("host", "")):
            return problem(400, "this Host is not allowed: name it to `photonctl serve` with --allow-host")
        reading = scope["method"] in _READING
        if reading and (path in ("/", "/healthz") or path.startswith("/static/")):
            return None
        access = scope["access"] = self._access(headers.get("authorization", ""))
        if access is None:
            return problem(401, "the token is missing or wrong; send it as `Authorization: Bearer TOKEN`")
        if access != "full" and not reading:
            return problem(403, "this token is read-only")
        # The server has refused a length that is not a number.
        return _too_large() if int(headers.get("content-length", 0)) > MOST_BODY_BYTES else None

    def _allows_host(self, header: str) -> bool:
        """Stops DNS rebinding, in which a page's own name is made to point here."""
        if (match := _HOST.fullmatch(header.lower())) is None:
            return False
        host = match[1] or match[2]
        return is_loopback(host) or host in self._host_names or (self._any_address and _is_address(host))

    def _access(self, header: str) -> Access | None:
        scheme, _, token = header.partition(" ")
        given = token.strip().encode("latin-1") if scheme.lower() == "bearer" else b""
        return next((name for name, own in self._tokens.items() if secrets.compare_digest(given, own)), None)


def _is_address(host: str) -> bool:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return False
    return True


def _too_large() -> Response:
    return problem(413, f"the body is too large: the limit is {MOST_BODY_BYTES // 2**20} MiB")


async def _read_body(receive: Receive) -> tuple[Response | None, Receive]:
    """A refusal, or else a `receive` that gives the whole body. One sent in chunks states no length."""
    body = bytearray()
    more = True
    try:
        async with asyncio.timeout(_BODY_TIMEOUT_S):
            while more and len(body) <= MOST_BODY_BYTES:
                if (message := await receive())["type"] != "http.request":
                    return problem(400, "the body was cut short"), receive
                body += message.get("body", b"")
                more = message.get("more_body", False)
    except TimeoutError:
        return problem(408, f"the body did not arrive within {_BODY_TIMEOUT_S:g} s"), receive
    if len(body) > MOST_BODY_BYTES:
        return _too_large(), receive
    unread: list[Message] = [{"type": "http.request", "body": bytes(body)}]

    async def replay() -> Message:
        return unread.pop() if unread else await receive()

    return None, replay
