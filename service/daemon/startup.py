"""Putting the daemon together, and taking it down in the right order.

Numerical code takes a second to import, so that waits until the current is off and the other
process is importing it too.
"""

import logging
import os
import time
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from service.acquisition.drive import ANSWER_TIMEOUT_S, Drive, holding
from service.acquisition.process import AcquisitionProcess
from service.acquisition.rig import open_rig
from service.acquisition.signals import handling_signals
from service.config import load_config
from service.errors import ServiceError

if TYPE_CHECKING:
    from service.daemon.command_queue import CommandQueue
    from service.daemon.supervisor import Listener

log = logging.getLogger(__name__)

FAREWELL_S = 0.5  # for whoever asked for the shutdown to see that it is done
STAY_DOWN = 79  # the exit status after which the unit does not restart the daemon


class _InterruptedError(BaseException):
    """Leaves the compiler, which would catch an ordinary exception."""


class _Stops:
    """Takes signals and ``safe`` from the first moment, and passes them on once it can."""

    def __init__(self, acquisition: AcquisitionProcess) -> None:
        self._acquisition = acquisition
        self._queue: CommandQueue | None = None
        self._signalled = self._stopped = self._compiling = False

    def pass_to(self, command_queue: "CommandQueue") -> None:
        self._queue = command_queue
        if self._stopped:
            command_queue.stop()
        if self._signalled:
            command_queue.shut_down()

    def on_signal(self, *_: object) -> None:
        self._signalled = True
        if self._queue:
            self._queue.shut_down()
        if self._compiling:
            self._compiling = False
            raise _InterruptedError

    def stop_and_confirm(self) -> bool:
        self._stopped = True
        if self._queue:
            self._queue.stop()
        vitals, deadline_s = self._acquisition.vitals, time.monotonic() + 0.8 * ANSWER_TIMEOUT_S
        while vitals.current_on and time.monotonic() < deadline_s:
            time.sleep(0.005)
        return not vitals.current_on

    def await_kernels(self) -> None:
        """One process compiles and the other loads its work. A signal ends either wait."""
        from service.acquisition.kernels import load_kernels

        with suppress(_InterruptedError):
            self._acquisition.await_ready(self._give_up_if_signalled)
            try:
                self._compiling = True  # only if there is no cache to write to
                self._give_up_if_signalled()
                load_kernels()
            finally:
                self._compiling = False

    def _give_up_if_signalled(self) -> None:
        if self._signalled:
            raise _InterruptedError


def run_daemon(
    config_path: Path | str,
    listener: "Listener" = lambda result, stations_left: None,
    *,
    links: bool = True,
) -> int:
    """Run until a signal or the end of the job, and return how many of its stations are left.

    Call it from the main thread. Without ``links``, it takes no commands.
    """
    config = load_config(config_path)
    drive = Drive.of(config)
    acquisition = AcquisitionProcess(config, drive)
    stops = _Stops(acquisition)
    with ExitStack() as stack:
        acquisition.vitals.current_on = True  # as a crash may have left it
        stack.enter_context(handling_signals(stops.on_signal))
        stack.enter_context(holding(drive, stops.stop_and_confirm))
        drive.switch_off()  # first, so that no other fault can leave that current flowing
        acquisition.vitals.current_on = False
        drive.remember(Path(config_path))
        closed_later = stack.enter_context(ExitStack())
        closed_first = stack.enter_context(ExitStack())
        closed_first.enter_context(closing(acquisition))
        acquisition.spawn()

        from service.control.commands import State
        from service.daemon.command_queue import CommandQueue
        from service.daemon.store_writer import StoreWriter, locked
        from service.daemon.supervisor import Supervisor

        load_config(config_path, physics=True)
        command_queue = CommandQueue(config, acquisition.vitals, acquisition.wake)
        stops.pass_to(command_queue)
        closed_later.enter_context(locked(config.store))
        if not config.simulated:
            with open_rig(config).board:  # a missing device is named before a minute of compiling
                pass
        acquisition.launch()
        stops.await_kernels()
        store_writer = StoreWriter(config)
        closed_first.callback(lambda: store_writer.store.close())
        supervisor = Supervisor(config, acquisition, command_queue, store_writer)
        if links:
            from service.control import serving

            closed_later.enter_context(serving(config.control, command_queue, config.store))
        supervisor.run(listener)
        closed_first.close()
        if supervisor.done:  # the links stay up a moment longer, to say so
            command_queue.enter(State.SHUT_DOWN)
            log.info("the store is closed and the current is off: the power may be cut")
        if links and supervisor.told_to_shut_down:
            time.sleep(FAREWELL_S)
    if supervisor.told_to_shut_down and {"INVOCATION_ID", "NOTIFY_SOCKET"} <= os.environ.keys():
        raise SystemExit(STAY_DOWN)
    if supervisor.skipped:
        raise ServiceError(f"{supervisor.skipped} stations could not be measured")
    return command_queue.status().stations_left
