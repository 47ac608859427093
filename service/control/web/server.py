"""Listen on the command line's socket and on the network. The first client loads the server."""

import errno
import logging
import socket
import threading
from collections.abc import Callable
from ipaddress import ip_address
from pathlib import Path
from typing import TYPE_CHECKING, Any

from service.config.control import DEFAULT_HTTP_PORT, HttpSettings
from service.control import local
from service.control.commands import Commands
from service.control.links import Link, endpoint, listen_tcp

if TYPE_CHECKING:
    from service.control.web.transport import Front

_log = logging.getLogger(__name__)


class Web:
    """One API behind both listeners."""

    def __init__(
        self, commands: Commands, addresses: Callable[[], dict[str, str | None]], store_path: Path
    ) -> None:
        self._commands, self._addresses, self._store_path = commands, addresses, store_path
        self._loading = threading.Lock()
        self._front: Front | None = None

    def serve_socket(self, link: Link) -> None:
        """Serve beside the store, where the file's permissions stand in for a token."""
        with local.listening(self._store_path) as listener:
            link.listening(str(local.socket_path(self._store_path)))
            self._serve(listener, link)

    def serve_network(self, settings: HttpSettings, token: str | None, link: Link) -> None:
        """Serve browsers and scripts over TCP."""
        loopback = ip_address(settings.host).is_loopback
        with _listen(settings) as listener:
            link.listening(f"http://{endpoint(listener)}/")
            self._serve(listener, link, loopback=loopback, names=settings.names, token=token)

    def _serve(self, listener: socket.socket, link: Link, **policy: Any) -> None:
        if not link.await_input(listener.fileno()):
            return
        with self._loading:
            from service.control.web import access, transport

            self._front = self._front or transport.Front(
                self._commands, self._addresses, self._store_path
            )
        transport.run(access.AccessControl(self._front, access.Policy(**policy)), listener, link)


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
