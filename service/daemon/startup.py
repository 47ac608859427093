"""Putting the daemon together, and taking it down in the right order."""

import time
from contextlib import ExitStack, closing
from pathlib import Path

from dsp.detection import warm_up
from service.acquisition.process import AcquisitionProcess
from service.acquisition.rig import open_rig
from service.acquisition.safe import ANSWER_TIMEOUT_S, Drive, holding
from service.acquisition.signals import handling_signals
from service.config import load_config
from service.daemon.command_queue import CommandQueue
from service.daemon.store_writer import StoreWriter, locked
from service.daemon.supervisor import Listener, Supervisor
from service.errors import ServiceError


def _stop_and_confirm(command_queue: CommandQueue) -> bool:
    command_queue.stop()
    deadline_s = time.monotonic() + 0.8 * ANSWER_TIMEOUT_S
    while command_queue.status().current_on and time.monotonic() < deadline_s:
        time.sleep(0.005)
    return not command_queue.status().current_on


def run_daemon(
    config_path: Path | str,
    listener: Listener = lambda result, stations_left: None,
    *,
    links: bool = True,
) -> int:
    """Run until a signal or the end of the job, and return how many of its stations are left.

    Call it from the main thread. Without ``links``, it takes no commands.
    """
    config = load_config(config_path, physics=True)
    drive = Drive.of(config)
    acquisition = AcquisitionProcess(config, drive)
    command_queue = CommandQueue(config, acquisition.vitals, acquisition.wake)
    with ExitStack() as stack:
        stack.enter_context(handling_signals(command_queue.shut_down))
        stack.enter_context(holding(drive, lambda: _stop_and_confirm(command_queue)))
        # Before the store, so that no fault there can leave a crash's current flowing.
        drive.switch_off()
        drive.remember(Path(config_path))
        stack.enter_context(locked(config.store))
        if not config.simulated:
            with open_rig(config).board:  # a missing device is named before a minute of compiling
                pass
        serving_links = stack.enter_context(ExitStack())
        stack.enter_context(closing(acquisition))
        acquisition.launch()
        warm_up()  # while the other process does the same
        store_writer = StoreWriter(config)
        stack.callback(lambda: store_writer.store.close())
        supervisor = Supervisor(config, acquisition, command_queue, store_writer)
        if links:
            from service.control import serving

            serving_links.enter_context(serving(config.control, command_queue, config.store))
        supervisor.run(listener)
    if supervisor.skipped:
        raise ServiceError(f"{supervisor.skipped} stations could not be measured")
    return command_queue.stations_left
