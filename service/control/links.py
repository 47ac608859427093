"""The links, each in a thread of its own, so that a flood on one never delays another's stop.

A link that nobody talks to sleeps in the kernel, and never wakes a tool that runs on a battery.
"""

import asyncio
import logging
import math
import os
import select
import socket
import threading
import time
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from service.config.control import ControlSettings
from service.control import local
from service.control.commands import NOT_FINAL, Commands, Problem, State, Status
from service.control.released import completed
from service.errors import ServiceError

RETRY_S = 1.0
CLOSE_S = 0.9
LINGER_S = 3.0  # after an orderly shutdown, so that whoever is watching can tell it from a crash
WATCHING_S = 10.0  # since a link's last request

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
        self.heard_s = -math.inf
        """When it last had a request, by the monotonic clock."""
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

    def heard(self) -> None:
        """Called by ``serve`` for each request."""
        self.heard_s = time.monotonic()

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


class Allowance:
    """A token bucket: ``per_s`` requests a second, after a first burst of two seconds' worth."""

    def __init__(self, per_s: float) -> None:
        self._per_s = per_s
        self._left = self._burst = 2 * per_s
        self._counted_s = time.monotonic()

    def take(self) -> bool:
        """Spend one request, if there is one to spend."""
        now_s = time.monotonic()
        self._left = min(self._burst, self._left + (now_s - self._counted_s) * self._per_s)
        self._counted_s = now_s
        if self._left < 1:
            return False
        self._left -= 1
        return True


def has_finished(status: Status, shutdown: bool = False) -> bool:
    """Whether an accepted ``finish`` is done. Raises ``ServiceError`` if the store failed it."""
    if not status.finishing and NOT_FINAL in (failure := status.problems.get(Problem.STORE, "")):
        raise ServiceError(failure)
    return status.state is State.SHUT_DOWN if shutdown else not status.finishing


@contextmanager
def serving(settings: ControlSettings, commands: Commands, store_path: Path) -> Iterator[None]:
    """Serve ``commands`` on every configured link, from background threads.

    On entry each link is listening or has logged why not, and keeps trying. Raises
    ``InputError`` for an unusable token file, and ``ServiceError`` if the store has a daemon.
    """
    local.refuse_second_daemon(store_path)
    links = _links(settings, completed(commands), store_path)
    try:
        for link in links:
            link.start()
        for link in links:
            link.tried.wait()
        yield
        heard_s = max((link.heard_s for link in links if link.name != "socket"), default=-math.inf)
        if commands.status().state is State.SHUT_DOWN and time.monotonic() - heard_s < WATCHING_S:
            time.sleep(LINGER_S)
    finally:
        for link in links:
            link.close()
        deadline = time.monotonic() + CLOSE_S
        for link in filter(Link.is_alive, links):
            link.join(max(0.0, deadline - time.monotonic()))


def _links(settings: ControlSettings, commands: Commands, store_path: Path) -> list[Link]:
    # Imported here, so that the command line reaches a daemon without loading any server.
    from service.control.web import server, token

    links: list[Link] = []

    def add(name: str, serve: Callable[..., None], *arguments: object) -> None:
        links.append(Link(name, partial(serve, *arguments), commands.link_state))

    web = server.Web(
        commands,
        lambda: {link.name: link.address for link in links if link.name != "socket"},
        store_path,
    )
    add("socket", web.serve_socket)
    if settings.http.enabled:
        secret = token.load(settings.http.token_file) if settings.http.token_file else None
        add("http", web.serve_network, settings.http, secret)
    if settings.modbus_tcp.enabled or settings.modbus_rtu.device:
        from service.control.modbus import rtu, tcp
        from service.control.modbus.device import Device

        device = Device(commands)
        if settings.modbus_tcp.enabled:
            add("modbus_tcp", tcp.serve, device, settings.modbus_tcp)
        if settings.modbus_rtu.device:
            add("modbus_rtu", rtu.serve, device, settings.modbus_rtu)
    return links
