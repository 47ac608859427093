"""uvicorn on one listening socket: with limits on stalled connections, and without its tick.

FastAPI is slow to load and most runs downhole never need it, so the API is built on first use.
"""

import asyncio
import socket
import threading
from pathlib import Path

import uvicorn
from starlette.types import ASGIApp, Receive, Scope, Send
from uvicorn.protocols.http.h11_impl import H11Protocol

from service.control.commands import Commands
from service.control.links import Link
from service.control.web.access import HOLD, MAX_HEADER_BYTES, is_stop
from service.control.web.messages import Addresses, status_reply

MAX_CONNECTIONS = 128
REQUEST_S = 10.0  # to send a whole request
ANSWER_S = 120.0  # to have its answer made, and read it
LEAVING_S = 0.3  # for answers that are under way when the link closes


class Connection(H11Protocol):
    """Dropped when it stalls, or when a newcomer, who may be bringing a stop, needs its place."""

    _since_s: float
    _timer: asyncio.TimerHandle

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        others = [
            other
            for other in self.connections
            if isinstance(other, Connection) and not other.transport.is_closing()
        ]
        if len(others) >= MAX_CONNECTIONS:
            min(others, key=lambda other: (other._answering(), other._since_s)).transport.abort()
        super().connection_made(transport)
        self._since_s = self.loop.time()
        self._timer = self.loop.call_later(REQUEST_S, self._check)

    def connection_lost(self, exc: Exception | None) -> None:
        self._timer.cancel()
        super().connection_lost(exc)

    def on_response_complete(self) -> None:
        self._since_s = self.loop.time()
        super().on_response_complete()

    def shutdown(self) -> None:
        if self._answering() and not self.transport.get_write_buffer_size():
            super().shutdown()
        else:
            self.transport.abort()

    def _answering(self) -> bool:
        cycle = self.cycle
        making = cycle is not None and not cycle.more_body and not cycle.response_complete
        return making or self.transport.get_write_buffer_size() > 0

    def _check(self) -> None:
        if self.loop.time() - self._since_s >= (ANSWER_S if self._answering() else REQUEST_S):
            self.transport.abort()
        else:
            self._timer = self.loop.call_later(REQUEST_S / 10, self._check)


class Front:
    """Stands in for the API until that is built, and meanwhile obeys a stop by itself."""

    def __init__(self, commands: Commands, addresses: Addresses, store_path: Path) -> None:
        self._commands, self._addresses, self._store_path = commands, addresses, store_path
        self._building = threading.Lock()
        self._app: ASGIApp | None = None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        app = self._app
        if app is None and is_stop(scope):
            (self._commands.hold if scope["path"] == HOLD else self._commands.stop)()
            app = status_reply(self._commands, self._addresses)
        elif app is None:
            app = await asyncio.to_thread(self._build)
        await app(scope, receive, send)

    def _build(self) -> ASGIApp:
        with self._building:
            if self._app is None:
                from service.control.web.api import build_app

                self._app = build_app(self._commands, self._addresses, self._store_path)
            return self._app


class _Server(uvicorn.Server):
    """Off the main thread, it leaves signals alone."""

    def __init__(self, config: uvicorn.Config, link: Link) -> None:
        super().__init__(config)
        self._link = link

    async def main_loop(self) -> None:
        """uvicorn's own wakes ten times a second, to look at a flag and renew the Date header."""
        await self._link.closed()
        asyncio.get_running_loop().call_later(LEAVING_S, self._drop_clients)

    def _drop_clients(self) -> None:
        for connection in list(self.server_state.connections):
            connection.transport.abort()
        self.force_exit = True


def run(app: ASGIApp, listener: socket.socket, link: Link) -> None:
    """Serve until the link closes."""

    async def heeded(scope: Scope, receive: Receive, send: Send) -> None:
        link.heard()
        await app(scope, receive, send)

    config = uvicorn.Config(
        heeded,
        http=Connection,
        ws="none",
        lifespan="off",
        interface="asgi3",
        log_config=None,
        log_level="error",  # a client's bad requests must not fill the journal
        access_log=False,
        proxy_headers=False,
        server_header=False,
        date_header=False,
        h11_max_incomplete_event_size=MAX_HEADER_BYTES,
    )
    asyncio.run(_Server(config, link).serve([listener]))
