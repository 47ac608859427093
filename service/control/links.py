"""Start and stop every link."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from service.config.control import ControlSettings
from service.control import local
from service.control.commands import Commands
from service.control.link import Link
from service.control.released import completed

CLOSE_S = 0.9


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
        commands, lambda: {link.name: link.address for link in links if link.name != "socket"}
    )
    add("socket", web.serve_socket, store_path)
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
