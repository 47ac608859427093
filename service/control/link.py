"""One link: a thread of its own, so that a flood on one never queues ahead of another's stop.

A link that nobody talks to sleeps in the kernel, and never wakes a tool that runs on a battery.
"""

import asyncio
import logging
import os
import select
import socket
import threading
import weakref
from collections.abc import Callable

RETRY_S = 1.0

_log = logging.getLogger(__name__)


class Link(threading.Thread):
    """Calls ``serve`` until told to close, and again a second after each failure.

    ``tell`` hears the link's name and why it is down, or ``None`` when it is up.
    """

    def __init__(
        self, name: str, serve: Callable[["Link"], None], tell: Callable[[str, str | None], None]
    ) -> None:
        super().__init__(name=name, daemon=True)
        self.address: str | None = None
        """Where the link listens; ``None`` while it is down."""
        self.tried = threading.Event()
        self.closing = threading.Event()
        self._serve, self._tell = serve, tell
        self._failure = ""
        self._bell = os.eventfd(0)  # readable from close() on
        weakref.finalize(self, os.close, self._bell).atexit = False

    def listening(self, address: str) -> None:
        """Called by ``serve`` once clients can connect."""
        _log.info("%s: listening on %s", self.name, address)
        self._tell(self.name, None)
        self.address, self._failure = address, ""
        self.tried.set()

    def close(self) -> None:
        """Tell the link to end, from any thread."""
        self.closing.set()
        os.eventfd_write(self._bell, 1)

    def await_input(self, descriptor: int, timeout_s: float | None = None) -> bool:
        """Sleep until ``descriptor`` can be read. False if time ran out or the link is closing."""
        watched = select.poll()
        for each in (descriptor, self._bell):
            watched.register(each, select.POLLIN)
        ready = watched.poll(None if timeout_s is None else 1000 * timeout_s)
        return bool(ready) and not self.closing.is_set()

    async def closed(self) -> None:
        """Return once the link is told to end."""
        loop, rung = asyncio.get_running_loop(), asyncio.Event()
        loop.add_reader(self._bell, rung.set)
        try:
            await rung.wait()
        finally:
            loop.remove_reader(self._bell)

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
            self._tell(self.name, failure)
        self._failure = failure


def listen_tcp(host: str, port: int) -> socket.socket:
    """A listening socket on an IPv4 or IPv6 address."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    return socket.create_server((host, port), family=family, backlog=256)


def endpoint(listener: socket.socket) -> str:
    """``host:port``, as written in a URL."""
    host, port = listener.getsockname()[:2]
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
