"""The daemon's main loop. It fits and stores only between stations, with the current off."""

import logging
import time
from contextlib import suppress
from dataclasses import replace
from typing import Protocol

from dsp.flags import Flag
from service.acquisition.messages import Listen, Measure, Reply, SelfTest, Wait, ZeroTest
from service.acquisition.process import AcquisitionLostError, AcquisitionProcess
from service.config.model import Config
from service.control.commands import Outcome, Problem, State
from service.daemon import health
from service.daemon.agenda import LONGEST_WAIT_S
from service.daemon.background import AbandonedError
from service.daemon.command_queue import CommandQueue, Order
from service.daemon.duty import SELF_TEST_S
from service.daemon.heat import Heat
from service.daemon.logbook import DaemonLogbook, outcome_of
from service.daemon.pass_checks import PassChecker
from service.daemon.store_writer import StoreWriter
from service.daemon.watch import Watch
from service.errors import InputError
from service.station.entry import Entry
from service.station.recording import Recording
from service.station.results import StationResult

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
        self._heat = Heat(config.temperature)
        self.skipped = 0
        """Set-downs of the plan or the schedule that could not be begun."""
        self.done = False
        """Whether it ended because its work was over, and not for a signal or a fault."""
        if too_deep := store_writer.config.plan_below_shoe():
            log.warning("%s", too_deep)

    @property
    def told_to_shut_down(self) -> bool:
        """Whether it ended because ``finish`` told it to."""
        return self.done and self._book.shutdown_asked

    def run(self, listener: Listener) -> None:
        """Work until told to shut down, or until the pass is done and the config says to exit."""
        try:
            self._watch.await_acquisition()
            self._watch.notifier.ready()
            log.info("ready, on the %s", "simulator" if self._config.simulated else "board")
            now = self._queue.status()  # after a command, the config may name another well
            log.info("in job %d, pass %d, of the well %r", now.job, now.pass_number, now.well)
            while not self._queue.closing and not self.done:
                try:
                    self._checker.catch_up()
                    self.done = self._watch.storing(self._book.is_over)
                    if not self.done:
                        self._step(listener)
                except AcquisitionLostError as lost:
                    self._watch.replace_acquisition(lost)
        except AbandonedError:
            pass
        finally:
            self._watch.notifier.stopping()
            self._queue.close()
            with suppress(InputError):  # this also waits out a command
                self._book.using(self._book.save)
                if not self._acquisition.vitals.current_on:
                    self._book.using(self._book.note_rest)

    def _step(self, listener: Listener) -> None:
        step = self._watch.storing(self._book.consider)
        if not (step.order or step.unasked or step.zero_test):
            self._queue.enter(State.IDLE)
            self._watch.doze()
        elif step.order and step.order.listen:  # it owes no rest, and must bring on no zero test
            if self._queue.begin(step.order):
                self._listen(step.order.listen)
        elif step.rest_s > 1e-6:
            self._wait(Wait(min(step.rest_s, LONGEST_WAIT_S)), State.RESTING)
        elif self._too_hot():
            self._queue.enter(State.RESTING)
            self._watch.doze()
        elif step.zero_test:
            self._zero_test(step.zero_test)
        elif step.wait:
            triggered = self._wait(step.wait, State.WAITING)
            self._book.using(lambda: self._book.triggered(triggered))
        elif begun := self._queue.begin(step.order, step.depth_m):
            if begun.ticket is None:
                self._self_test(begun)
            else:
                self._set_down(begun, listener)

    def _too_hot(self) -> bool:
        self._watch.report(Problem.TEMPERATURE, self._heat.read())
        return self._heat.too_hot

    def _wait(self, wait: Wait, state: State) -> bool:
        """Returns whether the trigger line ended it."""
        self._queue.enter(state)
        if wait.for_trigger or not self._config.real_time:
            return self._acquisition.ask(wait, self._watch.attend).triggered
        end_s, revision = time.monotonic() + wait.duration_s, self._book.revision
        while (left_s := end_s - time.monotonic()) > 0:
            if self._acquisition.vitals.stop or self._book.revision != revision:
                break
            self._watch.doze(left_s)
        return False

    def _zero_test(self, request: ZeroTest) -> None:
        drive_s = request.duration_s or self._config.station.zero_test_s
        level = logging.DEBUG if request.moving else logging.INFO
        log.log(level, "measuring the crosstalk for %.0f s", drive_s)
        self._queue.view.begin(0, None, self._config, None)
        self._watch.storing(lambda: self._book.expect_drive(drive_s))
        reply = self._drive(request, State.PREPARING)
        recording = reply.recording
        if recording and Flag.STOPPED in recording.flags:
            return
        started_s = reply.now_s - (recording.duration_s if recording else 0.0)
        if not self._watch.storing(lambda: self._book.keep_zero_test(recording, started_s)):
            loss = "a repeat of the zero test failed" if request.moving else health.NO_ZERO_TEST
            reason = recording.note if recording else reply.error
            self._watch.report(Problem.ANALOG, f"{loss}: {reason}")
        elif found := self._watch.storing(self._book.crosstalk):
            nanovolts = ", ".join(f"{1e9 * volts:.1f}" for volts in found.measurement.volts)
            log.log(level, "crosstalk: %s nV, from the top segment down", nanovolts)

    def _listen(self, request: Listen) -> None:
        self._queue.view.begin(0, None, self._config, None)
        reply = self._acquisition.ask(request, self._watch.attend)
        error = str(reply.error) if reply.error else None
        self._queue.end(Outcome(error=error), heard=reply.recording)

    def _self_test(self, order: Order) -> None:
        self._watch.storing(self._book.save)
        self._watch.storing(lambda: self._book.expect_drive(SELF_TEST_S))
        if not self._queue.in_hand(order):
            return
        reply = self._drive(SelfTest(self._writer.config.casing), State.TESTING)
        if reply.error or self._acquisition.vitals.stop:
            if self._queue.in_hand(order):
                self._queue.end(Outcome(error=str(reply.error or "stopped")))
            return
        verdicts = tuple(map(health.verdict_of, reply.findings))
        self._watch.report(Problem.SELF_TEST, health.failures(verdicts))
        self._watch.storing(lambda: self._book.keep_self_test(verdicts))
        if self._queue.in_hand(order):
            self._queue.end(Outcome(), verdicts)

    def _set_down(self, order: Order, listener: Listener) -> None:
        request, run = self._watch.storing(lambda: self._book.prepare(order))
        if not self._queue.in_hand(order):  # the store kept it waiting, and the tool may have moved
            return
        reply, unasked = self._drive(request, State.PREPARING), order.request is None
        self._book.using(lambda: self._book.triggered(False))
        if (recording := reply.recording) is None:
            log.error("station %d cannot be measured: %s", request.station, reply.error)
            if unasked:
                self.skipped += 1
                self._book.using(self._book.skip)
            self._queue.end(Outcome(error=str(reply.error)))
        elif (stopped := Flag.STOPPED in recording.flags) and unasked:
            log.info("station %d: %s; it will be measured again", request.station, recording.note)
            self._queue.end(Outcome(error=recording.note))
        else:
            self._queue.enter(State.STORING)
            started_s = reply.now_s - recording.duration_s
            entry = self._book.entry(order, request, run, started_s, whole=not stopped)
            if entry.temperature_c is None:
                entry = replace(entry, temperature_c=self._heat.celsius)
            results = self._keep(order, entry, recording)
            left = self._queue.status().stations_left
            for count, result in enumerate(results, 1):
                listener(result, left + (len(results) - count) * unasked)

    def _keep(self, order: Order, entry: Entry, recording: Recording) -> tuple[StationResult, ...]:
        detection = self._writer.fit(recording)
        first = self._watch.storing(lambda: self._book.keep(entry, recording, detection, order))
        with suppress(AbandonedError):  # it is stored, so it is still reported
            self._checker.after_station()
        results = self._watch.storing(lambda: self._book.stored(first))
        for problem, message in health.symptoms(results, recording).items():
            self._watch.report(problem, message)
        if self._queue.in_hand(order):  # after a failure of the disk, it may be another's turn
            self._queue.end(outcome_of(first, results))
        return results

    def _drive(self, request: Measure | ZeroTest | SelfTest, state: State) -> Reply:
        """The only way by which the daemon has the current switched on."""
        self._queue.enter(state)
        started_s, reply = self._acquisition.now_s, None
        try:
            reply = self._acquisition.ask(request, self._watch.attend)
        finally:
            if reply and (recording := reply.recording):
                self._book.charge(reply.now_s - recording.duration_s, recording.drive_s)
                self._watch.acquisition_works()
            else:  # as though the current had been on throughout
                self._book.charge(started_s, self._acquisition.now_s - started_s)
        with suppress(InputError):  # if not now, the next write does it or meets the fault
            self._book.using(self._book.save)  # a hold may be what ended the drive
            self._book.using(self._book.note_rest)
        return reply
