"""Where the links' threads and the supervisor's loop meet: the commands that never wait."""

import threading
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace

from service.acquisition.interlock import Vitals
from service.config.jobs import MAX_DEPTH_M
from service.config.model import Config
from service.control.commands import (
    BusyError,
    Live,
    Logbook,
    Outcome,
    Problem,
    SelfTestReport,
    State,
    Status,
    Verdict,
)
from service.daemon.live import LiveView
from service.daemon.tickets import Tickets
from service.errors import InputError
from service.station.results import StationResult, Survey
from service.store.ledger import Request


@dataclass(frozen=True)
class Order:
    """A station that has been asked for and has not ended, or with no ticket a self-test."""

    ticket: int | None
    depth_m: float | None = None
    request: Request | None = None
    """Unless the plan or the schedule asked for it."""


@dataclass(frozen=True, kw_only=True)
class Standing:
    """The part of the status that the logbook knows."""

    well: str = ""
    job: int = 1
    pass_number: int = 1
    revision: int = 0
    finished: bool = False
    armed: bool | None = None
    clock_offset_s: float | None = None
    next_depth_m: float | None = None
    precision: float | None = None
    max_drive_s: float | None = None


class CommandQueue:
    """Implements ``Commands``. The lock is never held across a wait."""

    logbook: Logbook
    """Set once the store is open, which is before any link is served."""

    def __init__(
        self, config: Config, vitals: Vitals, wake: Callable[[], None] = lambda: None
    ) -> None:
        self._simulated = config.simulated
        self._vitals = vitals
        self._lock = threading.RLock()  # a signal handler may interrupt its holder
        self._born_s = time.monotonic()
        self._tickets = Tickets()
        self._notes: dict[str, str] = {}
        self._saved_notes: dict[str, str] = {}
        self._order: Order | None = None
        self._begun = False
        self._problems: dict[Problem, str] = {}
        self._links_down: dict[str, str] = {}
        self._last: StationResult | None = None
        self._stations = 0
        self._held = False
        self._self_test: SelfTestReport | None = None
        self.wake = wake
        self.stops = 0
        self.closing = False
        self.state = State.STARTING
        self.stations_left = 0
        self.standing = Standing(well=config.well.name)
        self.clock: Callable[[], tuple[float | None, float | None]] = lambda: (None, None)
        """The tool's time of day, and how long it is to the next station."""
        self.view = LiveView(config)

    # What users call, from any thread.

    def measure(self, depth_m: float, request_id: str | None = None) -> int:
        if not 0 <= depth_m <= MAX_DEPTH_M:
            raise InputError(f"a depth must be from 0 to {MAX_DEPTH_M:g} m, not {depth_m:g} m")
        with self._lock:
            if ticket := self._tickets.repeated(request_id, depth_m):
                return ticket
            self._refuse_if_busy()
            request = self._tickets.command(request_id, depth_m)
            self._order = Order(request.ticket, depth_m, request)
        self.wake()
        return request.ticket

    def self_test(self) -> int:
        with self._lock:
            self._refuse_if_busy()
            number = self._self_test.number + 1 if self._self_test else 1
            self._order, self._self_test = Order(None), SelfTestReport(number=number)
        self.wake()
        return number

    def stop(self) -> None:
        with self._lock:
            self._vitals.stop = self._held = True
            self.stops += 1
            if self._order and not self._begun:
                self.end(Outcome(error="stopped before the station began"))
        self.wake()

    def resume(self) -> None:
        with self._lock:
            self._held = False
        self.wake()

    def status(self) -> Status:
        with self._lock:
            order, state = self._order, self.state
            if order and state is State.IDLE:
                state = State.TESTING if order.ticket is None else State.PREPARING
            if state is State.PREPARING and self._vitals.current_on:
                state = State.MEASURING
            clock_unix_s, next_station_in_s = self.clock()
            return Status(
                state=state,
                simulated=self._simulated,
                current_on=bool(self._vitals.current_on),
                depth_m=order.depth_m if order else None,
                progress=self._vitals.progress if self._begun else 0.0,
                ticket=self._tickets.last,
                stations=self._stations,
                stations_left=self.stations_left,
                problems=dict(self._problems),
                uptime_s=time.monotonic() - self._born_s,
                last=self._last,
                held=self._held and self.stations_left > 0 and self.standing.armed is not False,
                clock_unix_s=clock_unix_s,
                next_station_in_s=next_station_in_s if self._unasked() and not order else None,
                self_test=self._self_test,
                **vars(self.standing),
            )

    def live(self) -> Live:
        return self.view.snapshot()

    def outcome(self, ticket: int) -> Outcome | None:
        with self._lock:
            if self._order and self._order.ticket == ticket:
                return None
            return self._tickets.outcome(ticket)

    def survey(self) -> Survey:
        return self.logbook.survey()

    def note(self, name: str, text: str) -> None:
        with self._lock:
            self._notes[name] = text  # no wake: a refused request's note is put back at once

    def noted(self, name: str) -> str | None:
        with self._lock:
            return self._notes.get(name)

    def link_state(self, name: str, failure: str | None) -> None:
        with self._lock:
            self._links_down.pop(name, None)
            if failure:
                self._links_down[name] = failure
            down = (f"{link} is down: {why}" for link, why in sorted(self._links_down.items()))
            self.report(Problem.LINK, "; ".join(down))

    # What the logbook calls.

    def remember(self, ended: Iterable[tuple[Request, Outcome]], notes: Mapping[str, str]) -> None:
        """Take over what earlier runs were asked, and the links' notes."""
        with self._lock:
            self._tickets, self._notes, self._saved_notes = Tickets(ended), {**notes}, {**notes}

    def unsaved(self) -> tuple[list[Request], dict[str, str]]:
        """The requests and the notes that the store does not have yet."""
        with self._lock:
            notes = self._notes.items()
            changed = {name: text for name, text in notes if text != self._saved_notes.get(name)}
            return list(self._tickets.unsaved.values()), changed

    def saved(self, requests: Iterable[Request], notes: Mapping[str, str]) -> None:
        """These are in the store. Any that has changed meanwhile is still unsaved."""
        with self._lock:
            self._tickets.saved(requests)
            self._saved_notes |= notes

    def interrupt(self, even_a_plan: bool = False) -> None:
        """Make the supervisor give up what it was about to do, and think again."""
        with self._lock:
            self._refuse_if_busy(even_a_plan)
            self._vitals.stop = True
        self.wake()

    def release(self, stops: int) -> None:
        """Resume, unless a stop has come since there had been so many."""
        with self._lock:
            self._held &= self.stops != stops

    def show(self, last: StationResult | None, stations: int, left: int) -> None:
        """What the store holds."""
        with self._lock:
            self._last, self._stations, self.stations_left = last, stations, left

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
            self._order = order = order or Order(self._tickets.issue(), depth_m)
            self._begun = True
            self._vitals.progress = 0.0
            self.state = State.TESTING if order.ticket is None else State.PREPARING
            self.view.begin(order.ticket or 0, order.depth_m)
            return order

    def in_hand(self, order: Order) -> bool:
        """Whether that order has yet to end."""
        return self._order is order

    def end(self, outcome: Outcome, verdicts: tuple[Verdict, ...] = ()) -> None:
        """Close the order in hand, if there is one."""
        with self._lock:
            order = self._order
            if order and order.ticket is not None:
                self._tickets.close(order.ticket, order.request, outcome)
            elif order and self._self_test:
                passed = bool(verdicts) and all(verdict.passed for verdict in verdicts)
                self._self_test = replace(
                    self._self_test,
                    done=True,
                    passed=passed,
                    verdicts=verdicts,
                    error=outcome.error,
                )
            if self._begun:
                self.state = State.IDLE
            self._order, self._begun = None, False

    def report(self, problem: Problem, message: str | None) -> bool:
        """Raise or clear a problem, and return whether that is news."""
        with self._lock:
            before = self._problems.pop(problem, None)
            if message:
                self._problems[problem] = message
            return before != message

    def _unasked(self) -> bool:
        """Whether the plan or the schedule is under way."""
        return self.stations_left > 0 and not self._held and self.standing.armed is not False

    def _refuse_if_busy(self, even_a_plan: bool = False) -> None:
        if self.closing:
            raise BusyError("the daemon is shutting down")
        if self._order:
            what = "the self-test" if self._order.ticket is None else "a station"
            raise BusyError(f"{what} is in hand: wait for it, or stop it")
        if Problem.STORE in self._problems and self.state is State.FAULT:
            raise BusyError(f"nothing can be stored: {self._problems[Problem.STORE]}")
        if self._unasked() and not even_a_plan:
            left = self.stations_left
            raise BusyError(f"{left} planned stations are still to come: stop them first")
