"""The API, built when it is first asked for: FastAPI is slow to load, and most runs downhole
never need it."""

import asyncio
import threading

from starlette.types import ASGIApp, Receive, Scope, Send

from service.control.commands import Commands
from service.control.web.access import is_stop
from service.control.web.replies import Addresses, status_reply


class Front:
    """Stands in for the API until that is built, and meanwhile obeys a stop by itself."""

    def __init__(self, commands: Commands, addresses: Addresses) -> None:
        self._commands, self._addresses = commands, addresses
        self._building = threading.Lock()
        self._app: ASGIApp | None = None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        app = self._app
        if app is None and is_stop(scope):
            self._commands.stop()
            app = status_reply(self._commands, self._addresses)
        elif app is None:
            app = await asyncio.to_thread(self._build)
        await app(scope, receive, send)

    def _build(self) -> ASGIApp:
        with self._building:
            if self._app is None:
                from service.control.web.api import build_app

                self._app = build_app(self._commands, self._addresses)
            return self._app
