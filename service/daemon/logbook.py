"""The commands that read or write the store, and where the job in hand stands.

They run in the caller's thread. One lock guards the writer and the agenda, and the supervisor
never waits for it while the current is on.
"""

import json
import logging
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

from service.config.jobs import MAX_WAIT_S
from service.control.commands import BusyError, Outcome
from service.daemon.agenda import Agenda, agenda_for, memory_of
from service.daemon.command_queue import CommandQueue, Standing
from service.daemon.store_writer import StoreWriter
from service.daemon.tickets import REMEMBERED
from service.daemon.wallclock import WallClock
from service.errors import InputError, ServiceError
from service.station.jobs import Correction, Job
from service.station.results import StationResult, Survey
from service.store import Reader, clocks, corrections
from service.store.connection import StoreError
from service.store.ledger import Request
from service.store.writer import ScheduleMark, boot_id

log = logging.getLogger(__name__)

SAME_TIME_S = 1.0  # a controller may send the time in every cycle, and in whole seconds
EARLIEST_UNIX_S, LATEST_UNIX_S = 946_684_800, 4_102_444_800  # the years 2000 and 2100
_LINK = "link/"  # before the name of a note that a link keeps


class DaemonLogbook:
    """Implements ``Logbook``."""

    def __init__(
        self, writer: StoreWriter, queue: CommandQueue, now_s: Callable[[], float]
    ) -> None:
        self.lock = threading.RLock()
        self.rested_s = 0.0
        """When the duty limit next lets the current on."""
        self.corrected = True
        """Whether results may no longer follow from their depths and discards."""
        self._writer, self._queue, self._now_s = writer, queue, now_s
        self._path = writer.store.path
        self._revision = 0
        self._arming: bool | None = None
        self._survey_at = lru_cache(maxsize=4)(self._read_survey)
        notes = writer.store.notes()
        results = (result for result, _ in writer.store.results().values())
        ended_unix_s = max((r.started_unix_s + r.duration_s for r in results), default=0.0)
        self.wall_clock = WallClock(writer.config.real_time, ended_unix_s)
        self._load_agenda()
        self.changed()
        queue.remember(
            [(request, self._ending(request)) for request in writer.store.requests(REMEMBERED)],
            {
                name.removeprefix(_LINK): json.loads(text)
                for name, text in notes.items()
                if name.startswith(_LINK)
            },
        )
        queue.clock, queue.logbook = self._read_clock, self

    # What users call, from any thread.

    def jobs(self) -> list[Job]:
        with self._reading() as store:
            return store.jobs()

    def survey(self, job: int | None = None, pass_number: int | None = None) -> Survey:
        with self.lock:
            if not self._queue.closing:
                self.notice_others()
            revision, in_hand = self._revision, self._writer.place.job
        return self._survey_at(revision, in_hand if job is None else job, pass_number)

    def result(self, station: int) -> tuple[StationResult, bool]:
        with self._reading() as store:
            return store.result(station), station in store.discarded()

    def corrections(self, job: int | None = None) -> list[Correction]:
        with self._reading() as store:
            if job is not None:
                store.require(job)
            return store.corrections(job or self._writer.place.job)

    def correct(self, correction: Correction) -> Correction:
        with self._changing():
            made = self._writer.store.correct(correction)
            self.corrected = True
        return made

    def start_pass(self) -> None:
        with self._changing():
            self._queue.interrupt()
            if self._writer.start_pass():
                self._load_agenda()
                log.info("starting pass %d", self._writer.place.pass_number)

    def start_job(
        self, well: Mapping[str, Any] | None = None, casing: Mapping[str, Any] | None = None
    ) -> None:
        with self._changing():
            self._queue.interrupt()
            self._writer.start_job(well, casing)
            self._load_agenda()
            log.info("starting job %d", self._writer.place.job)

    def arm(self, start_delay_s: float | None = None) -> None:
        usual_s = memory_of(self._writer.config).start_delay_s
        delay_s = usual_s if start_delay_s is None else start_delay_s
        if not 0 <= delay_s <= MAX_WAIT_S:
            raise InputError(f"a start delay must be from 0 to {MAX_WAIT_S / 86_400:g} days")
        stops = self._queue.stops
        with self._changing():
            self._queue.interrupt(even_a_plan=True)
            self._disarm()  # so that a cut before the end leaves it safe
            self._writer.start_pass()
            now_s = self._now_s()
            # Another delay is the usual one, begun so much earlier or later.
            self._writer.store.arm(ScheduleMark(usual_s - delay_s, now_s, boot_id(), boot_id()))
            self._load_agenda()
            if self.agenda:
                self.agenda.wait(now_s)
            self._queue.release(stops)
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

    def set_limits(self, precision: float | None = None, max_drive_s: float | None = None) -> None:
        with self._changing():
            self._writer.set_limits(precision, max_drive_s)

    # What the supervisor calls, with the lock held.

    @property
    def armed(self) -> bool | None:
        """``None`` unless in memory mode."""
        if (memory := self._writer.config.memory) is None:
            return None
        return not memory.wait_for_arm if self._arming is None else self._arming

    @property
    def finished(self) -> bool:
        """Whether there is a plan or a schedule, and nothing is left of it."""
        return self.agenda is not None and not self.agenda.left

    def save(self) -> None:
        """Write the requests and notes that the command queue holds only in memory."""
        requests, notes = self._queue.unsaved()
        if requests or notes:
            store = self._writer.store
            with store.together():
                store.keep_requests(requests)
                store.keep_notes({_LINK + name: json.dumps(text) for name, text in notes.items()})
            self._queue.saved(requests, notes)

    def notice_others(self) -> None:
        """Catch up if another program has written to the store, as ``reprocess`` does."""
        if self._writer.store.outside_version() != self._outside_version:
            self.changed()

    def stored(self) -> None:
        """After a station. Arming serves for one schedule, whatever becomes of its stations."""
        if self.finished and self._arming:
            self._writer.store.forget_arming()
            self._arming = None
        self.changed()

    def changed(self) -> None:
        """Read again what the status shows of the store."""
        writer, store = self._writer, self._writer.store
        self._outside_version, self._next_station = store.outside_version(), store.next_station()
        self._clock_settings = store.clock_settings()
        self._well = corrections.well_name(
            store.corrections(writer.place.job), writer.config.well.name
        )
        self._last = store.newest_result()
        self._revision += 1
        self.show()

    def show(self) -> None:
        """Bring the status up to date, from memory."""
        writer, agenda = self._writer, self.agenda
        self._queue.standing = Standing(
            well=self._well,
            job=writer.place.job,
            pass_number=writer.place.pass_number,
            revision=self._revision,
            finished=self.finished,
            armed=self.armed,
            clock_offset_s=clocks.offset_s(self._clock_settings, self._moment(self._now_s())),
            next_depth_m=agenda.depth_m if agenda else None,
            precision=writer.config.station.precision,
            max_drive_s=writer.config.station.max_drive_s,
        )
        self._queue.show(self._last, writer.stations, agenda.left if agenda else 0)

    def clock_is_tied(self) -> bool:
        """Whether the time has been set since this boot, so that no step of the clock matters."""
        return any(setting.boot_id == boot_id() for setting in self._clock_settings)

    @contextmanager
    def _reading(self) -> Iterator[Reader]:
        try:
            with Reader(self._path) as store:
                yield store
        except StoreError as error:  # it must not pass for "no such station"
            raise ServiceError(str(error)) from error

    @contextmanager
    def _changing(self) -> Iterator[None]:
        with self.lock:
            if self._queue.closing:
                raise BusyError("the daemon is shutting down")
            try:
                self.save()  # a request's number goes before its effect
                written = self._writer.store.changes()
                try:
                    yield
                finally:
                    if self._writer.store.changes() != written:
                        self.changed()
            except StoreError as error:
                raise ServiceError(str(error)) from error
        self._queue.wake()

    def _load_agenda(self) -> None:
        store = self._writer.store
        mark = store.schedule_mark()
        self.agenda: Agenda | None = agenda_for(
            self._writer.config, store.entries(*self._writer.place), mark
        )
        self._arming = store.arming()

    def _disarm(self) -> None:
        self._arming = False  # first, so that it holds even if the disk refuses
        self._writer.store.disarm()

    def _moment(self, board_s: float) -> clocks.Moment:
        return clocks.Moment(
            job=self._writer.place.job,
            next_station=self._next_station,
            tool_unix_s=self.wall_clock.read(board_s),
            monotonic_s=board_s if self._writer.config.real_time else None,
            boot_id=boot_id(),
        )

    def _read_clock(self) -> tuple[float, float | None]:
        """This takes no lock, since the status must never wait."""
        now_s, agenda = self._now_s(), self.agenda
        due_s = agenda.due_s if agenda else None
        left_s = None if due_s is None else max(due_s, self.rested_s) - now_s
        return self.wall_clock.read(now_s), left_s if left_s and left_s > 0 else None

    def _read_survey(self, revision: int, job: int, pass_number: int | None) -> Survey:
        with self._reading() as store:
            return store.survey(job, pass_number)

    def _ending(self, request: Request) -> Outcome:
        if request.station is None:
            return Outcome(error=request.error or "the daemon ended before the station did")
        try:
            return Outcome(result=self._writer.store.result(request.station))
        except InputError as error:
            return Outcome(error=str(error))
