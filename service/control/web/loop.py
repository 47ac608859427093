"""uvicorn on one listening socket, without its tick."""

import asyncio
import socket

import uvicorn
from starlette.types import ASGIApp

from service.control.link import Link
from service.control.web.access import MAX_HEADER_BYTES
from service.control.web.connection import Connection

LEAVING_S = 0.3  # for answers that are under way when the link closes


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
    config = uvicorn.Config(
        app,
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
