"""Every wait of the supervisor's: for acquisition, for the disk or for a long computation."""

import logging
import math
import time
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from hal.errors import HardwareError
from service.acquisition.process import AcquisitionLostError, AcquisitionProcess
from service.control.commands import Outcome, Problem, State
from service.daemon.background import AbandonedError, run_in_background
from service.daemon.command_queue import CommandQueue
from service.daemon.logbook import DaemonLogbook
from service.daemon.store_writer import StoreWriter
from service.errors import InputError, ServiceError
from service.store.connection import DamagedStoreError
from service.store.rows import DamagedError
from service.systemd import Notifier

log = logging.getLogger(__name__)
T = TypeVar("T")

MAX_LOSSES = 3  # of the acquisition process in a row; then systemd restarts everything
STORE_RETRY_S = 2.0
_KEEPS_TRYING = "; the daemon keeps trying to store it"


class Watch:
    """Keeps the watchdog fed and the status true while it waits, and outlasts what fails."""

    def __init__(
        self,
        acquisition: AcquisitionProcess,
        queue: CommandQueue,
        writer: StoreWriter,
        book: DaemonLogbook,
    ) -> None:
        self._acquisition, self._queue, self._writer, self._book = acquisition, queue, writer, book
        self.notifier = Notifier()
        self._losses = 0  # of the acquisition process, since it last gave a recording
        self._announced = ""
        self._failed_check: str | None = None
        self._report_store()

    def await_acquisition(self) -> None:
        """Until it has started."""
        self._acquisition.await_ready(self._starting)

    def acquisition_works(self) -> None:
        """It has given a recording."""
        self._losses = 0

    def replace_acquisition(self, lost: AcquisitionLostError) -> None:
        """Start another process, or raise if too many have been lost."""
        failure: ServiceError | HardwareError = lost
        while not self._queue.closing:
            self._queue.end(Outcome(error=str(failure)))
            self._queue.enter(State.FAULT)
            self.report(Problem.ACQUISITION, str(failure))
            self._losses += 1
            if self._losses > MAX_LOSSES:
                raise failure
            try:
                self._acquisition.launch()
                self.await_acquisition()
            except (AcquisitionLostError, HardwareError) as error:
                self._acquisition.end()
                failure = error
            else:
                self.report(Problem.ACQUISITION, None)
                return

    def storing(self, write: Callable[[], T]) -> T:
        """Use the store, holding on to what is unwritten until the disk takes it.

        A failure ends the order in hand, so another may be in hand by the time this returns.
        """
        state, damaged = self._queue.state, False
        while True:
            try:
                value = self._book.using(write, reopen=damaged)
            except (InputError, OSError) as error:
                damaged |= isinstance(error, DamagedStoreError | DamagedError)
                holding = state is State.STORING
                self._queue.end(Outcome(error=f"{error}{_KEEPS_TRYING * holding}"))
                self._queue.enter(State.FAULT)
                self.report(Problem.STORE, str(error))
                if self._queue.closing:
                    what = "station" if holding else "request"
                    raise ServiceError(f"the last {what} could not be stored: {error}") from error
                self._pause(STORE_RETRY_S)
            else:
                if self._queue.state is State.FAULT:
                    self._queue.enter(state)
                self._report_store()
                return value

    def in_background(self, work: Callable[[Callable[[], None]], T]) -> T:
        """Raises ``AbandonedError`` if the daemon is told to shut down meanwhile."""
        self._queue.enter(State.STORING)
        return run_in_background(work, self._between_stations, self._acquisition.wake)

    def doze(self, at_most_s: float = math.inf) -> None:
        """Until a command comes, or for a second at most."""
        self._acquisition.tend()
        self.attend()
        self._acquisition.doze(at_most_s)

    def attend(self) -> None:
        """Called only while acquisition is seen to make progress, so it feeds the watchdog."""
        for update in self._acquisition.updates():
            self._queue.view.take(update)
        self.notifier.feed()
        if self._queue.state in (State.WAITING, State.RESTING):
            self._catch_up()
        status = f"{self._queue.status().state}; {self._writer.stations} stations stored"
        if status != self._announced:
            self.notifier.status(status)
            self._announced = status

    def report(self, problem: Problem, message: str | None) -> None:
        """Raise or clear a problem, and log it if it is new."""
        if self._queue.report(problem, message) and message:
            log.warning("%s", message)

    def report_check(self, failure: str | None) -> None:
        """Say why the last check of a pass left it short of final, or with ``None`` that it is."""
        self._failed_check = failure
        self._report_store()

    def _report_store(self) -> None:
        causes = filter(None, [self._writer.store.warning, self._failed_check])
        self.report(Problem.STORE, "; ".join(causes) or None)

    def _starting(self) -> None:
        if self._queue.closing:
            raise AbandonedError
        self.notifier.feed()
        self._catch_up()

    def _between_stations(self) -> None:
        if self._queue.closing:
            raise AbandonedError
        self.attend()
        with suppress(InputError):
            self._book.using(self._book.save)
        self._acquisition.doze()

    def _catch_up(self) -> None:
        """During a long wait. A failure is left for the next step to meet."""
        with suppress(InputError):
            self._book.using(self._book.save)
            self._book.using(self._book.notice_others)

    def _pause(self, duration_s: float) -> None:
        end_s = time.monotonic() + duration_s
        while (left_s := end_s - time.monotonic()) > 0 and not self._queue.closing:
            self.attend()  # a restart would lose the station that is waiting to be stored
            self._acquisition.doze(left_s)
