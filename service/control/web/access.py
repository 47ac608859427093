"""Who may ask, how much and how often. Every request passes here before it reaches a route."""

import asyncio
import re
import secrets
from contextlib import suppress
from dataclasses import dataclass
from ipaddress import ip_address

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from service.control.links import Allowance
from service.control.web.messages import failure

MAX_HEADER_BYTES = 16_384
MAX_BODY_BYTES = 1024
MAX_TEXT_BYTES = 32_768  # for the routes that take a person's words
MAX_BATCH_BYTES = 1_048_576
REQUESTS_PER_S = 200
REFUSAL_DELAY_S = 0.2  # paces a client that retries at once

STOP, HOLD = "/api/v1/stop", "/api/v1/hold"

_MOST_DISCARDED_BYTES = 65_536
_LARGER_BODIES = {
    "/api/v1/corrections": MAX_TEXT_BYTES,
    "/api/v1/jobs": MAX_TEXT_BYTES,
    "/api/v1/corrections/batch": MAX_BATCH_BYTES,
}
_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([a-z0-9._-]+))(?::[0-9]{1,5})?")
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": (
        "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


@dataclass(frozen=True, kw_only=True)
class Policy:
    """What one listener asks of its clients."""

    loopback: bool = True
    names: tuple[str, ...] = ()
    token: str | None = None

    def knows(self, host: str) -> bool:
        """Whether a Host header names this machine. Another site can point its own name here."""
        if not (match := _HOST.fullmatch(host)):
            return False
        name = match[1] or match[2]
        try:
            return ip_address(name).is_loopback or not self.loopback
        except ValueError:
            return name.removesuffix(".") in ("localhost", *self.names)

    def admits(self, authorization: str) -> bool:
        """Whether an Authorization header carries the token, if one is needed."""
        if self.token is None:
            return True
        scheme, _, shown = authorization.partition(" ")
        matches = secrets.compare_digest(shown.strip().encode(), self.token.encode())
        return matches and scheme.lower() == "bearer"


def is_stop(scope: Scope) -> bool:
    """Whether a request is one of the two that nothing may hold up."""
    return scope["method"] == "POST" and scope["path"] in (STOP, HOLD)


def _from_another_site(scope: Scope, headers: Headers, host: str) -> bool:
    if headers.get("origin", f"http://{host}").lower() not in (f"http://{host}", f"https://{host}"):
        return True
    # Images, scripts and links carry no Origin. Of those, only a link to the page is harmless.
    followed_link = scope["path"] == "/" and headers.get("sec-fetch-dest") == "document"
    own = headers.get("sec-fetch-site", "none") in ("none", "same-origin")
    return not (own or followed_link)


class AccessControl:
    """Middleware that applies a policy and the limits."""

    def __init__(self, app: ASGIApp, policy: Policy) -> None:
        self._app = app
        self._policy = policy
        # The page's files are open to all, so they must not spend the token holders' share.
        self._api, self._files = Allowance(REQUESTS_PER_S), Allowance(REQUESTS_PER_S)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_guarded(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        with suppress(asyncio.CancelledError):  # the link is closing, and its clients are gone
            if refusal := self._refusal(scope):
                await asyncio.sleep(REFUSAL_DELAY_S)
            await (refusal or self._app)(scope, receive, send_guarded)

    def _refusal(self, scope: Scope) -> Response | None:
        headers = Headers(scope=scope)
        host = headers.get("host", "").lower()
        is_api = scope["path"].startswith("/api/")
        if not self._policy.knows(host):
            return failure(
                403, "unknown host name: use an address, or add it to control.http.names"
            )
        if _from_another_site(scope, headers, host):
            return failure(403, "requests from other web sites are refused")
        if is_api and not self._policy.admits(headers.get("authorization", "")):
            return failure(401, "the token is missing or wrong", {"WWW-Authenticate": "Bearer"})
        if sum(len(name) + len(value) for name, value in headers.raw) > MAX_HEADER_BYTES:
            return failure(431, f"the headers may have {MAX_HEADER_BYTES} bytes")
        if "transfer-encoding" in headers:
            return failure(411, "a body needs a Content-Length", {"Connection": "close"})
        most_bytes = _LARGER_BODIES.get(scope["path"], MAX_BODY_BYTES)
        if (length := int(headers.get("content-length", 0))) > most_bytes:
            # Closing on an unread body resets the connection, which can lose the answer.
            closing = {"Connection": "close"} if length > _MOST_DISCARDED_BYTES else {}
            return failure(413, f"this body may have {most_bytes} bytes", closing)
        if not is_stop(scope) and not (self._api if is_api else self._files).take():
            return failure(429, f"over {REQUESTS_PER_S} requests a second", {"Retry-After": "1"})
        return None
