"""Which stations were asked for and how each ended, so that a repeated request starts nothing."""

from collections.abc import Iterable
from dataclasses import replace
from typing import TypeVar

from service.control.commands import Outcome
from service.errors import InputError
from service.station.jobs import depth_text
from service.store.ledger import Request

K = TypeVar("K")
V = TypeVar("V")

REMEMBERED = 1000  # tickets and request ids
SAME_DEPTH_M = 1e-6


def _remember(memory: dict[K, V], key: K, value: V) -> None:
    memory[key] = value
    if len(memory) > REMEMBERED:
        del memory[next(iter(memory))]


class Tickets:
    """The command queue's lock guards it."""

    def __init__(self, ended: Iterable[tuple[Request, Outcome]] = ()) -> None:
        self.last = 0
        self.unsaved: dict[int, Request] = {}
        self._outcomes: dict[int, Outcome] = {}
        self._commanded: dict[int, Outcome] = {}  # apart, so that a long plan cannot push them out
        self._by_id: dict[str, Request] = {}
        for request, outcome in ended:
            self.last = request.ticket
            self._commanded[request.ticket] = outcome
            if request.request_id is not None:
                self._by_id[request.request_id] = request

    def issue(self) -> int:
        """The next ticket."""
        self.last += 1
        return self.last

    def command(self, request_id: str | None, depth_m: float) -> Request:
        """The next ticket, for a station that was asked for."""
        request = Request(self.issue(), request_id, depth_m)
        self.unsaved[request.ticket] = request
        if request_id is not None:
            _remember(self._by_id, request_id, request)
        return request

    def repeated(self, request_id: str | None, depth_m: float, feet: bool) -> int | None:
        """The ticket that this request has already been given, if it has."""
        if request_id is None or (first := self._by_id.get(request_id)) is None:
            return None
        if abs(first.depth_m - depth_m) > SAME_DEPTH_M:  # its result must not pass for this one's
            used = depth_text(first.depth_m, feet)
            raise InputError(f"that request_id was used for {used}: give a new station a new one")
        return first.ticket

    def close(self, ticket: int, request: Request | None, outcome: Outcome) -> None:
        """Note how a station ended. One that gave a result was saved with it."""
        _remember(self._commanded if request else self._outcomes, ticket, outcome)
        if request and outcome.result is None:
            self.unsaved[ticket] = replace(request, error=outcome.error)

    def outcome(self, ticket: int) -> Outcome:
        """How a station ended."""
        if outcome := self._commanded.get(ticket) or self._outcomes.get(ticket):
            return outcome
        raise InputError(f"ticket {ticket} is not among the last {REMEMBERED}")

    def saved(self, requests: Iterable[Request]) -> None:
        """These are in the store as they stood."""
        for request in requests:
            if self.unsaved.get(request.ticket) == request:
                del self.unsaved[request.ticket]
