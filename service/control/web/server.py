"""Run the API on the command line's socket and on the network."""

import asyncio
import errno
import logging
import socket
from ipaddress import ip_address
from pathlib import Path

import uvicorn
from starlette.types import ASGIApp

from service.config.control import DEFAULT_HTTP_PORT, HttpSettings
from service.control import local
from service.control.link import Link, endpoint, listen_tcp
from service.control.web.access import MAX_HEADER_BYTES, AccessControl, Policy
from service.control.web.connection import Connection

_log = logging.getLogger(__name__)


def serve_socket(app: ASGIApp, store_path: Path, link: Link) -> None:
    """Serve beside the store, where the file's permissions stand in for a token."""
    with local.listening(store_path) as listener:
        link.listening(str(local.socket_path(store_path)))
        asyncio.run(_serve(AccessControl(app, Policy()), listener, link))


def serve_network(app: ASGIApp, settings: HttpSettings, token: str | None, link: Link) -> None:
    """Serve browsers and scripts over TCP."""
    loopback = ip_address(settings.host).is_loopback
    policy = Policy(loopback=loopback, names=settings.names, token=token)
    with _listen(settings) as listener:
        link.listening(f"http://{endpoint(listener)}/")
        asyncio.run(_serve(AccessControl(app, policy), listener, link))


def _listen(settings: HttpSettings) -> socket.socket:
    if settings.port is not None:
        return listen_tcp(settings.host, settings.port)
    try:
        return listen_tcp(settings.host, DEFAULT_HTTP_PORT)
    except OSError as error:
        if error.errno != errno.EADDRINUSE:
            raise
    _log.warning("http: port %d is taken, so the page gets another", DEFAULT_HTTP_PORT)
    return listen_tcp(settings.host, 0)


async def _serve(app: ASGIApp, listener: socket.socket, link: Link) -> None:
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
        h11_max_incomplete_event_size=MAX_HEADER_BYTES,
    )
    server = uvicorn.Server(config)  # off the main thread, it leaves signals alone
    running = asyncio.create_task(server.serve([listener]))
    while not (link.closing.is_set() or running.done()):
        await asyncio.sleep(0.1)
    server.should_exit = True
    await asyncio.wait([running], timeout=0.3)  # answers under way get a moment to leave
    for connection in list(server.server_state.connections):
        connection.transport.abort()
    server.force_exit = True
    await running
