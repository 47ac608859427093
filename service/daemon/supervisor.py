"""The daemon's main loop. It fits and stores only between stations, with the current off."""

import logging
import time
from collections.abc import Callable
from typing import Protocol, TypeVar

from dsp.flags import Flag
from hal.errors import HardwareError
from service.acquisition.messages import Measure, Reply, Request, Wait, ZeroTest
from service.acquisition.process import POLL_S, AcquisitionLostError, AcquisitionProcess
from service.config.model import Config
from service.control.commands import Outcome, Problem, State
from service.daemon.command_queue import CommandQueue, Order
from service.daemon.jobs import LONGEST_WAIT_S, Job, job_for
from service.daemon.store_writer import StoreWriter
from service.daemon.wallclock import WallClock
from service.errors import InputError, ServiceError
from service.station.entry import Entry
from service.station.recording import Recording
from service.station.results import StationResult
from service.store.connection import DamagedStoreError
from service.systemd import Notifier

log = logging.getLogger(__name__)
T = TypeVar("T")

MAX_LOSSES = 3  # of the acquisition process in a row; then systemd restarts everything
STORE_RETRY_S = 2.0
_SYMPTOMS = {
    Problem.CONVERTER: {Flag.CONVERTER_FAULT},
    Problem.ANALOG: {
        Flag.NO_CURRENT,
        Flag.NO_REVERSAL,
        Flag.LOST_TAP,
        Flag.TRIM_LIMIT,
        Flag.CLIPPED,
    },
    Problem.TIMING: {Flag.LOST_WORDS, Flag.LATE_EDGES},
    Problem.CLOCK: {Flag.CLOCK_STEP},
}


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
        self._notifier = Notifier()
        self._job = job_for(config, store_writer.store)
        self._zero_test_owed = bool(config.station.zero_test_s) and store_writer.zero_test is None
        self._rested_s = 0.0
        self._losses = 0
        self._announced = ""
        self.skipped = 0
        """Stations of the job that could not be begun."""
        results = [result for result, _ in store_writer.store.results().values()]
        ended_unix_s = max((r.started_unix_s + r.duration_s for r in results), default=0.0)
        self._wall_clock = WallClock(config.real_time, ended_unix_s)
        self._last = results[-1] if results else None
        self._show_store()
        self._report(Problem.STORE, store_writer.warning)
        command_queue.view.correct = store_writer.without_crosstalk

    def run(self, listener: Listener) -> None:
        """Work until told to shut down, or until the job is done and the config says to exit."""
        try:
            self._acquisition.await_ready(self._starting)
            self._notifier.ready()
            log.info("ready, on the %s", "simulator" if self._config.simulated else "board")
            while not self._queue.closing and not self._finished():
                try:
                    self._step(listener)
                except AcquisitionLostError as lost:
                    self._replace_acquisition(lost)
        except _ClosingError:
            pass
        finally:
            self._notifier.stopping()

    def _finished(self) -> bool:
        return self._job is not None and not self._job.left and self._config.when_done == "exit"

    def _step(self, listener: Listener) -> None:
        order, held = self._queue.next_work()
        job = self._job if self._job and self._job.left and not held and not order else None
        now_s = self._acquisition.now_s
        if job and (mark := job.mark(now_s)):
            self._storing(lambda: self._writer.store.mark_schedule(mark))
        if self._zero_test_owed and (order or not held):
            self._zero_test()
        elif not (order or job):
            self._idle()
        elif self._rested_s - now_s > 1e-6:
            self._ask(Wait(min(self._rested_s - now_s, LONGEST_WAIT_S)), State.RESTING)
        elif job and (wait := job.wait(now_s)):
            job.triggered = self._ask(wait, State.WAITING).triggered
        elif begun := self._queue.begin(order, job.depth_m if job else None):
            self._station(begun, job, listener)

    def _idle(self) -> None:
        self._queue.state = State.IDLE
        self._acquisition.tend()
        self._attend()
        time.sleep(POLL_S)

    def _zero_test(self) -> None:
        log.info("measuring the crosstalk for %g s", self._config.station.zero_test_s)
        self._queue.view.begin(0, None)
        reply = self._ask(ZeroTest(), State.PREPARING)
        recording = reply.recording
        if recording and Flag.STOPPED in recording.flags:
            return
        self._zero_test_owed = False
        if crosstalk := recording and self._storing(lambda: self._writer.keep_zero_test(recording)):
            pair = crosstalk.measurement
            log.info(
                "crosstalk: upper %.1f nV, lower %.1f nV", pair.upper_v * 1e9, pair.lower_v * 1e9
            )
        else:
            reason = recording.note if recording else reply.error
            self._report(Problem.ANALOG, f"no zero test, so crosstalk is not removed: {reason}")

    def _station(self, order: Order, job: Job | None, listener: Listener) -> None:
        number = self._storing(lambda: self._writer.store.next_station())
        reply = self._ask(Measure(number, order.depth_m), State.PREPARING)
        recording = reply.recording
        if job:
            job.triggered = False
        if recording is None:
            log.error("station %d cannot be measured: %s", number, reply.error)
            self._queue.end(Outcome(error=str(reply.error)))
            if job:
                self.skipped += 1
                job.advance()
                self._show_store()
        elif job and Flag.STOPPED in recording.flags:
            log.info("station %d: %s; it will be measured again", number, recording.note)
            self._queue.end(Outcome(error=recording.note))
        else:
            self._queue.state = State.STORING
            entry = self._entry(number, order, job, reply.now_s - recording.duration_s)
            self._last = result = self._storing(lambda: self._writer.keep(entry, recording))
            if job:
                job.advance()
            self._diagnose(result, recording)
            self._show_store()
            listener(result, self._queue.stations_left)
            if job and not job.left:
                self._writer.finish_job(self._attend)

    def _entry(self, number: int, order: Order, job: Job | None, started_s: float) -> Entry:
        started_unix_s, doubtful = self._wall_clock.label(started_s)
        return Entry(
            id=number,
            run=self._writer.run,
            origin=job.origin if job else "command",
            depth_m=order.depth_m,
            started_unix_s=started_unix_s,
            started_monotonic_s=started_s,
            clock_step=doubtful or bool(job and job.clock_in_doubt),
            simulated=self._config.simulated,
            zero_test=self._writer.zero_test,
        )

    def _ask(self, request: Request, state: State) -> Reply:
        self._queue.state = state
        reply = self._acquisition.ask(request, self._attend)
        if recording := reply.recording:
            self._losses = 0
            started_s = reply.now_s - recording.duration_s
            self._rested_s = started_s + recording.drive_s / self._config.safety.max_duty
        return reply

    def _storing(self, write: Callable[[], T]) -> T:
        """Write to the store, holding on to what is unwritten until the disk takes it."""
        state, damaged = self._queue.state, False
        while True:
            try:
                if damaged:
                    self._writer.reopen()
                value = write()
            except (InputError, OSError) as error:
                damaged |= isinstance(error, DamagedStoreError)
                self._queue.end(Outcome(error=f"{error}; the daemon keeps trying to store it"))
                self._queue.state = State.FAULT
                self._report(Problem.STORE, str(error))
                if self._queue.closing:
                    raise ServiceError(f"the last station could not be stored: {error}") from error
                self._pause(STORE_RETRY_S)
            else:
                if self._queue.state is State.FAULT:
                    self._queue.state = state
                    self._report(Problem.STORE, self._writer.warning)
                return value

    def _replace_acquisition(self, lost: AcquisitionLostError) -> None:
        failure: ServiceError | HardwareError = lost
        while not self._queue.closing:
            self._queue.end(Outcome(error=str(failure)))
            self._queue.state = State.FAULT
            self._report(Problem.ACQUISITION, str(failure))
            self._losses += 1
            if self._losses > MAX_LOSSES:
                raise failure
            try:
                self._acquisition.launch()
                self._acquisition.await_ready(self._starting)
            except (AcquisitionLostError, HardwareError) as error:
                self._acquisition.end()
                failure = error
            else:
                self._report(Problem.ACQUISITION, None)
                return

    def _starting(self) -> None:
        if self._queue.closing:
            raise _ClosingError
        self._notifier.feed()

    def _attend(self) -> None:
        """Called only while acquisition is seen to make progress, so it feeds the watchdog."""
        for update in self._acquisition.updates():
            self._queue.view.take(update)
        self._notifier.feed()
        status = f"{self._queue.status().state}; {self._writer.stations} stations stored"
        if status != self._announced:
            self._notifier.status(status)
            self._announced = status

    def _pause(self, duration_s: float) -> None:
        end_s = time.monotonic() + duration_s
        while time.monotonic() < end_s and not self._queue.closing:
            self._attend()  # a restart would lose the station that is waiting to be stored
            time.sleep(POLL_S)

    def _show_store(self) -> None:
        self._queue.stored(self._last, self._writer.stations, self._job.left if self._job else 0)

    def _diagnose(self, result: StationResult, recording: Recording) -> None:
        for problem, symptoms in _SYMPTOMS.items():
            found = ", ".join(flag for flag in result.flags if flag in symptoms)
            cause = recording.note if symptoms.intersection(recording.flags) else ""
            self._report(problem, f"station {result.station}: {cause or found}" if found else None)

    def _report(self, problem: Problem, message: str | None) -> None:
        if self._queue.report(problem, message) and message:
            log.warning("%s", message)


class _ClosingError(Exception):
    """A signal came while acquisition was still starting."""
