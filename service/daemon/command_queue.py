"""Where the links' threads and the supervisor's loop meet: the commands that never wait.

It owns the order in hand, the stops and the hold, the state and the problems. What the store holds
reaches it as one ``Standing``.
"""

import json
import threading
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from service.acquisition.interlock import Vitals
from service.acquisition.messages import Listen
from service.config.jobs import MAX_DEPTH_M
from service.config.model import Config
from service.control.commands import (
    BusyError,
    Listening,
    Live,
    Logbook,
    Outcome,
    Problem,
    SelfTestReport,
    State,
    Status,
    Verdict,
    listening_time_s,
)
from service.daemon import health
from service.daemon.live import LiveView
from service.daemon.tickets import Tickets
from service.errors import InputError
from service.station.recording import Recording
from service.station.results import Survey
from service.store.corrections import out_of_range
from service.store.ledger import Request
from service.store.notes import HELD_BY_COMMAND, HELD_BY_DAMAGE, HOLD

COLDEST_C, HOTTEST_C = -100.0, 400.0
_LINK = "link/"  # before the name of a note that a link keeps


@dataclass(frozen=True)
class Order:
    """A set-down that has been asked for and has not ended, or with no ticket a self-test."""

    ticket: int | None
    depth_m: float | None = None
    request: Request | None = None
    """Unless the plan or the schedule asked for it."""
    temperature_c: float | None = None
    listen: Listen | None = None
    """In place of the self-test."""

    @property
    def state(self) -> State:
        """That in which it begins."""
        return State.TESTING if self.ticket is None and not self.listen else State.PREPARING


@dataclass(frozen=True, kw_only=True)
class Standing:
    """What the logbook knows of the status."""

    shown: Mapping[str, Any] = field(default_factory=dict)
    """The fields of ``Status`` that need nothing added."""
    stations_left: int = 0
    armed: bool | None = None
    zero_test_owed: bool = False
    shutting_down: bool = False
    due_s: float | None = None
    """When the plan's or the schedule's next set-down begins, by the board's clock."""
    rest_of_plan_s: float | None = None
    """From then until its end."""


Clock = Callable[[], tuple[float, float | None]]
"""Gives the board's time, and the tool's time of day."""


