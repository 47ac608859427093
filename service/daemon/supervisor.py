"""The daemon's main loop. It fits and stores only between stations, with the current off."""

import logging
import time
from contextlib import suppress
from functools import partial
from typing import Protocol

from dsp.flags import Flag
from service.acquisition.messages import Measure, Reply, Request, SelfTest, Wait, ZeroTest
from service.acquisition.process import AcquisitionLostError, AcquisitionProcess
from service.config.model import Config
from service.control.commands import Outcome, Problem, State
from service.daemon import health
from service.daemon.agenda import LONGEST_WAIT_S, Agenda
from service.daemon.background import AbandonedError
from service.daemon.command_queue import CommandQueue, Order
from service.daemon.logbook import DaemonLogbook
from service.daemon.pass_checks import PassChecker
from service.daemon.store_writer import StoreWriter
from service.daemon.watch import Watch
from service.errors import InputError
from service.station.entry import Entry
from service.station.recording import Recording
from service.station.results import StationResult
from service.store.runs import Place

log = logging.getLogger(__name__)


class Listener(Protocol):
    """Hears of each station once it is stored."""

    def __call__(self, result: StationResult, stations_left: int) -> None: ...


class Supervisor:
    """Decides what acquisition does next, and looks after what comes back."""

    def __init__(
        self,
        config: Config,
        acquisition: AcquisitionProcess,
        command_queue: CommandQueue,
        store_writer: StoreWriter,
    ) -> None:
        self._config = config
        self._acquisition = acquisition
        self._queue = command_queue
        self._writer = store_writer
        self._book = DaemonLogbook(store_writer, command_queue, lambda: acquisition.now_s)
        self._watch = Watch(acquisition, command_queue, store_writer, self._book)
        self._checker = PassChecker(store_writer, self._book, self._watch)
        self._zero_test_owed = bool(config.station.zero_test_s) and store_writer.zero_test is None
        self._said_finished: Place | None = None
        self.skipped = 0
        """Stations of the plan or the schedule that could not be begun."""
        self._watch.report(Problem.STORE, store_writer.warning)
        if too_deep := store_writer.config.plan_below_shoe():
            log.warning("%s", too_deep)
        command_queue.view.correct = store_writer.without_crosstalk

    def run(self, listener: Listener) -> None:
        """Work until told to shut down, or until the pass is done and the config says to exit."""
        try:
            self._watch.await_acquisition()
            self._watch.notifier.ready()
            log.info("ready, on the %s", "simulator" if self._config.simulated else "board")
            now = self._queue.standing  # after a command, the config may name another well
            log.info("in job %d, pass %d, of the well %r", now.job, now.pass_number, now.well)
            while not self._queue.closing:
                try:
                    self._checker.catch_up()
                    if self._is_finished() and self._config.when_done == "exit":
                        break
                    self._step(listener)
                except AcquisitionLostError as lost:
                    self._watch.replace_acquisition(lost)
        except AbandonedError:
            pass
        finally:
            self._watch.notifier.stopping()
            self._queue.closing = True
            self._queue.end(Outcome(error="the daemon has shut down"))
            with self._book.lock, suppress(InputError):  # this also waits out a command
                self._book.save()

    def _is_finished(self) -> bool:
        with self._book.lock:
            place, finished = self._writer.place, self._book.finished
        if finished and place != self._said_finished:
            log.info("%s", health.finished(self._config, place))
            self._said_finished = place
        return finished

    def _step(self, listener: Listener) -> None:
        order, agenda, wait, may_drive = self._watch.storing(self._consider)
        resting_s = self._book.rested_s - self._acquisition.now_s
        if self._zero_test_owed and may_drive:
            self._zero_test()
        elif not (order or agenda):
            self._queue.state = State.IDLE
            self._watch.doze()
        elif resting_s > 1e-6:
            self._wait(Wait(min(resting_s, LONGEST_WAIT_S)), State.RESTING)
        elif agenda and wait:
            agenda.triggered = self._wait(wait, State.WAITING)
        elif begun := self._queue.begin(order, agenda.depth_m if agenda else None):
            if begun.ticket is None:
                self._self_test(begun)
            else:
                self._station(begun, agenda, listener)

    def _consider(self) -> tuple[Order | None, Agenda | None, Wait | None, bool]:
        """The order in hand, or else the agenda and its wait; and whether current is welcome."""
        book, now_s = self._book, self._acquisition.now_s
        order, held = self._queue.next_work()
        book.save()
        book.notice_others()
        free = not held and book.armed is not False
        agenda = book.agenda if free and not order and not book.finished else None
        if agenda and (mark := agenda.mark(now_s)):
            self._writer.store.mark_schedule(mark)
        if order or agenda:
            self._queue.view.settings = self._writer.terms().settings
        book.show()
        return order, agenda, agenda.wait(now_s) if agenda else None, bool(order) or free

    def _wait(self, wait: Wait, state: State) -> bool:
        """Returns whether the trigger line ended it."""
        if wait.for_trigger or not self._config.real_time:
            return self._ask(wait, state).triggered
        self._queue.state = state
        end_s = time.monotonic() + wait.duration_s
        while (left_s := end_s - time.monotonic()) > 0:
            if self._acquisition.vitals.stop or self._book.corrected:
                break
            self._watch.doze(left_s)
        return False

    def _zero_test(self) -> None:
        log.info("measuring the crosstalk for %g s", self._config.station.zero_test_s)
        self._queue.view.begin(0, None)
        reply = self._ask(ZeroTest(), State.PREPARING)
        recording = reply.recording
        if recording and Flag.STOPPED in recording.flags:
            return
        self._zero_test_owed = False
        if crosstalk := recording and self._watch.storing(
            lambda: self._writer.keep_zero_test(recording)
        ):
            pair = crosstalk.measurement
            log.info(
                "crosstalk: upper %.1f nV, lower %.1f nV", pair.upper_v * 1e9, pair.lower_v * 1e9
            )
        else:
            reason = recording.note if recording else reply.error
            self._watch.report(
                Problem.ANALOG, f"no zero test, so crosstalk is not removed: {reason}"
            )

    def _self_test(self, order: Order) -> None:
        self._watch.storing(self._book.save)
        if not self._queue.in_hand(order):
            return
        started_s = self._acquisition.now_s
        reply = self._ask(SelfTest(self._writer.config.casing), State.TESTING)
        # As though the current had been on throughout.
        self._book.rested_s = started_s + (reply.now_s - started_s) / self._config.safety.max_duty
        if reply.error or self._acquisition.vitals.stop:
            self._queue.end(Outcome(error=str(reply.error or "stopped")))
        else:
            verdicts = tuple(map(health.verdict_of, reply.findings))
            self._watch.report(Problem.SELF_TEST, health.failures(verdicts))
            self._queue.end(Outcome(), verdicts)

    def _station(self, order: Order, agenda: Agenda | None, listener: Listener) -> None:
        request, run = self._watch.storing(partial(self._prepare, order))
        if not self._queue.in_hand(order):  # the store kept it waiting, and the tool may have moved
            return
        reply = self._ask(request, State.PREPARING)
        recording = reply.recording
        if agenda:
            agenda.triggered = False
        if recording is None:
            log.error("station %d cannot be measured: %s", request.station, reply.error)
            if agenda:
                self.skipped += 1
                with self._book.lock:
                    agenda.advance()
                    self._book.show()
            self._queue.end(Outcome(error=str(reply.error)))
        elif agenda and Flag.STOPPED in recording.flags:
            log.info("station %d: %s; it will be measured again", request.station, recording.note)
            self._queue.end(Outcome(error=recording.note))
        else:
            self._queue.state = State.STORING
            entry = self._entry(request, run, agenda, reply.now_s - recording.duration_s)
            listener(self._keep(order, entry, recording, agenda), self._queue.stations_left)

    def _prepare(self, order: Order) -> tuple[Measure, int]:
        """The request for a station, and the run whose settings it has."""
        self._book.save()
        writer, number = self._writer, self._writer.store.next_station()
        station = writer.config.station
        precision = None if station.precision_v else station.precision
        casing = writer.config.casing
        return Measure(number, order.depth_m, precision, station.max_drive_s, casing), writer.run

    def _entry(self, request: Measure, run: int, agenda: Agenda | None, started_s: float) -> Entry:
        started_unix_s, doubtful = self._book.wall_clock.label(started_s)
        doubtful |= bool(agenda and agenda.clock_in_doubt)
        return Entry(
            id=request.station,
            run=run,
            origin=agenda.origin if agenda else "command",
            depth_m=request.depth_m,
            started_unix_s=started_unix_s,
            started_monotonic_s=started_s,
            clock_step=doubtful and not self._book.clock_is_tied(),
            simulated=self._config.simulated,
            zero_test=self._writer.zero_test,
        )

    def _keep(
        self, order: Order, entry: Entry, recording: Recording, agenda: Agenda | None
    ) -> StationResult:
        writer, detection = self._writer, self._writer.fit(recording)
        result = self._watch.storing(
            lambda: writer.keep(entry, recording, detection, order.request)
        )
        with self._book.lock:
            if agenda:
                agenda.advance()
        with suppress(AbandonedError):  # it is stored, so it is still reported
            self._checker.after_station()
        self._watch.storing(self._book.stored)
        with self._book.lock, suppress(InputError):
            result = writer.store.result(entry.id)
        for problem, message in health.symptoms(result, recording).items():
            self._watch.report(problem, message)
        if self._queue.in_hand(order):  # after a failure of the disk, it may be another's turn
            self._queue.end(Outcome(result=result))
        return result

    def _ask(self, request: Request, state: State) -> Reply:
        self._queue.state = state
        reply = self._acquisition.ask(request, self._watch.attend)
        if recording := reply.recording:
            self._watch.losses = 0
            started_s = reply.now_s - recording.duration_s
            self._book.rested_s = started_s + recording.drive_s / self._config.safety.max_duty
        return reply
