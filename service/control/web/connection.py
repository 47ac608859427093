"""Limits on HTTP connections, which uvicorn would leave open for as long as a client stalls."""

import asyncio

from uvicorn.protocols.http.h11_impl import H11Protocol

MAX_CONNECTIONS = 128
REQUEST_S = 10.0  # to send a whole request
ANSWER_S = 120.0  # to have its answer made, and read it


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
