"""The commands that read or write the store, and where the job in hand stands.

It owns the writer, the agenda, the arming, the rest that is owed and the wall clock. Commands run
in the caller's thread. One lock guards it all, and the supervisor never waits for that lock while
the current is on.
"""

import logging
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from functools import lru_cache
from typing import Any, TypeVar

from dsp.resistivity.crosstalk import Crosstalk
from service.acquisition.messages import Measure, Wait, ZeroTest
from service.config.jobs import MAX_WAIT_S, SHORTEST_ZERO_TEST_S
from service.config.model import ON_TIME_MARGIN, PREPARATION_S
from service.control.commands import BusyError, Outcome, SelfTestReport, StaleError, Verdict
from service.daemon import health
from service.daemon.agenda import Agenda, agenda_for, memory_of
from service.daemon.command_queue import CommandQueue, Order, Standing
from service.daemon.duty import Duty
from service.daemon.store_writer import StoreWriter
from service.daemon.tickets import REMEMBERED
from service.daemon.wallclock import WallClock
from service.errors import InputError, ServiceError
from service.station.entry import Entry, Origin
from service.station.jobs import Correction, Job
from service.station.processing import Detection
from service.station.recording import Recording
from service.station.results import StationResult, Survey
from service.store import Reader, clocks, corrections, notes
from service.store.connection import StoreError
from service.store.ledger import Request
from service.store.runs import Place
from service.store.writer import ScheduleMark, boot_id

log = logging.getLogger(__name__)
T = TypeVar("T")

SAME_TIME_S = 1.0  # a controller may send the time in every cycle, and in whole seconds
EARLIEST_UNIX_S, LATEST_UNIX_S = 946_684_800, 4_102_444_800  # the years 2000 and 2100


@dataclass(frozen=True)
class Step:
    """What there is to do next."""

    order: Order | None = None
    unasked: bool = False
    """Whether the plan or the schedule has a set-down to make."""
    depth_m: float | None = None
    """Of that set-down."""
    wait: Wait | None = None
    """What it must wait for first."""
    zero_test: ZeroTest | None = None
    """One that goes before either."""
    rest_s: float = 0.0
    """Before any drive."""


