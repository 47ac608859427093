"""One link: a thread of its own, so that a flood on one never queues ahead of another's stop."""

import logging
import socket
import threading
from collections.abc import Callable

RETRY_S = 1.0

_log = logging.getLogger(__name__)


class Link(threading.Thread):
    """Calls ``serve`` until told to close, and again a second after each failure."""

    def __init__(self, name: str, serve: Callable[["Link"], None]) -> None:
        super().__init__(name=name, daemon=True)
        self.address: str | None = None
        """Where the link listens; ``None`` while it is down."""
        self.tried = threading.Event()
        self.closing = threading.Event()
        self._serve = serve
        self._failure = ""

    def listening(self, address: str) -> None:
        """Called by ``serve`` once clients can connect."""
        _log.info("%s: listening on %s", self.name, address)
        self.address, self._failure = address, ""
        self.tried.set()

    def run(self) -> None:
        while not self.closing.is_set():
            try:
                self._serve(self)
            except Exception as error:  # no link's failure may reach the measurement
                self._report(error)
            self.address = None
            self.tried.set()
            self.closing.wait(RETRY_S)

    def _report(self, error: Exception) -> None:
        failure = getattr(error, "strerror", None) or str(error) or repr(error)
        if failure != self._failure:
            unexpected = not isinstance(error, OSError)
            _log.warning("%s: down, retrying: %s", self.name, failure, exc_info=unexpected)
        self._failure = failure


def listen_tcp(host: str, port: int) -> socket.socket:
    """A listening socket on an IPv4 or IPv6 address."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    return socket.create_server((host, port), family=family, backlog=256)


def endpoint(listener: socket.socket) -> str:
    """``host:port``, as written in a URL."""
    host, port = listener.getsockname()[:2]
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
