"""Where the links' threads and the supervisor's loop meet: the command layer itself."""

import threading
import time
from collections import OrderedDict
from dataclasses import dataclass
from typing import Any

from service.acquisition.interlock import Vitals
from service.config.jobs import MAX_DEPTH_M
from service.config.model import Config
from service.control.commands import BusyError, Live, Outcome, Problem, State, Status
from service.daemon.live import LiveView
from service.errors import InputError
from service.station.results import StationResult, Survey
from service.store import read_survey

REMEMBERED = 1000  # tickets and request ids


@dataclass(frozen=True)
class Order:
    """A station that has been asked for and has not ended."""

    ticket: int
    depth_m: float | None


def _remember(memory: OrderedDict[Any, Any], key: object, value: object) -> None:
    memory[key] = value
    if len(memory) > REMEMBERED:
        memory.popitem(last=False)


class CommandQueue:
    """Implements ``Commands``. The lock is never held across a wait."""

    def __init__(self, config: Config, vitals: Vitals) -> None:
        self._config = config
        self._vitals = vitals
        self._lock = threading.RLock()  # a signal handler may interrupt its holder
        self._born_s = time.monotonic()
        self._ticket = 0
        self._order: Order | None = None
        self._begun = False
        self._outcomes: OrderedDict[int, Outcome] = OrderedDict()
        self._requests: OrderedDict[str, int] = OrderedDict()
        self._problems: dict[Problem, str] = {}
        self._last: StationResult | None = None
        self._stations = 0
        self._held = False
        self.closing = False
        self.state = State.STARTING
        self.stations_left = 0
        self.view = LiveView(config)

    # What users call, from any thread.

    def measure(self, depth_m: float, request_id: str | None = None) -> int:
        if not 0 <= depth_m <= MAX_DEPTH_M:
            raise InputError(f"a depth must be from 0 to {MAX_DEPTH_M:g} m, not {depth_m:g} m")
        with self._lock:
            if request_id is not None and request_id in self._requests:
                return self._requests[request_id]
            if refusal := self._refusal():
                raise BusyError(refusal)
            ticket = self._open(depth_m).ticket
            if request_id is not None:
                _remember(self._requests, request_id, ticket)
            return ticket

    def stop(self) -> None:
        with self._lock:
            self._vitals.stop = self._held = True
            if self._order and not self._begun:
                self.end(Outcome(error="stopped before the station began"))

    def resume(self) -> None:
        with self._lock:
            self._held = False

    def status(self) -> Status:
        with self._lock:
            order, state = self._order, self.state
            if order and state is State.IDLE:
                state = State.PREPARING
            if state is State.PREPARING and self._vitals.current_on:
                state = State.MEASURING
            return Status(
                state=state,
                simulated=self._config.simulated,
                well=self._config.well.name,
                current_on=bool(self._vitals.current_on),
                depth_m=order.depth_m if order else None,
                progress=self._vitals.progress if self._begun else 0.0,
                ticket=self._ticket,
                stations=self._stations,
                stations_left=self.stations_left,
                problems=dict(self._problems),
                uptime_s=time.monotonic() - self._born_s,
                last=self._last,
            )

    def live(self) -> Live:
        return self.view.snapshot()

    def outcome(self, ticket: int) -> Outcome | None:
        with self._lock:
            if self._order and self._order.ticket == ticket:
                return None
            if ticket not in self._outcomes:
                raise InputError(f"ticket {ticket} is not among this run's last {REMEMBERED}")
            return self._outcomes[ticket]

    def survey(self) -> Survey:
        return read_survey(self._config.store)

    # What the supervisor calls.

    def shut_down(self, *_: object) -> None:
        """Stop for good. It is also a signal handler."""
        self.closing = True
        self.stop()

    def next_work(self) -> tuple[Order | None, bool]:
        """The order in hand, and whether unasked work is held.

        An earlier ``stop`` is cleared only here, between requests, so that none can be missed.
        """
        with self._lock:
            self._vitals.stop = False
            self._vitals.stop |= self.closing
            return self._order, self._held

    def begin(self, order: Order | None, depth_m: float | None = None) -> Order | None:
        """Begin an order, or open one for unasked work. ``None`` if a command got in first."""
        with self._lock:
            if self._vitals.stop or self._order is not order:
                return None
            order = order or self._open(depth_m)
            self._begun = True
            self._vitals.progress = 0.0
            self.state = State.PREPARING
            self.view.begin(order.ticket, order.depth_m)
            return order

    def end(self, outcome: Outcome) -> None:
        """Close the order in hand, if there is one."""
        with self._lock:
            if self._order:
                _remember(self._outcomes, self._order.ticket, outcome)
            if self._begun:
                self.state = State.IDLE
            self._order, self._begun = None, False

    def stored(self, result: StationResult | None, stations: int, left: int) -> None:
        """Announce the store's newest result. It ends the order that gave it."""
        with self._lock:
            self._last, self._stations, self.stations_left = result, stations, left
            if self._begun:
                self.end(Outcome(result=result))

    def report(self, problem: Problem, message: str | None) -> bool:
        """Raise or clear a problem, and return whether that is news."""
        with self._lock:
            before = self._problems.pop(problem, None)
            if message:
                self._problems[problem] = message
            return before != message

    def _open(self, depth_m: float | None) -> Order:
        self._ticket += 1
        self._order = Order(self._ticket, depth_m)
        return self._order

    def _refusal(self) -> str | None:
        if self.closing:
            return "the daemon is shutting down"
        if self._order:
            return "a station is in hand: wait for it, or stop it"
        if Problem.STORE in self._problems and self.state is State.FAULT:
            return f"nothing can be stored: {self._problems[Problem.STORE]}"
        if self.stations_left and not self._held:
            return f"{self.stations_left} planned stations are still to come: stop them first"
        return None