class CommandQueue:
    """Implements ``Commands``. The lock is never held across a wait."""

    def __init__(
        self, config: Config, vitals: Vitals, wake: Callable[[], None] = lambda: None
    ) -> None:
        self._config = config
        self._vitals = vitals
        self._lock = threading.RLock()  # a signal handler may interrupt its holder
        self._born_s = time.monotonic()
        self._tickets = Tickets()
        self._notes: dict[str, str] = {}
        self._saved_notes: dict[str, str] = {}
        self._order: Order | None = None
        self._begun_s: float | None = None
        self._problems: dict[Problem, str] = {}
        self._links_down: dict[str, str] = {}
        self._held = self._closing = False
        self._stops = 0
        self._state = State.STARTING
        self._self_test: SelfTestReport | None = None
        self._listening: Listening | None = None
        self._standing = Standing(shown={"well": config.well.name, "stations": 0, "last": None})
        self._clock: Clock = lambda: (0.0, None)
        self._logbook: Logbook
        self.wake = wake
        self.view = LiveView(config)

    # What users call, from any thread.

    @property
    def logbook(self) -> Logbook:
        """It is there once the store is open, which is before any link is served."""
        return self._logbook

    def measure(
        self, depth_m: float, request_id: str | None = None, temperature_c: float | None = None
    ) -> int:
        if not 0 <= depth_m <= MAX_DEPTH_M:
            raise InputError(out_of_range(depth_m, self._feet))
        if temperature_c is not None and not COLDEST_C <= temperature_c <= HOTTEST_C:
            raise InputError(f"a temperature must be from {COLDEST_C:g} to {HOTTEST_C:g} C")
        limit_c = self._config.temperature.limit_c
        if limit_c is not None and temperature_c is not None and temperature_c > limit_c:
            raise BusyError(
                f"the tool rests: {temperature_c:g} C is above temperature.limit_c ({limit_c:g} C)"
            )
        with self._lock:
            if ticket := self._tickets.repeated(request_id, depth_m, self._feet):
                return ticket
            self._refuse_if_busy()
            request = self._tickets.command(request_id, depth_m)
            self._order = Order(request.ticket, depth_m, request, temperature_c)
        self.wake()
        return request.ticket

    def self_test(self) -> int:
        with self._lock:
            self._refuse_if_busy()
            number = self._self_test.number + 1 if self._self_test else 1
            self._order, self._self_test = Order(None), SelfTestReport(number=number)
        self.wake()
        return number

    def listen(self, duration_s: float | None = None) -> int:
        duration_s = listening_time_s(duration_s)
        with self._lock:
            self._refuse_if_busy()
            before = self._listening.number if self._listening else 0
            self._order = Order(None, listen=Listen(duration_s, before))
            self._listening = Listening(number=before + 1, settings=self._config)
        self.wake()
        return before + 1

    def listening(self, number: int) -> Listening:
        if (latest := self._listening) is None or latest.number != number:
            raise InputError(f"listening {number} is not the latest, which alone is kept")
        return latest

    def stop(self) -> None:
        with self._lock:
            self._vitals.stop = self._held = True
            self._stops += 1
            if self._order and self._begun_s is None:
                self.end(Outcome(error="stopped before the station began"))
        self.wake()

    def hold(self) -> None:
        with self._lock:
            self._notes[HOLD] = self._notes.get(HOLD) or HELD_BY_COMMAND
            self.stop()

    def resume(self) -> None:
        with self._lock:
            self._held, self._notes[HOLD] = False, ""
        self.wake()

    def status(self) -> Status:
        with self._lock:
            order, state, standing = self._order, self._state, self._standing
            if order and state is State.IDLE:
                state = order.state
            if state is State.PREPARING and self._vitals.current_on:
                state = State.MEASURING
            now_s, clock_unix_s = self._clock()
            next_in_s, time_left_s = self._times_s(now_s)
            lasting_hold = bool(self._notes.get(HOLD) and self._saved_notes.get(HOLD))
            return Status(
                state=state,
                simulated=self._config.simulated,
                current_on=bool(self._vitals.current_on),
                depth_m=order.depth_m if order else None,
                progress=0.0 if self._begun_s is None else self._vitals.progress,
                ticket=self._tickets.last,
                stations_left=standing.stations_left,
                problems=self._every_problem(),
                uptime_s=time.monotonic() - self._born_s,
                held=self._held and self._has_work(),
                armed=standing.armed,
                clock_unix_s=clock_unix_s,
                next_station_in_s=next_in_s,
                self_test=self._self_test,
                lasting_hold=lasting_hold,
                restart_drives=not lasting_hold and (self._has_work() or standing.zero_test_owed),
                refusal=self._refusal(),
                time_left_s=time_left_s,
                **standing.shown,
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
        with self._lock:  # no wake: a refused request's note is put back at once
            self._notes[_LINK + name] = json.dumps(text)

    def noted(self, name: str) -> str | None:
        with self._lock:
            text: str | None = json.loads(self._notes.get(_LINK + name, "null"))
            return text

    def link_state(self, name: str, failure: str | None) -> None:
        with self._lock:
            self._links_down.pop(name, None)
            if failure:
                self._links_down[name] = failure
            down = (f"{link} is down: {why}" for link, why in sorted(self._links_down.items()))
            self.report(Problem.LINK, "; ".join(down))

    # What the logbook calls.

    def attach(
        self,
        logbook: Logbook,
        clock: Clock,
        ended: Iterable[tuple[Request, Outcome]],
        self_test: SelfTestReport | None,
    ) -> None:
        """Take the logbook, with what earlier runs were asked and their last self-test."""
        with self._lock:
            self._logbook, self._clock = logbook, clock
            self._tickets, self._self_test = Tickets(ended), self_test
            self.report(Problem.SELF_TEST, health.failures(self_test.verdicts if self_test else ()))

    def take_notes(self, stored: Mapping[str, str]) -> None:
        """Those of a store that has just been opened. A hold in either place holds."""
        with self._lock:
            own = {k: text for k, text in stored.items() if k == HOLD or k.startswith(_LINK)}
            self._saved_notes, self._notes = own, own | self._notes
            if own.get(HOLD):
                self._held, self._notes[HOLD] = True, own[HOLD]

    def unsaved(self) -> tuple[list[Request], dict[str, str]]:
        """The requests and the notes that the store does not have yet."""
        with self._lock:
            notes = self._notes.items()
            changed = {name: text for name, text in notes if text != self._saved_notes.get(name)}
            if HOLD in changed:  # until `saved`, the store may have either
                self._saved_notes.pop(HOLD, None)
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
            if self._stops == stops:
                self.resume()

    def show(self, standing: Standing) -> None:
        """What the store holds."""
        with self._lock:
            self._standing = standing

    # What the supervisor calls.

    @property
    def stops(self) -> int:
        """How many there have been."""
        return self._stops

    @property
    def closing(self) -> bool:
        """Whether the daemon is on its way out."""
        return self._closing

    @property
    def state(self) -> State:
        """As it was last entered."""
        return self._state

    def enter(self, state: State) -> None:
        """Say what the daemon is doing."""
        with self._lock:
            self._state = state

    def close(self) -> None:
        """Take no more commands."""
        with self._lock:
            self._closing = True
            self.end(Outcome(error="the daemon has shut down"))

    def shut_down(self, *_: object) -> None:
        """Stop for good. It is also a signal handler."""
        self._closing = True
        self.stop()

    def next_work(self) -> tuple[Order | None, bool]:
        """The order in hand, and whether unasked work is held.

        An earlier ``stop`` is cleared only here, between requests, so that none can be missed.
        """
        with self._lock:
            self._vitals.stop = False
            self._vitals.stop |= self._closing
            return self._order, self._held

    def begin(self, order: Order | None, depth_m: float | None = None) -> Order | None:
        """Begin an order, or open one for unasked work. ``None`` if a command got in first."""
        with self._lock:
            if self._vitals.stop or self._order is not order:
                return None
            self._order = order = order or Order(self._tickets.issue(), depth_m)
            self._begun_s, _ = self._clock()
            self._vitals.progress = 0.0
            self._state = order.state
            return order

    def in_hand(self, order: Order) -> bool:
        """Whether that order has yet to end."""
        return self._order is order

    def end(
        self, outcome: Outcome, verdicts: tuple[Verdict, ...] = (), heard: Recording | None = None
    ) -> None:
        """Close the order in hand, if there is one."""
        with self._lock:
            order = self._order
            if order and order.ticket is not None:
                self._tickets.close(order.ticket, order.request, outcome)
            elif order and order.listen and self._listening:
                ended = replace(self._listening, done=True, recording=heard, error=outcome.error)
                self._listening = ended
            elif order and self._self_test:
                self._self_test = replace(
                    self._self_test,
                    done=True,
                    passed=bool(verdicts) and all(verdict.passed for verdict in verdicts),
                    verdicts=verdicts,
                    error=outcome.error,
                    made_unix_s=time.time() if verdicts else None,
                )
            if self._begun_s is not None:
                self._state = State.IDLE
            self._order, self._begun_s = None, None

    def report(self, problem: Problem, message: str | None) -> bool:
        """Raise or clear a problem, and return whether that is news."""
        with self._lock:
            before = self._problems.pop(problem, None)
            if message:
                self._problems[problem] = message
            return before != message

    def _every_problem(self) -> dict[Problem, str]:
        problems = dict(self._problems)
        if self._notes.get(HOLD) == HELD_BY_DAMAGE:
            causes = filter(None, [problems.get(Problem.STORE), health.HELD_FOR_DAMAGE])
            problems[Problem.STORE] = "; ".join(causes)
        return problems

    @property
    def _feet(self) -> bool:
        return self._standing.shown.get("depth_unit") == "ft"

    def _has_work(self) -> bool:
        """Whether a plan or a schedule would go on, were it not held."""
        return self._standing.stations_left > 0 and self._standing.armed is not False

    def _times_s(self, now_s: float) -> tuple[float | None, float | None]:
        """How long it is to the plan's or the schedule's next set-down, and to its end."""
        due_s, rest_s = self._standing.due_s, self._standing.rest_of_plan_s
        running = self._has_work() and not self._held
        next_in_s = max(due_s - now_s, 0.0) if running and due_s and not self._order else 0.0
        if rest_s is None or not self._has_work():
            return next_in_s or None, None
        spent_s = now_s - self._begun_s if running and self._begun_s is not None else 0.0
        return next_in_s or None, max(next_in_s + rest_s - spent_s, 0.0)

    def _refusal(self, even_a_plan: bool = False) -> str | None:
        if self._closing or self._standing.shutting_down:
            return "the daemon is shutting down"
        if self._order:
            what = "the self-test" if self._order.ticket is None else "a station"
            what = "a listening" if self._order.listen else what
            return f"{what} is in hand: wait for it, or stop it"
        if Problem.STORE in self._problems and self._state is State.FAULT:
            return f"nothing can be stored: {self._problems[Problem.STORE]}"
        if self._has_work() and not self._held and not even_a_plan:
            left = self._standing.stations_left
            return f"{left} planned stations are still to come: stop them first"
        return None

    def _refuse_if_busy(self, even_a_plan: bool = False) -> None:
        if refusal := self._refusal(even_a_plan):
            raise BusyError(refusal)