class DaemonLogbook:
    """Implements ``Logbook``."""

    def __init__(
        self, writer: StoreWriter, queue: CommandQueue, now_s: Callable[[], float]
    ) -> None:
        self._lock = threading.RLock()
        self._writer, self._queue, self._now_s = writer, queue, now_s
        self._path = writer.store.path
        self._survey_at = lru_cache(maxsize=4)(self._read_survey)
        self._zero_test_owed = bool(writer.config.station.zero_test_s) and not writer.zero_test
        self._stops = queue.stops
        self._finished_by_command = self._shutdown = False
        self._given_up: dict[Place, object] = {}
        self._said_finished: Place | None = None
        self._shown: dict[str, Any] = {}
        self._load_agenda()
        self._hold_if_only_damage_is_left()
        store, stored = writer.store, writer.store.notes()
        results = (result for result, _ in store.results().values())
        ended_unix_s = max((r.started_unix_s + r.duration_s for r in results), default=0.0)
        self._wall_clock = WallClock(writer.config.real_time, ended_unix_s)
        doubted = stored.get(notes.HOLD) == notes.HELD_BY_DAMAGE
        self._rest_note = stored.get(notes.REST)
        self._duty = Duty(writer.config, None if doubted else self._rest_note, now_s())
        if hold := stored.get(notes.HOLD):
            log.warning("%s", health.HELD_FOR_DAMAGE if doubted else f"{hold}: {health.RESUME}")
        ended = [(request, self._ending(request)) for request in store.requests(REMEMBERED)]
        queue.attach(self, self._read_clock, ended, self._last_self_test())
        queue.take_notes(stored)
        self._end_if_complete()
        self._changed()

    # What users call, from any thread.

    def jobs(self) -> list[Job]:
        with self._reading() as store:
            return store.jobs()

    def survey(self, job: int | None = None, pass_number: int | None = None) -> Survey:
        with self._lock:
            if not self._queue.closing:
                self.notice_others()
            version, in_hand = self._version, self._writer.place.job
        return self._survey_at(version, in_hand if job is None else job, pass_number)

    def result(self, station: int) -> tuple[StationResult, bool]:
        with self._reading() as store:
            return store.result(station), station in store.discarded()

    def corrections(self, job: int | None = None) -> list[Correction]:
        with self._reading() as store:
            if job is not None:
                store.require(job)
            return store.corrections(job or self._writer.place.job)

    def correct(self, correction: Correction, based_on: int | None = None) -> Correction:
        return self.correct_all([correction], based_on)[0]

    def correct_all(
        self, asked: Sequence[Correction], based_on: int | None = None
    ) -> list[Correction]:
        with self._changing(), (store := self._writer.store).together():
            for correction in asked:
                corrections.check(correction, self._writer.config.well.depth_unit == "ft")
                if based_on is not None:
                    _refuse_if_stale(store.corrected_since(based_on, correction))
            return [store.correct(correction) for correction in asked]

    def start_pass(self, based_on: int | None = None) -> None:
        with self._changing(based_on):
            self._queue.interrupt()
            if self._writer.start_pass():
                log.info("starting pass %d", self._writer.place.pass_number)
            self._load_agenda()

    def start_job(
        self,
        well: Mapping[str, Any] | None = None,
        casing: Mapping[str, Any] | None = None,
        based_on: int | None = None,
    ) -> None:
        with self._changing(based_on):
            self._queue.interrupt()
            self._writer.start_job(well, casing)
            self._load_agenda()
            log.info("starting job %d", self._writer.place.job)

    def finish(self, shutdown: bool = False, based_on: int | None = None) -> None:
        with self._changing(based_on):
            if not self._shutdown:  # or a repeat of the request would be refused
                self._queue.interrupt()
            self._writer.store.close_pass()
            self._finished_by_command, self._shutdown = True, self._shutdown or shutdown
            self._given_up.clear()
            self._load_agenda()
            self._changed()
            log.info("finishing job %d, pass %d", *self._writer.place)

    def arm(self, start_delay_s: float | None = None, based_on: int | None = None) -> None:
        usual_s = memory_of(self._writer.config).start_delay_s
        delay_s = usual_s if start_delay_s is None else start_delay_s
        if not 0 <= delay_s <= MAX_WAIT_S:
            raise InputError(f"a start delay must be from 0 to {MAX_WAIT_S / 86_400:g} days")
        stops = self._queue.stops
        with self._changing(based_on):
            self._queue.interrupt(even_a_plan=True)
            self._disarm()  # so that a cut before the end leaves it safe
            self._writer.start_pass()
            now_s = self._now_s()
            # Another delay is the usual one, begun so much earlier or later.
            self._writer.store.arm(ScheduleMark(usual_s - delay_s, now_s, boot_id(), boot_id()))
            self._load_agenda()
            if self._agenda:
                self._agenda.wait(now_s)
            self._queue.release(stops)
            self.save()
        log.info("armed: the start delay of %g s runs from now", delay_s)

    def disarm(self) -> None:
        memory_of(self._writer.config)
        self._queue.stop()
        with self._changing():
            self._queue.stop()  # in case it was resumed while this waited for the lock
            self._disarm()
        log.info("disarmed")

    def set_time(self, unix_s: float) -> None:
        board_s = self._now_s()  # before any wait for the lock
        if not EARLIEST_UNIX_S <= unix_s <= LATEST_UNIX_S:
            raise InputError("the time must be in seconds since 1970, and from 2000 to 2100")
        with self._changing():
            now, config = self._moment(board_s), self._writer.config
            known_s = clocks.offset_s(self._clock_settings, now)
            if known_s is None or abs(now.tool_unix_s + known_s - unix_s) >= SAME_TIME_S:
                lasting = not config.real_time or bool(
                    config.memory and config.memory.battery_clock
                )
                setting = clocks.Setting(**vars(now), surface_unix_s=unix_s, lasting=lasting)
                self._writer.store.set_clock(setting)
                log.info("the surface clock is %+.1f s from the tool's", unix_s - now.tool_unix_s)

    def set_limits(
        self,
        precision: float | None = None,
        max_drive_s: float | None = None,
        based_on: int | None = None,
    ) -> None:
        with self._changing(based_on, limits_too=True):
            self._writer.set_limits(precision, max_drive_s)

    # What the supervisor calls. Whatever uses the store goes through `using`.

    def using(self, work: Callable[[], T], reopen: bool = False) -> T:
        """Do that with the lock held, if need be after salvaging the store."""
        with self._lock:
            if reopen:
                self._writer.reopen()
                self._rest_note = None
                self._queue.take_notes(self._writer.store.notes())
                self._changed()
            return work()

    @property
    def revision(self) -> int:
        """The store's, when it was last read."""
        return int(self._shown["revision"])

    @property
    def finishing(self) -> bool:
        """Whether any pass was owed a check, when the store was last read."""
        return bool(self._shown["finishing"])

    @property
    def shutdown_asked(self) -> bool:
        """Whether ``finish`` was told to shut the daemon down."""
        return self._shutdown

    def is_over(self) -> bool:
        """Whether to exit: it was told to or its plan is done, and no check is owed."""
        config, place = self._writer.config, self._writer.place
        finished = self._agenda is not None and not self._agenda.left
        if finished and place != self._said_finished:
            log.info("%s", health.finished(config, place))
            self._said_finished = place
            self._end_if_complete()  # its last set-down may have been skipped
            self._changed()
        by_config = finished and config.when_done == "exit" and not self._finished_by_command
        if self._shutdown or by_config:
            self._changed()
        return (self._shutdown or by_config) and not self.finishing

    def consider(self) -> Step:
        """Take stock, and say what comes next."""
        now_s, (order, held) = self._now_s(), self._queue.next_work()
        self.save()
        self.notice_others()
        if self._duty.rested_s <= now_s:
            self.note_rest()
        free = not held and self._armed is not False and not self._shutdown
        agenda = self._agenda if self._agenda and self._agenda.left else None
        if agenda and (held or self._stops != self._queue.stops):
            agenda.interrupted()
        self._stops = self._queue.stops
        step = Step(order=order, rest_s=max(self._duty.rested_s - now_s, 0.0))
        if agenda and free and not order:
            if mark := agenda.mark(now_s):
                self._writer.store.mark_schedule(mark)
            step = replace(step, unasked=True, depth_m=agenda.depth_m, wait=agenda.wait(now_s))
            step = replace(step, zero_test=self._repeat_in(agenda, now_s))
        if self._zero_test_owed and (order or (free and self._closed_after is None)):
            step = replace(step, zero_test=ZeroTest(number=self._writer.zero_tests_made))
        self._show()
        return step

    def triggered(self, whether: bool) -> None:
        """Whether the trigger line has called for the next set-down."""
        if self._agenda:
            self._agenda.triggered = whether

    def prepare(self, order: Order) -> tuple[Measure, int]:
        """The request for a set-down, and the run whose settings it has."""
        self.save()
        writer = self._writer
        if self._closed and writer.start_pass(over=False):
            log.info("starting pass %d, since the last was closed", writer.place.pass_number)
            self._changed()
        station, number = writer.config.station, writer.store.next_station()
        precision = None if station.precision_v else station.precision
        crosstalk = self.crosstalk()
        self._queue.view.begin(
            order.ticket or 0,
            order.depth_m,
            writer.k_in_force().settings,
            crosstalk,
            writer.calibration,
        )
        self.expect_drive(station.max_drive_s)
        limits = precision, station.max_drive_s
        return Measure(number, order.depth_m, *limits, writer.config.casing, crosstalk), writer.run

    def crosstalk(self) -> Crosstalk | None:
        """What the zero tests say of it now."""
        return self._writer.crosstalk(self._wall_clock.read(self._now_s()))

    def expect_drive(self, drive_s: float) -> None:
        """Store the rest that is owed if a drive of about this length never reports."""
        self._keep_rest(self._duty.before(ON_TIME_MARGIN * drive_s + PREPARATION_S, self._now_s()))

    def charge(self, started_s: float, drive_s: float) -> None:
        """Count a drive that has ended against the duty limit. This needs no store."""
        with self._lock:
            self._duty.charge(started_s, drive_s)

    def note_rest(self) -> None:
        """Store the rest that is still owed. The current must be off."""
        self._keep_rest(self._duty.note(self._now_s()))

    def entry(
        self, order: Order, request: Measure, run: int, started_s: float, whole: bool
    ) -> Entry:
        """The circumstances of a set-down, at its centre.

        One that was commanded at a held plan's next depth, and ran its course, is the plan's.
        """
        with self._lock:
            agenda, depth_m = self._agenda, request.depth_m
            origin: Origin = "command"
            if agenda and (order.request is None or (whole and agenda.is_next(depth_m))):
                origin, depth_m = agenda.origin, agenda.depth_m
            started_unix_s, doubtful = self._wall_clock.label(started_s)
            doubtful |= bool(agenda and origin != "command" and agenda.clock_in_doubt)
            # Once the time has been set in this boot, no step of the clock matters.
            tied = any(setting.boot_id == boot_id() for setting in self._clock_settings)
            return Entry(
                id=request.station,
                run=run,
                origin=origin,
                depth_m=depth_m,
                started_unix_s=started_unix_s,
                started_monotonic_s=started_s,
                clock_step=doubtful and not tied,
                simulated=self._writer.config.simulated,
                zero_test=self._writer.zero_test,
                temperature_c=order.temperature_c,
            )

    def keep(self, entry: Entry, recording: Recording, detection: Detection, order: Order) -> int:
        """Store a set-down, go on with the agenda if it was its own, and give its first station."""
        first = self._writer.keep(entry, recording, detection, order.request)[0].station
        if self._agenda and entry.origin != "command":
            self._agenda.advance(recording.duration_s, recording.drive_s)
            self._agenda_station = first
        return first

    def skip(self) -> None:
        """Go on without the agenda's next set-down."""
        if self._agenda:
            self._agenda.advance()
            self._show()

    def keep_zero_test(self, recording: Recording | None, started_s: float) -> bool:
        """Store one if it is good, and say whether it was. Either way, no other is owed."""
        self._zero_test_owed = False
        if self._agenda:
            self._agenda.gap_used = True
        started_unix_s = self._wall_clock.read(started_s)
        return bool(recording and self._writer.keep_zero_test(recording, started_unix_s))

    def keep_self_test(self, verdicts: Sequence[Verdict]) -> None:
        """Store one that gave verdicts."""
        self._writer.store.add_self_test(map(asdict, verdicts))
        self._changed()

    def due_for_check(self) -> Place | None:
        """The pass in hand, if its new stations are worth a check before it ends.

        That is so only if it has been checked before, since they would then stand out.
        """
        self._end_if_complete()
        writer = self._writer
        finished = self._agenda is not None and not self._agenda.left and self._closed_after is None
        if not writer.worth_checking_again(finished):
            return None
        if finished:
            writer.store.end_pass(writer.store.next_station() - 1)
        return writer.place

    def stored(self, first: int) -> tuple[StationResult, ...]:
        """Show a set-down that has been stored and checked, and give its results."""
        self._changed()
        return self._results_of(first)

    def owed(self) -> list[Place]:
        """The passes that have ended and are not final, less those that a check failed on."""
        store = self._writer.store
        owed, stamp = store.owed(), store.stamp()
        return [at for at, last in sorted(owed.items()) if self._given_up.get(at) != (last, stamp)]

    def give_up(self, place: Place, stamp: object) -> bool:
        """If a check has left it owed, try no other until ``finish`` or a change of ``stamp``."""
        last = self._writer.store.owed().get(place)
        if failed := last is not None and stamp == self._writer.store.stamp():
            self._given_up[place] = last, stamp
        self._changed()
        return failed

    def save(self) -> None:
        """Write the requests and notes that the command queue holds only in memory."""
        requests, named = self._queue.unsaved()
        if requests or named:
            store = self._writer.store
            with store.together():
                store.keep_requests(requests)
                store.keep_notes(named)
            self._queue.saved(requests, named)

    def notice_others(self) -> None:
        """Catch up if another program has written to the store, or has taken it away."""
        store = self._writer.store
        store.keep_in_place()
        if (store.restorations, store.outside_version()) != self._version[:2]:
            self._changed()

    # Its own state.

    @property
    def _armed(self) -> bool | None:
        """``None`` unless in memory mode."""
        if (memory := self._writer.config.memory) is None:
            return None
        return not memory.wait_for_arm if self._arming is None else self._arming

    @property
    def _closed(self) -> bool:
        return self._closed_after is not None and self._closed_after >= self._next_station - 1

    def _load_agenda(self) -> None:
        store, config = self._writer.store, self._writer.config
        entries, self._closed_after = store.entries(*self._writer.place), store.closed_after()
        self._agenda: Agenda | None = agenda_for(config, entries, store.schedule_mark())
        if self._agenda and self._closed_after is not None:
            self._agenda.abandon()
        self._finished_by_command &= self._closed_after is not None
        self._agenda_station = max((e.id for e in entries if e.origin != "command"), default=0)
        self._arming = store.arming()

    def _hold_if_only_damage_is_left(self) -> None:
        """A garbled row can make a plan that has ended seem to lack a station."""
        store, place = self._writer.store, self._writer.place
        ended = self._agenda and self._agenda.left and place in store.ended(store.last_stations())
        if ended and not store.is_whole(entry.id for entry in store.entries(*place)):
            store.keep_notes({notes.HOLD: notes.HELD_BY_DAMAGE})

    def _end_if_complete(self) -> None:
        """A plan's last set-down ends its pass. Arming serves for one schedule."""
        store = self._writer.store
        if self._agenda and not self._agenda.left and self._agenda_station:
            with store.together():
                last = self._results_of(self._agenda_station)[-1:]
                store.end_pass(last[0].station if last else self._agenda_station)
                store.forget_arming()
            self._arming = self._arming and None

    def _repeat_in(self, agenda: Agenda, now_s: float) -> ZeroTest | None:
        """One zero test in the gap before the agenda's next set-down, if that delays nothing."""
        config = self._writer.config
        if agenda.gap_used or agenda.due_s is None or not (block := config.plan or config.memory):
            return None
        from_s = max(now_s, self._duty.rested_s)
        room_s = min(
            block.zero_test_s,
            config.safety.max_on_s / ON_TIME_MARGIN,
            self._duty.room_s(from_s, agenda.due_s) / ON_TIME_MARGIN,
            (agenda.due_s - from_s - config.station.listen_s - PREPARATION_S) / ON_TIME_MARGIN,
        )
        if room_s < SHORTEST_ZERO_TEST_S:
            return None
        return ZeroTest(room_s, self._writer.zero_tests_made, moving=True)

    def _keep_rest(self, note: str) -> None:
        if note != self._rest_note:
            self._writer.store.keep_notes({notes.REST: note})
            self._rest_note = note

    def _changed(self) -> None:
        """Read again what the status shows of the store."""
        writer, store, job = self._writer, self._writer.store, self._writer.place.job
        # Its last part is the revision, but a hand's damage to the store changes only the others.
        self._version = store.restorations, store.outside_version(), store.revision()
        self._next_station, self._clock_settings = store.next_station(), store.clock_settings()
        last = store.newest_results()
        self._shown = {
            "well": corrections.well_name(store.corrections(job), writer.config.well.name),
            "job": job,
            "pass_number": writer.place.pass_number,
            "revision": max(self._version[-1], self._shown.get("revision", 0)),
            "stations": writer.stations,
            "last": last[-1] if last else None,
            "last_results": last,
            "temperature_c": last[-1].temperature_c if last else None,
            "final": bool(store.last_stations(job))
            and not store.last_stations(job, unsettled=True),
            "finishing": bool(self.owed()),
            "precision": writer.config.station.precision,
            "max_drive_s": writer.config.station.max_drive_s,
            "depth_unit": writer.config.well.depth_unit or "m",
            "taps": writer.config.tool.taps,
            "shoe_depth_m": writer.config.well.shoe_depth_m,
        }
        self._show()

    def _show(self) -> None:
        """Bring the status up to date, from memory."""
        agenda, depths = self._agenda, self._writer.config.tool.depths
        shown = self._shown | {
            "finished": agenda is not None and not agenda.left,
            "closed": self._closed,
            "clock_offset_s": clocks.offset_s(self._clock_settings, self._moment(self._now_s())),
            "next_depth_m": agenda.depth_m if agenda else None,
            "stations_planned": agenda.planned * depths if agenda else 0,
        }
        due_s = agenda.due_s if agenda else None
        may_test = self._armed is not False and self._closed_after is None
        self._queue.show(
            Standing(
                shown=shown,
                stations_left=agenda.left * depths if agenda else 0,
                armed=self._armed,
                zero_test_owed=self._zero_test_owed and may_test,
                shutting_down=self._shutdown,
                due_s=None if due_s is None else max(due_s, self._duty.rested_s),
                rest_of_plan_s=agenda.rest_s(self._writer.config) if agenda else None,
            )
        )

    @contextmanager
    def _reading(self) -> Iterator[Reader]:
        try:
            with Reader(self._path) as store:
                yield store
        except StoreError as error:  # it must not pass for "no such station"
            raise ServiceError(str(error)) from error

    @contextmanager
    def _changing(self, based_on: int | None = None, limits_too: bool = False) -> Iterator[None]:
        with self._lock:
            if self._queue.closing:
                raise BusyError("the daemon is shutting down")
            try:
                self.save()  # a request's number goes before its effect
                if based_on is not None:
                    _refuse_if_stale(self._writer.store.moved_on_since(based_on, limits_too))
                try:
                    yield
                finally:
                    if self._writer.store.revision() != self._version[-1]:
                        self._changed()
                    self._show()
            except StoreError as error:
                raise ServiceError(str(error)) from error
        self._queue.wake()

    def _disarm(self) -> None:
        self._arming = False  # first, so that it holds even if the disk refuses
        self._writer.store.disarm()

    def _moment(self, board_s: float) -> clocks.Moment:
        return clocks.Moment(
            job=self._writer.place.job,
            next_station=self._next_station,
            tool_unix_s=self._wall_clock.read(board_s),
            monotonic_s=board_s if self._writer.config.real_time else None,
            boot_id=boot_id(),
        )

    def _read_clock(self) -> tuple[float, float]:
        """This takes no lock, since the status must never wait."""
        now_s = self._now_s()
        return now_s, self._wall_clock.read(now_s)

    def _read_survey(self, version: object, job: int, pass_number: int | None) -> Survey:
        with self._reading() as store:
            return store.survey(job, pass_number)

    def _results_of(self, station: int) -> tuple[StationResult, ...]:
        try:
            return self._writer.store.set_down_of(station)
        except StoreError:
            raise
        except InputError:
            return ()

    def _ending(self, request: Request) -> Outcome:
        if request.station is None:
            return Outcome(error=request.error or "the daemon ended before the station did")
        return outcome_of(request.station, self._results_of(request.station))

    def _last_self_test(self) -> SelfTestReport | None:
        for test in self._writer.store.self_tests()[-1:]:
            return SelfTestReport(
                number=test.number,
                done=True,
                passed=test.passed,
                verdicts=tuple(Verdict(**verdict) for verdict in test.verdicts),
                made_unix_s=test.made_unix_s,
                earlier_run=True,
            )
        return None


def outcome_of(station: int, results: tuple[StationResult, ...]) -> Outcome:
    """Of a set-down that was stored, and begins with that station."""
    if not results:
        return Outcome(error=f"station {station} was stored, but its result is damaged")
    return Outcome(result=results[-1], results=results)


def _refuse_if_stale(change: str | None) -> None:
    if change:
        raise StaleError(f"nothing was done, because since you last looked {change}")
